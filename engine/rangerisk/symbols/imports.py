"""Daily rows from outside, read against the stored history."""

from collections.abc import Mapping

import numpy as np

from rangerisk.arrays import Rows
from rangerisk.market.bars import unpack
from rangerisk.market.one_price import SPANNED, UNMOVED, span_flat_bars
from rangerisk.symbols.adjustment import split_shows
from rangerisk.symbols.bar_checks import LONG_BREAK
from rangerisk.symbols.basis import join
from rangerisk.symbols.doubts import end_doubts, explain, leave_doubt
from rangerisk.symbols.history import Merged, merge_bars
from rangerisk.symbols.state import Action, Doubt, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import iso_day

UNUSABLE_ROW = "unusable_row"
_MOST_BREAKS = 3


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
    remarks += map(explain, merged.gaps)
    if merged.added or merged.changed:
        remarks += _unrecorded_splits(state, bars, splits) + _breaks(unit, state, bars, unpack(stored))
    return merged, remarks


def _unrecorded_splits(state: SymbolState, bars: Rows, splits: Mapping[int, float]) -> list[str]:
    """A small split looks like any move, but the file's own column gives it away."""
    recorded = {action.day for action in state.actions}
    return [
        f"the file names a split of {split:g} on {iso_day(day)} that its prices do not allow for: "
        "record it with `rangerisk actions import`"
        for day, split in splits.items()
        if day not in recorded
        and 0 < (place := int(bars["day"].searchsorted(day))) < len(bars)
        and split_shows(bars[place - 1 : place + 1], Action(day, split))
    ]


def _breaks(unit: UnitOfWork, state: SymbolState, bars: Rows, old: Rows) -> list[str]:
    """Sessions missing just before the new bars, and long holes among them."""
    day, first = bars["day"], bars["day"][0]
    holes = [
        (int(day[n]), int(day[n + 1])) for n in np.flatnonzero(np.diff(day) > LONG_BREAK)[-_MOST_BREAKS:]
    ]
    if (
        len(old)
        and first - old["day"][-1] > 1
        and unit.calendar(state).after(int(old["day"][-1])).day < first
    ):
        holes.insert(0, (int(old["day"][-1]), int(first)))
    return [
        f"there are no bars between {iso_day(before)} and {iso_day(after)}: the move counts as one day's"
        for before, after in holes
    ]


def note_unusable(unit: UnitOfWork, state: SymbolState, day: int | None, why: str) -> list[str]:
    """A row whose prices could not be used is a doubt if it is the newest, and the market traded that day."""
    day = unit.calendar(state).after(state.last_day).day if day is None and state.bar_count else day
    if day is None or day < state.last_day or not _is_finished_session(unit, state, day):
        return []
    message = f"the prices of the newest row, for {iso_day(day)}, could not be used: {why}"
    leave_doubt(unit, state, Doubt(UNUSABLE_ROW, day, message))
    return [message]


def note_usable(unit: UnitOfWork, state: SymbolState, bars: Rows) -> None:
    """A sound row ends the doubt about a repaired one, even if it changes no price."""
    for doubt in state.doubts:
        if doubt.kind == UNUSABLE_ROW and doubt.day in bars["day"]:
            end_doubts(state, {UNUSABLE_ROW}, doubt.day)
            unit.owe_refit(state, "restated")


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
