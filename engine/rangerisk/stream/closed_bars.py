"""Cancels and closing prints that come when their session has closed."""

import numpy as np

from rangerisk.arrays import Rows
from rangerisk.intraday.queue import Ticks
from rangerisk.intraday.router import LATEST_CLOSING_PRINT
from rangerisk.intraday.screen import CLOSING_TIME
from rangerisk.market import ticks
from rangerisk.market.bars import IMPORTED, PRICES, unpack
from rangerisk.market.timetable import CLOSED_DAY
from rangerisk.stream.backfill import Backfill
from rangerisk.stream.finished import CANCEL, LAST_TRADE
from rangerisk.stream.index import SymbolIndex
from rangerisk.stream.rejects import count_outside, refuse_own
from rangerisk.stream.stored_bars import bar_of
from rangerisk.symbols.doubts import end_doubts, leave_doubt
from rangerisk.symbols.history import merge_bars
from rangerisk.symbols.state import Doubt, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import iso_day


def take_first(index: SymbolIndex, backfill: Backfill, row: int) -> None:
    """Take the cancel or closing print that heads the row's queue."""
    state, first = index.unit.states[index.symbols[row]], index.table.queued(row).select(slice(1))
    if first.flagged(ticks.CANCEL)[0]:
        backfill.cancel(state, first)
        _cancel(index, state, row, first)
    else:
        _take_closing(
            index.unit, backfill, state, first, int(index.table.first_queued(np.array([row]))[1][0])
        )
    index.table.drop_first(row)


def _cancel(index: SymbolIndex, state: SymbolState, row: int, cancel: Ticks) -> None:
    unit, trades = index.unit, index.table.trades
    if restated := trades.cancel_closed(row, int(cancel.tags["id"][0])):
        refuse_own(unit, "cancelled", state.symbol, cancel.ts, np.array([restated.price]))
        for bar in _from_ticks(bar_of(unit, state, restated.day)):
            stored = bar[list(PRICES)].item()
            # A price that later ticks have replaced does not depend on the trade.
            changes = zip(stored, restated.before, restated.after, strict=False)
            other = tuple(after if now == before else now for now, before, after in changes)
            if other != stored:
                _doubt(unit, state, restated.day, f"its trade at {restated.price:.6g} was cancelled", other)
        return
    refuse_own(unit, "unmatched_cancel", state.symbol, cancel.ts, cancel.price)
    for bar in _from_ticks(unpack(state.last_bar)):  # an open session weighs it too, at its close
        if not trades.knows_closed(row, bar):
            _doubt(unit, state, state.last_day, "a trade that may be in its bar was cancelled", ())


def _from_ticks(bars: Rows) -> Rows:
    return bars[bars["flags"] & IMPORTED == 0]


def _doubt(unit: UnitOfWork, state: SymbolState, day: int, what: str, other: tuple[float, ...]) -> None:
    leave_doubt(unit, state, Doubt(CANCEL, day, f"after the close of {iso_day(day)}, {what}", other))


def _take_closing(
    unit: UnitOfWork, backfill: Backfill, state: SymbolState, closing: Ticks, place: int
) -> None:
    ts, price, calendar = int(closing.ts[0]), float(closing.price[0]), unit.calendar(state)
    session = calendar.last_finished(ts + CLOSING_TIME + calendar.auction + 1)
    end = session.close + calendar.auction
    if ts > end + LATEST_CLOSING_PRINT or session.day > state.last_day:
        if place > CLOSED_DAY:
            backfill.take(state, place, closing)
        else:
            count_outside(unit, 1)
        return
    bar = _from_ticks(bar_of(unit, state, session.day))
    if not len(bar) or bar["close"][0] == price or backfill.may_remake(state, session.day):
        backfill.take(state, session.day, closing._replace(ts=np.minimum(closing.ts, end)))
        return
    bar["high"], bar["low"] = np.maximum(bar["high"], price), np.minimum(bar["low"], price)
    bar["close"] = price
    bar["ticks"] += 1
    unit.count("accepted")
    end_doubts(state, {LAST_TRADE}, session.day)
    merge_bars(unit, state, bar)
