import { alertTable } from "./alerts.js";
import { explanationPanel, gain, stressPanel, whatIfPanel } from "./book_questions.js";
import { COLORS, createChart } from "./charts.js";
import { get } from "./data.js";
import { fill, h } from "./dom.js";
import { age, money, number, percent, price } from "./format.js";
import { badge, empty, gauge, link, panel, secondsSince, strain, table, tile } from "./parts.js";
import { isOver, isSilent, quotesOf } from "./quotes.js";

const MOST_POSITIONS = 500;
const LIMIT_BADGES = { breach: "over_limit", warning: "near_limit" };

const pnlTime = (pnl, clock) => (!pnl ? "" : pnl.closed ? `${pnl.session} close` : age(secondsSince(clock, pnl.ts)));

function staleness({ record, calendars, quietest }, clock) {
  if (calendars.length && calendars.every((name) => isOver(record.session, name, clock))) {
    return badge("outdated", `its VaR is for ${record.session}, which is over`);
  }
  const silent = quotesOf(quietest).find((quote) => isSilent(quote, clock));
  return silent && badge("silent", `the ticks of ${silent.symbol} have stopped`);
}

function badges(book, clock) {
  const [{ record, pnl }, stale] = [book, staleness(book, clock)];
  const unpriced = pnl?.closed === false && pnl.priced < pnl.positions;
  const overLimit = book.now.status in LIMIT_BADGES && badge(LIMIT_BADGES[book.now.status]);
  return [
    (record.status !== "ok" || !(stale || overLimit)) && badge(record.status, record.reason),
    overLimit,
    stale,
    unpriced && badge(`${pnl.priced}/${pnl.positions} traded`, "the P&L leaves out the other positions"),
  ];
}

function byStress(books) {
  const stress = ({ record, pnl, now }) =>
    Math.max(now.utilization, pnl?.closed ? 0 : (pnl?.var_used ?? 0), record.status === "incomplete");
  return [...books].sort((a, b) => stress(b) - stress(a));
}

export function bookCards(books, clock) {
  const cards = byStress(books).map((book) => {
    const { record, pnl, now } = book;
    const figures = [
      ["VaR", money(now.var), "limit used", gauge(now.utilization)],
      [pnl?.closed ? "Last P&L" : "P&L", gain(pnl?.pnl), "VaR used", gauge(pnl?.var_used)],
    ];
    return h(
      `li.${staleness(book, clock) ? "stale" : ""}`,
      null,
      h("div.line", null, link("book", record.book), badges(book, clock), h("time", null, record.currency)),
      h("div.figures", null, figures.flat().map((cell) => h("span", null, cell))),
    );
  });
  return h("ul.feed", null, cards);
}

export function booksPage(root) {
  return async (clock) => {
    const books = byStress(await get("view/books"));
    const headers = ["Book", "Status", "Session", "Currency", ">Net value", ">Gross", ">VaR 99%", ">ES 99%"];
    headers.push(">VaR now", ">Limit", ">Limit used", ">P&L", ">VaR used", ">P&L as of");
    const rows = books.map((book) => {
      const { record, pnl, now } = book;
      const amounts = [record.value, record.gross, record.var, record.es, now.var, record.limit].map((own) => money(own));
      return [
        link("book", record.book), badges(book, clock), record.session ?? "–", record.currency ?? "–", ...amounts,
        gauge(now.utilization), gain(pnl?.pnl), gauge(pnl?.var_used), pnlTime(pnl, clock),
      ];
    });
    const none = empty("No books yet: load some with ", h("code", null, "rangerisk positions import"), ".");
    const look = (n) => (staleness(books[n], clock) ? "stale" : "");
    fill(root, panel("Books", rows.length ? table(headers, rows, look) : none));
  };
}

