// The first page: every symbol, with the books and the latest alerts beside them.

import { alertFeed } from "./alerts.js";
import { createBoard } from "./board.js";
import { bookCards } from "./books.js";
import { get } from "./data.js";
import { fill, h } from "./dom.js";
import { doubtPanel } from "./doubts.js";
import { number } from "./format.js";
import { panel, tile } from "./parts.js";
import { quotesOf, staleness } from "./quotes.js";

const PRICES_MS = 250;
const MOST_PRICES = 200; // as the server allows

// The whole board of a large market is seconds old, so the rows in view get their prices apart from it.
async function followPrices(board, root) {
  while (root.isConnected) {
    const names = board.inView().slice(0, MOST_PRICES).sort();
    if (names.length && !document.hidden) {
      // The page's own refresh reports an outage.
      await get("view/prices", names.map((name) => ["name", name])).then(board.showPrices, () => {});
    }
    await new Promise((resolve) => setTimeout(resolve, PRICES_MS));
  }
}

export function marketPage(root) {
  const [tiles, side, board] = [h("div.tiles"), h("aside"), createBoard()];
  root.append(h("div.market", null, h("div.stack", null, tiles, board.element), side));
  let [table, quotes] = [null, []];
  followPrices(board, root);

  return async (clock) => {
    const [fresh, books, doubts, alerts] = await Promise.all([
      get("view/board"), get("view/books"), get("view/doubts"), get("api/v1/alerts", { last: 40 }),
    ]);
    if (fresh !== table) [table, quotes] = [fresh, quotesOf(fresh)];
    const counted = (label, tone, test) => {
      const count = quotes.filter(test).length;
      return tile(label, number(count), count ? tone : "");
    };
    fill(
      tiles,
      counted("Trading", "", (q) => q.open),
      counted("Beyond VaR", "bad", (q) => q.open && q.used >= 1),
      counted("Spiking", "warn", (q) => q.spikeShare >= 1),
      counted("Stale", "warn", (q) => staleness(q, clock)),
      counted("To review", "bad", (q) => q.status === "review"),
    );
    board.show(quotes, clock, table.confidence);
    fill(
      side,
      doubts.length > 0 && doubtPanel(doubts),
      books.length > 0 && panel("Books", bookCards(books, clock)),
      panel("Alerts", alertFeed(alerts, clock)),
    );
  };
}
