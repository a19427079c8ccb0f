// The pieces that several pages share.

import { h } from "./dom.js";
import { percent, words } from "./format.js";

const TONES = {
  ok: "good", warmup: "note", stale: "warn", partial: "warn", silent: "warn", outdated: "warn",
  no_record: "warn", review: "bad", incomplete: "bad", over_limit: "bad", near_limit: "warn", limit_warning: "warn",
  vol_spike: "warn", var_breach: "bad", limit_breach: "bad", stale_feed: "note", data_quality: "note",
};
const WARN_FROM = 0.75;

export const address = (page, name) => `#/${page}/${encodeURIComponent(name)}`;
export const link = (page, name) => h("a.name", { href: address(page, name), title: name }, h("bdi", null, name));
export const badge = (name, title) => h(`span.badge.${TONES[name] ?? "note"}`, { title }, words(name));
export const strain = (share) => (share >= 1 ? "bad" : share >= WARN_FROM ? "warn" : "");
export const direction = (change) => (change > 0 ? "up" : change < 0 ? "down" : "");
export const empty = (...text) => h("p.empty", null, text);
export const panel = (title, ...content) => h("section.panel", null, h("h2", null, title), content);
export const secondsSince = (clock, iso) => (Date.parse(clock.now) - Date.parse(iso)) / 1000;

export function gauge(share) {
  if (share == null) return "–";
  const bar = h("progress", { max: 1, value: Math.min(1, share).toFixed(2), "aria-hidden": "true" });
  return h(`span.gauge.${strain(share)}`, null, bar, h("span", null, percent(share, 0)));
}

export function tile(label, value, tone = "", note = "") {
  return h("div.tile", null, h("span", null, label), h(`strong.${tone}`, null, value), h("small", null, note));
}

// A header that starts with ">" is of a column of numbers.
export function table(headers, rows, rowClass = () => "") {
  const side = headers.map((header) => (header.startsWith(">") ? "right" : ""));
  const head = h("tr", null, headers.map((header, n) => h(`th.${side[n]}`, null, header.replace(">", ""))));
  const body = rows.map((cells, index) =>
    h(`tr.${rowClass(index)}`, null, cells.map((cell, n) => h(`td.${side[n]}`, null, cell))),
  );
  return h("div.scroll", null, h("table", null, h("thead", null, head), h("tbody", null, body)));
}
