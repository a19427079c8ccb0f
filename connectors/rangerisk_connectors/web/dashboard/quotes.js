// A symbol's row as the pages read it: what is current, what is stale, and how stressed it is.

import { age } from "./format.js";
import { badge, secondsSince } from "./parts.js";

const CLOSED_WEIGHT = 0.25; // yesterday's stress counts for less than today's

export function quotesOf({ columns, rows, spikeRatio }) {
  return rows.map((cells) => {
    const quote = {};
    for (let n = 0; n < columns.length; n++) quote[columns[n]] = cells[n] ?? null;
    quote.open = quote.closed === false;
    // Later bars may have been imported since the last ticks.
    if (quote.liveSession && quote.liveSession >= (quote.asOf ?? "")) {
      quote.move = quote.logReturn == null ? null : Math.expm1(quote.logReturn);
    } else {
      Object.assign(quote, { open: false, price: quote.close, ts: null, move: null, used: null });
    }
    if (!quote.open) quote.spike = quote.varIfClosed = null;
    quote.spikeShare = quote.spike / spikeRatio;
    const stress = Math.max(quote.used, quote.spikeShare) * (quote.open ? 1 : CLOSED_WEIGHT);
    quote.stress = Math.max(stress, quote.status === "review" ? 1 : 0);
    quote.key = quote.symbol.toLowerCase();
    return quote;
  });
}

// The quote with a price that came by itself, if that is the newer.
export function withPrice(quote, newest) {
  const isNewer = newest && newest.ts > (quote.ts ?? "") && newest.liveSession >= (quote.asOf ?? "");
  return isNewer ? { ...quote, ...newest, open: true } : quote;
}

export const isOver = (session, calendar, clock) => session != null && session <= clock.markets[calendar]?.finished;

// Whether a symbol that has a feed has gone without ticks for too long. One that has yet to open counts from the bell.
export function isSilent(quote, clock) {
  const market = clock.markets[quote.calendar];
  if (!quote.ts || !market) return false;
  const [since, now] = [quote.open ? Date.parse(quote.ts) : market.opens, Date.parse(clock.now)];
  const paused = Math.max(0, Math.min(now, market.resumes) - Math.max(since, market.pauses));
  return now - since - paused > 1000 * quote.patience;
}

// Why the row's figures cannot be taken as current, or null.
export function staleness(quote, clock) {
  if (isOver(quote.session, quote.calendar, clock)) return "outdated";
  if (isSilent(quote, clock)) return "silent";
  return quote.status === "stale" ? "stale" : null;
}

export function badgesOf(quote, clock) {
  const stale = staleness(quote, clock);
  const why = {
    silent: "its market is open, but its ticks have stopped",
    outdated: `its VaR is for ${quote.session}, which is over`,
  }[stale];
  const release = quote.status === "ok" && !why && quote.reason?.includes("a scheduled release raises");
  return [
    (quote.status !== "ok" || !why) && badge(quote.status, quote.reason),
    why && badge(stale, why),
    release && badge("release", quote.reason),
  ];
}

export function lastSeen(quote, clock) {
  if (quote.open) return age(secondsSince(clock, quote.ts));
  return quote.ts || quote.asOf ? `${quote.liveSession > quote.asOf ? quote.liveSession : quote.asOf} close` : "–";
}
