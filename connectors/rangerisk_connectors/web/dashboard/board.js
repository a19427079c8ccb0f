// The table of all symbols. Only the rows in view exist as elements, so its size does not matter.

import { fill, h } from "./dom.js";
import { level, number, percent, price, times, words } from "./format.js";
import { direction, empty, gauge, link, strain } from "./parts.js";
import { badgesOf, lastSeen, staleness, withPrice } from "./quotes.js";

const ROW_HEIGHT = 30; // as in the style sheet
const SPARE_ROWS = 8;
const COLUMNS = [
  { key: "symbol", title: "Symbol", text: true, cell: (q) => link("symbol", q.symbol) },
  { key: "status", title: "Status", text: true, cell: badgesOf },
  { key: "price", title: "Price", cell: (q) => price(q.price) },
  { key: "move", title: "Move", cell: (q) => h(`span.${direction(q.move)}`, null, percent(q.move, 2, true)) },
  { key: "used", title: "VaR used", hint: "The move over the VaR on its side", cell: (q) => gauge(q.used) },
  {
    key: "spike", title: "Spike", hint: "Recent volatility over what is expected at this time of day",
    cell: (q) => h(`span.${strain(q.spikeShare)}`, null, times(q.spike)),
  },
  { key: "volatility", title: "Vol", hint: "Forecast daily volatility", cell: (q) => percent(q.volatility) },
  { key: "var", title: "VaR", leveled: true, cell: (q) => percent(q.var) },
  { key: "es", title: "ES", leveled: true, cell: (q) => percent(q.es) },
  { key: "varIfClosed", title: "Next VaR", hint: "If the session closed now", cell: (q) => percent(q.varIfClosed) },
  { key: "ts", title: "Last tick", cell: lastSeen },
];
// These outlast the page, so that coming back from a symbol finds the table as it was.
const view = { key: "stress", descending: true, search: "" };

function compare(a, b) {
  const [x, y] = [a[view.key], b[view.key]];
  if (x === y) return (view.key === "stress" && b.var - a.var) || (a.key < b.key ? -1 : 1);
  if (x == null || y == null) return x == null ? 1 : -1;
  return x < y === view.descending ? 1 : -1;
}

export function createBoard() {
  const search = h("input", { type: "search", placeholder: "Search symbol or status", "aria-label": "Search" });
  const [count, reset] = [h("span.count"), h("button", { "data-key": "stress" }, "Most stressed first")];
  const [head, body, canvas] = [h("div.row.head", { role: "row" }), h("div.rows", { role: "rowgroup" }), h("div")];
  const scroller = h("div.board", { role: "table", "aria-label": "Symbols", tabindex: 0 }, head, canvas);
  const element = h("section.panel.grow", null, h("div.tools", null, search, count, reset), scroller);
  let [quotes, shown, clock, confidence] = [[], [], null, 0.99];
  let [visible, prices] = [[], new Map()];
  canvas.append(body);
  search.value = view.search;

  function header({ key, title, hint, text, leveled }) {
    const order = view.key === key && (view.descending ? "descending" : "ascending");
    const button = h("button", { "data-key": key, title: hint }, leveled ? `${title} ${level(confidence)}` : title);
    return h(`div.${text ? "" : "right"}`, { role: "columnheader", "aria-sort": order }, button);
  }

  function row(quote) {
    const stale = staleness(quote, clock);
    const look = stale ? "stale" : !quote.open ? "closed" : quote.stress >= 1 ? "hot" : "";
    const cells = COLUMNS.map(({ text, cell }) => h(`div.${text ? "" : "right"}`, { role: "cell" }, cell(quote, clock)));
    return h(`div.row.${look}`, { role: "row" }, cells);
  }

  function draw() {
    canvas.style.height = `${shown.length * ROW_HEIGHT}px`;
    const first = Math.max(0, Math.floor(scroller.scrollTop / ROW_HEIGHT) - SPARE_ROWS);
    visible = shown.slice(first, first + Math.ceil(innerHeight / ROW_HEIGHT) + 2 * SPARE_ROWS);
    body.style.transform = `translateY(${first * ROW_HEIGHT}px)`;
    const nothing = quotes.length ? "No symbol matches." : "No symbols yet: import history, or send ticks.";
    fill(body, shown.length ? visible.map((quote) => row(withPrice(quote, prices.get(quote.symbol)))) : empty(nothing));
  }

  function arrange() {
    const wanted = view.search.trim().toLowerCase();
    const staleAsWanted = (why) => why && (why === wanted || wanted === "stale");
    const matches = (q) => q.key.includes(wanted) || words(q.status) === wanted || staleAsWanted(staleness(q, clock));
    const exactFirst = (a, b) => (b.key === wanted) - (a.key === wanted) || compare(a, b);
    shown = wanted ? quotes.filter(matches).sort(exactFirst) : [...quotes].sort(compare);
    fill(head, COLUMNS.map(header));
    fill(count, wanted ? `${number(shown.length)} of ${number(quotes.length)}` : `${number(quotes.length)} symbols`);
    reset.setAttribute("aria-pressed", view.key === "stress");
    draw();
  }

  function change(choices) {
    Object.assign(view, choices);
    scroller.scrollTop = 0;
    arrange();
  }

  scroller.addEventListener("scroll", draw);
  search.addEventListener("input", () => change({ search: search.value }));
  element.addEventListener("click", ({ target }) => {
    const key = target.dataset.key;
    const column = COLUMNS.find((own) => own.key === key);
    if (key) change({ key, descending: column && view.key === key ? !view.descending : !column?.text });
  });

  return {
    element,
    show(...news) {
      [quotes, clock, confidence] = news;
      arrange();
    },
    inView: () => visible.map((quote) => quote.symbol),
    showPrices(newest) {
      prices = new Map(newest.map((own) => [own.symbol, own]));
      if (clock) draw();
    },
  };
}
