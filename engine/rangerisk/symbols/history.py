"""Bars that arrive outside the close: imports, and corrections to days already stored."""

from dataclasses import dataclass

import numpy as np

from rangerisk.arrays import Rows
from rangerisk.intraday.queue import count_packed
from rangerisk.market.bars import BAR, IMPORTED, ONE_PRICE, PARTIAL, SHORT_MEASURES, overlay, unpack
from rangerisk.symbols.bar_checks import split_like_gaps
from rangerisk.symbols.doubts import correct_days, report
from rangerisk.symbols.inputs import days_of, screen_sigmas
from rangerisk.symbols.judge import judge_bar
from rangerisk.symbols.state import Doubt, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import DAY

_MEASURES = ("realized_variance", "bipower_variation", "ticks", "coverage")


@dataclass
class Merged:
    """What some bars did to a symbol's history."""

    added: int = 0
    changed: int = 0
    unchanged: int = 0
    gaps: tuple[Doubt, ...] = ()


def merge_bars(
    unit: UnitOfWork, state: SymbolState, bars: Rows, stored: bytes | None = None, rebased: bool = False
) -> Merged:
    """Write bars over the history. Imported prices beat those from ticks, whose realized measures stay.

    `rebased` says that they may not be on the basis of the record that judges them.
    """
    stored = unit.history([state])[0] if stored is None else stored
    old, known = unpack(stored), np.zeros(len(bars), bool)
    same = known
    if stored:
        theirs = old[np.minimum(old["day"].searchsorted(bars["day"]), len(old) - 1)]
        known = theirs["day"] == bars["day"]
        bars = bars.copy()
        bars[known] = _combine(theirs[known], bars[known])
        same = (_as_bytes(bars) == _as_bytes(theirs)).all(axis=1)
    merged = Merged(int((~known).sum()), int((known & ~same).sum()), int(same.sum()))
    if same.all():
        return merged

    fresh = bars[~same] if merged.unchanged else bars
    restates = fresh["day"][0] <= state.last_day
    following = fresh[fresh["day"] > state.last_day][:1] if state.record else fresh[:0]
    packed = fresh.tobytes()
    history = unpack(overlay(stored, packed))[None]
    if len(following) and state.forecast and state.forecast.as_of == state.last_day:
        _judge(unit, state, following[0], _basis_of_record(state, history) if rebased else 1.0)
    unit.write_bars(state, packed, merged.added)
    unit.owe_refit(state, "restated" if restates else "refit")
    for day in state.partial_days:
        if (fresh["flags"][fresh["day"] == day] & PARTIAL == 0).any():
            supersede_partial(unit, state, day)

    state.sigma = float(screen_sigmas(history)[0])
    if state.doubts:
        correct_days(state, set(fresh["day"][fresh["flags"] & IMPORTED != 0].tolist()))
    gaps = unsettled_splits(state, history[0])
    merged.gaps = tuple(gap for gap in gaps if gap.day >= fresh["day"][0])
    report(unit, state, merged.gaps)
    return merged


def supersede_partial(unit: UnitOfWork, state: SymbolState, day: int) -> None:
    """The ticks that were waiting to complete the day's bar are now too late."""
    if day in state.backfill_days:
        unit.reject("late", sum(map(count_packed, unit.read_partial(state, day)[1:])))
    unit.forget_partial(state, day)


def unsettled_splits(state: SymbolState, bars: Rows) -> tuple[Doubt, ...]:
    """The gaps near a split ratio. They are always material, so an import reports them at once."""
    positive = bars["low"] > 0
    jumps = days_of(bars[None], [state.actions]).jump[0] * (positive[1:] & positive[:-1])
    gaps = split_like_gaps(bars["day"][1:], jumps)
    return tuple(gap for gap in gaps if gap.day not in state.true_moves and gap.day > state.listed_on)


def _combine(old: Rows, new: Rows) -> Rows:
    official = (old["flags"] & IMPORTED != 0) & (new["flags"] & IMPORTED == 0)
    measured: Rows = np.where(np.isnan(new["realized_variance"]), old, new)
    combined: Rows = np.where(official, old, new)
    for name in _MEASURES:
        combined[name] = measured[name]
    short = (measured["flags"] & (PARTIAL | SHORT_MEASURES) != 0) & (combined["flags"] & PARTIAL == 0)
    short &= ~np.isnan(measured["realized_variance"])
    combined["flags"] = combined["flags"] & (IMPORTED | PARTIAL | ONE_PRICE) | short * SHORT_MEASURES
    return combined


def _as_bytes(bars: Rows) -> Rows:
    return np.ascontiguousarray(bars).view(np.uint8).reshape(-1, BAR.itemsize)


def _basis_of_record(state: SymbolState, history: Rows) -> float:
    """What the prices of the first new bar are multiplied by to compare with the latest record's."""
    last = int(history["day"][0].searchsorted(state.last_day))
    pair = history[:, last : last + 2]
    day = days_of(pair, [state.actions])[0, 0]
    reference = state.record.reference_price if state.record else 0.0
    return float(reference * np.exp(day.jump + day.close) / pair["close"][0, 1])


def _judge(unit: UnitOfWork, state: SymbolState, bar: Rows, basis: float) -> None:
    day = int(bar["day"])
    session = unit.calendar(state).session(day)
    bell = session.close if session else day * DAY
    given = ("close",) * 3 if bar["flags"] & ONE_PRICE else ("open", "high", "low")
    judge_bar(unit, state, day, tuple(basis * float(bar[name]) for name in given), (bell, bell))
