// The doubts that hold symbols in review.

import { h } from "./dom.js";
import { number, percent } from "./format.js";
import { link, panel } from "./parts.js";

const MOST_LISTED = 50;

export function doubtPanel(doubts) {
  const items = doubts.slice(0, MOST_LISTED).map((doubt) =>
    h(
      "li",
      null,
      h("div.line", null, link("symbol", doubt.symbol), h("time", null, doubt.date)),
      h("p", null, doubt.message),
      doubt.otherVar != null && h("p", null, `99% VaR ${percent(doubt.var)} as given, ${percent(doubt.otherVar)} on the other reading`),
    ),
  );
  const more = doubts.length > MOST_LISTED ? `all ${number(doubts.length)}` : "them";
  return panel("Doubts", h("ul.feed", null, items), h("p.foot", null, `rangerisk review lists ${more}, with the commands that settle each.`));
}
