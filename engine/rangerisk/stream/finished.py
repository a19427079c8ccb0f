"""What a finished session gives: its bar, and the doubts that its ticks leave about it."""

import math

import numpy as np

from rangerisk.arrays import Bools, Ints, Rows
from rangerisk.intraday.measures import bars_of
from rangerisk.intraday.table import SessionTable
from rangerisk.market.bars import PARTIAL, PRICES
from rangerisk.stream.stored_bars import bars_through
from rangerisk.symbols.doubts import leave_doubt
from rangerisk.symbols.state import Doubt, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import iso_day

LAST_TRADE, SWEEP, CANCEL = "close", "sweep", "cancel"  # kinds of doubt
FEWEST_MOMENTS = 3  # fewer stamps than this do not show that the feed was there all day


def finished_bars(unit: UnitOfWork, states: list[SymbolState], sessions: Rows, rows: Ints) -> Rows:
    """The rows' bars, marked partial wherever the range may be too short."""
    bars = bars_of(sessions, rows)
    split: Bools = np.array(
        [day in a.split_feed_days for a, day in zip(states, bars["day"].tolist(), strict=True)], bool
    )
    short = bars["coverage"] < np.float32(unit.policy.min_coverage)
    for index in np.flatnonzero(bars["high"] == bars["low"]).tolist():
        short[index] |= not _is_locked(unit, states[index], sessions[rows[index]])
    bars["flags"] = PARTIAL * (short | split | (sessions["lost_records"][rows] != 0))
    return bars


def _is_locked(unit: UnitOfWork, state: SymbolState, session: Rows) -> bool:
    """One new price all day is a market at its limit. The last close all day may be a feed that froze."""
    if session["moments"] < FEWEST_MOMENTS:
        return False
    before = bars_through(unit, state, int(session["day"]) - 1)
    return len(before) > 0 and not math.isclose(before["close"][0], session["close"], rel_tol=1e-6)


def doubt_sessions(unit: UnitOfWork, states: list[SymbolState], table: SessionTable, rows: Ints) -> None:
    sessions = table.sessions
    marked = table.trades.tracked(rows)
    for name in ("unconfirmed", "doubted_high", "doubted_low"):
        marked |= sessions[name][rows] > 0
    for index in np.flatnonzero(marked).tolist():
        session = sessions[rows[index]]
        for doubt in (_last_trade(session), _sweep(session), _cancel(table, rows[index])):
            if doubt:
                leave_doubt(unit, states[index], doubt)


def _last_trade(session: Rows) -> Doubt | None:
    if not (price := float(session["unconfirmed"])):
        return None
    first, high, low, close = (float(session[name]) for name in PRICES)
    day = int(session["day"])
    message = f"the last tick of {iso_day(day)}, at {price:.6g}, stood alone: the close is {close:.6g}"
    return Doubt(LAST_TRADE, day, message, (first, max(high, price), min(low, price), price))


def _sweep(session: Rows) -> Doubt | None:
    first, high, low, close = (float(session[name]) for name in PRICES)
    top, bottom = max(high, float(session["doubted_high"])), min(low, float(session["doubted_low"]) or low)
    ends = [f"{end:.6g}" for end in (bottom, top) if not low <= end <= high]
    if not ends:
        return None
    day = int(session["day"])
    message = (
        f"on {iso_day(day)} the screen refused ticks that stepped one way to {' and to '.join(ends)}, "
        "as a sweep through the book does"
    )
    return Doubt(SWEEP, day, message, (first, top, bottom, close))


def _cancel(table: SessionTable, row: int) -> Doubt | None:
    if not table.trades.in_doubt(row, table.sessions[row]):
        return None
    day = int(table.sessions["day"][row])
    return Doubt(
        CANCEL, day, f"a cancelled trade may still be the open, high, low or close of {iso_day(day)}"
    )
