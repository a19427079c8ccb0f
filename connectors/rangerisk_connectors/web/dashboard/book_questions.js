// The book page's panels that the server works out on request: stress, explanation and what if.

import { fill, h } from "./dom.js";
import { level, money, percent } from "./format.js";
import { badge, direction, empty, panel, strain, table } from "./parts.js";

const PATIENCE_MS = 120_000;
const CAUSES = { positions: "Positions", prices: "Prices", volatility: "Volatility", correlation: "Correlation" };

export const gain = (amount) => h(`span.${direction(amount)}`, null, money(amount, true));

// A refusal is an answer here, and no outage: it is shown in its panel.
async function ask(question, query) {
  try {
    const url = `api/v1/${question}?${new URLSearchParams(query)}`;
    const response = await fetch(url, { cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) });
    return { status: response.status, data: await response.json() };
  } catch {
    return { status: 0, data: { error: "no answer from the server" } };
  }
}

// Asks again when the record has changed, and after an outage.
function answered(title, question, name, show) {
  const element = h("div.stack", null, panel(title, empty("Working it out…")));
  let askedFor, waiting;
  async function refresh(record) {
    const wanted = `${record.session} ${record.revision}`;
    if (waiting || wanted === askedFor) return;
    waiting = true;
    const { status, data } = await ask(question, { name });
    [waiting, askedFor] = [false, status && status < 500 ? wanted : null];
    fill(element, panel(title, data.error ? empty(data.error) : show(data)));
  }
  return { element, refresh };
}

export const stressPanel = (name) =>
  answered("Stress", "stress", name, (results) => {
    const rows = results.map((own) => {
      const dates = own.start && (own.start === own.end ? own.start : `${own.start} to ${own.end}`);
      const shocks = Object.entries(own.shocks).map(([symbol, move]) => `${symbol} ${percent(move, 1, true)}`);
      const moves = [dates, ...(shocks.length > 3 ? [`${shocks.length} shocks`] : shocks)].filter(Boolean);
      return [
        [
          h("span.prose", null, h("bdi", null, own.scenario), " ", h("small", null, moves.join(", "))),
          own.by_beta > 0 && badge(`${own.by_beta} by beta`, "moved by their betas to other symbols"),
          own.left_out.length > 0 && badge(`${own.left_out.length} left out`, own.left_out.slice(0, 20).join(", ")),
        ],
        gain(own.pnl),
      ];
    });
    return rows.length ? table(["Scenario", ">P&L"], rows) : empty("The store has no history for any scenario.");
  });

export const explanationPanel = (name) =>
  answered("Why the VaR changed", "explain", name, (found) => [
    table(
      [`VaR for ${found.session_before}`, `>${money(found.var_before)}`],
      [
        ...Object.entries(CAUSES).map(([cause, label]) => [label, money(found.parts[cause], true)]),
        [h("b", null, `VaR for ${found.session}`), h("b", null, money(found.var))],
      ],
    ),
    found.notes.map((note) => h("p.foot", null, `Note: ${note}.`)),
  ]);

function comparison(after) {
  const { before, change } = after;
  const measure = `${level(after.confidence)}${after.horizon > 1 ? `, ${after.horizon} days` : ""}`;
  const labels = { value: "Net value", var: `VaR ${measure}`, es: `ES ${measure}` };
  const rows = Object.entries(labels).map(([key, label]) => [
    label, money(before[key]), money(after[key]), money(change[key], true),
  ]);
  const used = (record) => h(`span.${strain(record.utilization)}`, null, percent(record.utilization, 0));
  if (after.limit) rows.push(["Limit used", used(before), used(after), percent(change.utilization, 0, true)]);
  return [table(["", ">Before", ">After", ">Change"], rows), after.reason && h("p.reason", null, after.reason)];
}

export function whatIfPanel(name) {
  const field = (label, attributes) => h("label", null, label, h("input", { autocomplete: "off", ...attributes }));
  const result = h("div", { "aria-live": "polite" });
  const form = h(
    "form.question",
    null,
    field("Trades", { name: "trades", placeholder: "IBM=1000; SPY=-200", autocapitalize: "off", spellcheck: "false" }),
    field("Confidence %", { name: "confidence", type: "number", value: 99, step: "any", required: "" }),
    field("Days", { name: "horizon", type: "number", value: 1, min: 1, max: 250, required: "" }),
    h("button", null, "Work out"),
  );
  let [latest, askedFor] = [0, null];
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const [mine, { trades, confidence, horizon }] = [++latest, form.elements];
    const added = trades.value.split(";").filter((text) => text.trim()).map((text) => ["add", text]);
    const measure = [["confidence", +(confidence.value / 100).toFixed(9)], ["horizon", horizon.value]];
    fill(result, empty("Working it out…"));
    const { data } = await ask("what-if", [["name", name], ...added, ...measure]);
    if (mine === latest) fill(result, data.error ? h("p.foot.bad", null, data.error) : comparison(data));
  });
  function refresh(record) {
    const wanted = `${record.session} ${record.revision}`;
    if (latest && wanted !== askedFor) fill(result, empty("The book has changed: work it out again."));
    askedFor = wanted;
  }
  return { element: panel("What if", form, result), refresh };
}
