"""What a finished session gives: its bar, and the doubts that its ticks leave about it."""

import math

import numpy as np

from rangerisk.arrays import Bools, Ints, Rows
from rangerisk.intraday.measures import bars_of
from rangerisk.intraday.state import PRICE
from rangerisk.intraday.table import SessionTable
from rangerisk.market.bars import PARTIAL, PRICES
from rangerisk.stream.stored_bars import bars_through
from rangerisk.symbols.doubts import leave_doubt
from rangerisk.symbols.state import Doubt, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import iso_day

# Kinds of doubt. The first two share their ids with the alerts that say the same, so only one is raised.
LAST_TRADE, SCREEN, SWEEP, LEAP, CANCEL = "close", "screen", "sweep", "leap", "cancel"
FROZEN = "frozen"
FEWEST_MOMENTS = 3  # fewer stamps than this do not show that the feed was there all day
_OTHER_UNITS = math.log(1.8)
_MANY_REFUSED, _REFUSED_SHARE = 10, 0.25  # so many are no stray prints, but a second series of prices
_FROZEN_SHARE, _FEWEST_MOVES, _LIVELY = 0.25, 6, 0.8  # of the marks; before it froze; of those before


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
    marked = table.trades.tracked(rows) | (sessions["screened"][rows] >= _MANY_REFUSED)
    for name in ("unconfirmed", "doubted_high", "doubted_low", "leap_to"):
        marked |= sessions[name][rows] > 0
    marked |= sessions["window_realized"][rows] == 0
    for index in np.flatnonzero(marked).tolist():
        session = sessions[rows[index]]
        found = (check(session) for check in (_last_trade, _screen, _sweep, _frozen))
        for doubt in (*found, _cancel(table, rows[index])):
            if doubt:
                leave_doubt(unit, states[index], doubt)
        if session["leap_to"]:
            before = bars_through(unit, states[index], int(session["day"]) - 1)["close"]
            if doubt := _leap(session, float(before[0] if len(before) else session["open"])):
                leave_doubt(unit, states[index], doubt)


def _last_trade(session: Rows) -> Doubt | None:
    if not (price := float(session["unconfirmed"])):
        return None
    first, high, low, close = (float(session[name]) for name in PRICES)
    day = int(session["day"])
    message = f"the last tick of {iso_day(day)}, at {price:.6g}, stood alone: the close is {close:.6g}"
    return Doubt(LAST_TRADE, day, message, (first, max(high, price), min(low, price), price))


def _screen(session: Rows) -> Doubt | None:
    day, refused = int(session["day"]), int(session["screened"])
    share = refused / (refused + session["ticks"])
    if refused < _MANY_REFUSED or share < _REFUSED_SHARE:
        return None
    return Doubt(
        SCREEN,
        day,
        f"the screen refused {share:.0%} of the ticks of {iso_day(day)}: two feeds may share the symbol",
    )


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


def _frozen(session: Rows) -> Doubt | None:
    """Ticks that repeat one price up to the close. At the high or the low, that is a market at its limit."""
    if not session["low"] < session["close"] < session["high"]:
        return None
    marks = session["marks"][:, PRICE]
    marks = marks[marks > 0]
    moves = np.flatnonzero(np.diff(marks))
    if len(moves) < _FEWEST_MOVES or len(moves) < _LIVELY * (moves[-1] + 1):
        return None
    if (share := 1 - (moves[-1] + 2) / len(marks)) < _FROZEN_SHARE:
        return None
    day = int(session["day"])
    message = f"the last {share:.0%} of {iso_day(day)} has ticks at {session['close']:.6g} alone"
    return Doubt(FROZEN, day, f"{message}: the feed may have frozen")


def _leap(session: Rows, last_close: float) -> Doubt | None:
    """A true jump stays, and seldom halves or doubles the price. Other units or busted trades do either."""
    ends = float(session["leap_from"]), float(session["leap_to"])
    size = abs(math.log(ends[1] / ends[0]))
    if not session["low"] <= min(ends) < max(ends) <= session["high"]:  # its trades were cancelled
        return None
    if size < _OTHER_UNITS and abs(math.log(session["close"] / ends[0])) > size / 3:
        return None
    marks = session["marks"][:, PRICE]
    path = np.r_[session["open"], marks[marks > 0], session["close"]]
    level = min(ends, key=lambda end: abs(end - last_close) / (end + abs(last_close)))
    path = path[np.abs(np.log(path / level)) < size / 2].tolist() or [level]
    day = int(session["day"])
    message = f"on {iso_day(day)} the price went from {ends[0]:.6g} to {ends[1]:.6g} in one step"
    return Doubt(
        LEAP,
        day,
        message + ", and came back" * (size < _OTHER_UNITS),
        (path[0], max(path), min(path), path[-1]),
    )


def _cancel(table: SessionTable, row: int) -> Doubt | None:
    if not table.trades.in_doubt(row, table.sessions[row]):
        return None
    day = int(table.sessions["day"][row])
    return Doubt(
        CANCEL, day, f"a cancelled trade may still be the open, high, low or close of {iso_day(day)}"
    )