function positions({ components, incomplete, es }, pnl) {
  const faults = new Map(incomplete.map((short) => [short.symbol, short.reason]));
  const gains = new Map(pnl?.components.map((part) => [part.symbol, part.pnl]));
  const name = ({ symbol, kind }) => [
    kind === "cash" ? h("bdi", null, symbol) : link("symbol", symbol),
    faults.has(symbol) && badge("incomplete", faults.get(symbol)),
  ];
  const quantity = ({ quantity: held, multiplier = 1 }) =>
    number(held, Number.isInteger(held) ? 0 : 4) + (multiplier === 1 ? "" : ` × ${multiplier}`);
  const largest = [...components].sort((a, b) => Math.abs(b.es) - Math.abs(a.es)).slice(0, MOST_POSITIONS);
  const held = new Set(components.map((part) => part.symbol));
  const sold = [...gains].filter(([symbol]) => !held.has(symbol)).slice(0, MOST_POSITIONS);
  const rows = [
    ...incomplete.filter((short) => !short.charged).slice(0, MOST_POSITIONS).map((short) => [
      name(short), ...Array(3).fill("unknown"), "–", quantity(short), "–", "–",
    ]),
    ...largest.map((part) => [
      name(part), gain(gains.get(part.symbol)), money(part.value), money(part.es),
      percent(es ? part.es / es : null, 0), quantity(part), price(part.price), money(part.own_var),
    ]),
    ...sold.map(([symbol, amount]) => [name({ symbol }), gain(amount), "–", "–", "–", "0", "–", "–"]),
  ];
  const title = largest.length < components.length ? `The ${largest.length} largest parts of ES` : "Positions";
  const headers = ["Symbol", pnl?.closed ? ">Last P&L" : ">P&L", ">Value", ">Part of ES", ">Share", ">Quantity"];
  return panel(title, table([...headers, ">Last close", ">VaR alone"], rows));
}

function drawCloses(chart, closes) {
  const x = closes.map((day) => day.session);
  const y = closes.map((day) => day.hypothetical_pnl);
  const color = closes.map((day) => (-day.hypothetical_pnl > day.var ? COLORS.bad : COLORS.line));
  const traces = [
    { type: "bar", name: "Closing P&L", x, y, marker: { color } },
    { name: "VaR", x, y: closes.map((day) => -day.var), line: { color: COLORS.limit, shape: "hvh" } },
  ];
  if (closes.some((day) => day.pnl !== day.hypothetical_pnl)) {
    const traded = closes.map((day) => (day.pnl === day.hypothetical_pnl ? null : day.pnl));
    traces.push({ type: "scatter", mode: "markers", name: "With trades", x, y: traded, marker: { color: COLORS.good } });
  }
  const layout = { xaxis: { type: "category", nticks: 4 }, yaxis: { hoverformat: ",.0f" } };
  return chart.draw("Daily P&L against VaR", closes.length ? traces : "No session has closed yet.", layout);
}

export function bookPage(root, name) {
  const [top, held, past, chart] = [h("div.stack"), h("div.stack"), h("div"), createChart()];
  const [whatIf, explanation, stress] = [whatIfPanel(name), explanationPanel(name), stressPanel(name)];
  const questions = h("div.halves", null, h("div.stack", null, whatIf.element, explanation.element), stress.element);
  root.append(top, h("div.halves", null, held, chart.element), questions, past);

  return async (clock) => {
    const [book, alerts] = await Promise.all([get("view/book", { name }), get("api/v1/alerts", { name, last: 50 })]);
    const { record, pnl, now } = book;
    const about = [record.session && `for ${record.session}`, record.currency, `${record.scenarios} scenarios`];
    const traded = pnl && `${pnl.priced} of ${pnl.positions} traded · ${pnlTime(pnl, clock)}`;
    const opening = pnl?.trades > 0 && `${money(pnl.hypothetical_pnl, true)} without the day's trades`;
    fill(
      top,
      h("h1", null, h("bdi", null, name), badges(book, clock), h("small", null, about.filter(Boolean).join(" · "))),
      record.includes.length > 0 && h("p.line", null, "Includes", record.includes.map((own) => link("book", own))),
      book.reason && h("p.reason", null, book.reason),
      h(
        `div.tiles.${staleness(book, clock) ? "stale" : ""}`,
        null,
        tile("Net value", money(record.value), "", `gross ${money(record.gross)}`),
        tile("VaR 99%", money(record.var), "", `ES ${money(record.es)}`),
        tile("VaR now", money(now.var), "", "at the latest prices"),
        tile("Limit used", percent(now.utilization, 0), strain(now.utilization), `limit ${money(record.limit)}`),
        tile(pnl?.closed ? "Last P&L" : "P&L", gain(pnl?.pnl), "", traded),
        tile("VaR used", percent(pnl?.var_used, 0), strain(pnl?.var_used), opening),
      ),
    );
    fill(held, positions(record, pnl));
    fill(past, panel("Alerts", alertTable(alerts.filter((alert) => alert.book === name), clock)));
    for (const own of [whatIf, explanation, stress]) own.refresh(record);
    await drawCloses(chart, book.closes);
  };
}
