"""Daily rows from outside, read against the stored history."""

from collections.abc import Mapping

import numpy as np

from rangerisk.arrays import Rows
from rangerisk.market.bars import unpack
from rangerisk.market.one_price import SPANNED, UNMOVED, span_flat_bars
from rangerisk.symbols.basis import join
from rangerisk.symbols.doubts import explain, leave_doubt
from rangerisk.symbols.history import Merged, merge_bars
from rangerisk.symbols.state import Doubt, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import iso_day

UNUSABLE_ROW = "unusable_row"


def import_bars(
    unit: UnitOfWork, state: SymbolState, bars: Rows, stored: bytes, splits: Mapping[int, float]
) -> tuple[Merged, list[str]]:
    """Gives what the bars did, and remarks. `splits` are those that their file names, by day."""
    bars, stored, rebasing = join(unit, state, stored, bars, splits)
    remarks = list(rebasing)
    bars = _settle_first_row(unit, state, bars, unpack(stored), remarks)
    if not len(bars):
        return Merged(), remarks
    merged = merge_bars(unit, state, bars, stored, rebased=bool(rebasing))
    return merged, remarks + [explain(gap) for gap in merged.gaps]


def note_unusable(unit: UnitOfWork, state: SymbolState, day: int | None, why: str) -> list[str]:
    """A row whose prices could not be used is a doubt if it is the newest, and the market traded that day."""
    day = unit.calendar(state).after(state.last_day).day if day is None and state.bar_count else day
    if day is None or day < state.last_day or not _is_finished_session(unit, state, day):
        return []
    message = f"the prices of the newest row, for {iso_day(day)}, could not be used: {why}"
    leave_doubt(unit, state, Doubt(UNUSABLE_ROW, day, message))
    return [message]


def note_unmoved(unit: UnitOfWork, state: SymbolState, day: int) -> None:
    """A session passed with no trade, so the forecast is carried over it."""
    if day > max(state.last_day, state.silent_through) and _is_finished_session(unit, state, day):
        state.silent_through = day
        unit.owe_refit(state)


def _is_finished_session(unit: UnitOfWork, state: SymbolState, day: int) -> bool:
    session = unit.calendar(state).session(day)
    return session is not None and session.close < unit.clock()


def _settle_first_row(
    unit: UnitOfWork, state: SymbolState, bars: Rows, old: Rows, remarks: list[str]
) -> Rows:
    """The file has no close before its first row. The store may, and a flat row needs it."""
    day = int(bars["day"][0])
    if bars["high"][0] != bars["low"][0] or not (place := int(old["day"].searchsorted(day))):
        return bars
    bars = bars.copy()
    spanned, unmoved = span_flat_bars(bars[:1], np.array([old["close"][place - 1]]))
    if unmoved[0]:
        remarks.append(f"skipped {iso_day(day)}: {UNMOVED}")
        if len(bars) == 1:
            note_unmoved(unit, state, day)
        return bars[1:]
    remarks += [f"repaired {iso_day(day)}: {SPANNED}"] * bool(spanned[0])
    return bars
