"""Joins a download to stored bars that are on another adjustment basis, as the days in both show."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rangerisk.arrays import Floats, Rows
from rangerisk.market.bars import PRICES, overlay, unpack
from rangerisk.symbols.adjustment import jump_adjustments
from rangerisk.symbols.decisions import record_actions
from rangerisk.symbols.history import supersede_partial
from rangerisk.symbols.inputs import days_of
from rangerisk.symbols.state import Action, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import iso_day

_COMPARED = 5  # days
_LEAST = 5e-4  # a smaller factor is rounding
_BEYOND_ANY_FIX = 0.05  # a bar or two that differ by less may simply have been corrected
_SCATTER = 0.25  # of the factor: how far single prices may stray from it
_TIGHT = 0.05  # likewise, where one day is all the evidence
_WRONG_GAP = 4.0  # usual moves


class Joined(NamedTuple):
    bars: Rows  # to be merged
    stored: bytes  # the history as it now stands
    remarks: tuple[str, ...] = ()  # none where the bases agree


def join(
    unit: UnitOfWork, state: SymbolState, stored: bytes, bars: Rows, splits: Mapping[int, float]
) -> Joined:
    """Bring the older of the two onto the basis of the newer. `splits` are those that the download names."""
    if not stored or bars["day"][0] > state.last_day:
        return Joined(bars, stored)
    old = unpack(stored)
    _, theirs, ours = np.intersect1d(old["day"], bars["day"], assume_unique=True, return_indices=True)
    if not len(ours):
        return Joined(bars, stored)
    adds_days = bars["day"][-1] > old["day"][-1]
    if bars["day"][-1] < old["day"][-1]:
        return _join_older_download(state, stored, bars, theirs[::-1], ours[::-1])
    first = int(theirs[0])
    factor = _common_factor(old[theirs], bars[ours], adds_days) if first and not ours[0] else None
    if factor is None and first and not ours[0] and len(ours) == 1 and adds_days:
        factor = _factor_of_one_day(state, old[first - 1 : first + 1], bars[0])
    if factor is None or _mends_a_gap(state, old[first - 1 : first + 1], factor):
        return Joined(bars, stored)
    remarks = [
        f"the days in both are {factor:.6g} times the stored ones, so the download is on another basis"
    ]
    named = [Action(day, split) for day, split in splits.items() if day > bars["day"][0]]
    known = {action.day for action in state.actions}
    if named and abs(math.log(factor * math.prod(a.split for a in named))) < _SCATTER * abs(math.log(factor)):
        named = [action for action in named if action.day not in known]
        record_actions(unit, state, named)
        remarks += [f"recorded its split of {action.split:g} on {iso_day(action.day)}" for action in named]
    elif abs(math.log(factor)) > _BEYOND_ANY_FIX and max(known, default=0) <= bars["day"][0]:
        remarks.append(
            "if that is a split, record it with `rangerisk actions import`, so that books' quantities follow"
        )
    if (older := _onto_basis(state, old[: first + 1], bars[:1], factor)) is not None:
        _replace_older(unit, state, older, factor)
        remarks.append(f"rescaled the {len(older):,} earlier bars to join it")
        stored = overlay(stored, older.tobytes())
    return Joined(bars, stored, tuple(remarks))


def _join_older_download(state: SymbolState, stored: bytes, bars: Rows, theirs: Rows, ours: Rows) -> Joined:
    """`theirs` and `ours` are the places of the shared days, latest first."""
    old = unpack(stored)
    factor = _common_factor(old[theirs], bars[ours], ours[-1] > 0) if ours[0] == len(bars) - 1 else None
    after = old[theirs[0] : theirs[0] + 2]
    if factor is None or _mends_a_gap(state, after, 1 / factor):
        return Joined(bars, stored)
    bars = _scaled(bars, np.full(len(bars), 1 / factor))
    for name in ("splits_through", "dividends_through"):
        bars[name] = after[name][0]
    remark = (
        f"the days in both are {factor:.6g} times the stored ones, so the download was rescaled to join them"
    )
    return Joined(bars, stored, (remark,))


def _common_factor(old: Rows, new: Rows, adds_days: bool) -> float | None:
    """What all the prices of the first shared days were multiplied by, if that is one factor other than 1."""
    old, new = old[:_COMPARED], new[:_COMPARED]
    if min(old["low"].min(), new["low"].min()) <= 0:
        return None
    logs = np.log(np.column_stack([new[name] / old[name] for name in PRICES]))
    size = float(np.median(logs[0]))
    # An ex-date among these days ends the run, and ticks do not make quite the official open or range.
    run = int(np.cumprod(np.abs(np.median(logs, axis=1) - size) <= _SCATTER * abs(size)).sum())
    agrees = (np.abs(logs[0] - size) <= _SCATTER * abs(size)).all() or run > 2
    enough = run >= (1 if abs(size) > _BEYOND_ANY_FIX else 2) if adds_days else run == _COMPARED
    return math.exp(np.median(logs[:run, -1])) if abs(size) > _LEAST and agrees and enough else None


def _factor_of_one_day(state: SymbolState, pair: Rows, new: Rows) -> float | None:
    """A small one, as a dividend makes: all four prices moved as one, which would open a gap before them."""
    if min(pair["low"].min(), new["low"]) <= 0 or new["high"] == new["low"]:
        return None
    logs = np.log([new[name] / pair[name][1] for name in PRICES])
    size, jump = float(logs[-1]), float(days_of(pair[None], [state.actions]).jump[0, 0])
    as_one = abs(size) > _LEAST and np.ptp(logs) <= _TIGHT * abs(size)
    return math.exp(size) if as_one and abs(jump + size) > abs(jump) else None


def _mends_a_gap(state: SymbolState, pair: Rows, factor: float) -> bool:
    """Whether the stored bars were the wrong ones: the factor takes a large gap between the two away."""
    jump = float(days_of(pair[None], [state.actions]).jump[0, 0])
    return abs(jump) > _WRONG_GAP * state.sigma and abs(jump + math.log(factor)) < abs(jump) / 2


def _onto_basis(state: SymbolState, old: Rows, new: Rows, factor: float) -> Rows | None:
    """The bars before the last of `old`, such that no return changes when `new` takes its place.

    None where the recorded actions see to that already.
    """
    wanted = jump_adjustments(old, state.actions)
    joined = np.concatenate([old[:-1], new])
    if abs(math.log(factor) + jump_adjustments(joined, state.actions)[-1] - wanted[-1]) <= _LEAST:
        return None
    joined[:-1] = _scaled(joined[:-1], np.full(len(old) - 1, factor))
    for name in ("splits_through", "dividends_through"):
        joined[name] = np.maximum(joined[name], new[name])
    # The older bars now claim to allow for all actions that the download does, so those must be taken out.
    taken_out = wanted - jump_adjustments(joined, state.actions)
    return _scaled(joined[:-1], np.exp(-np.cumsum(taken_out[::-1])[::-1]))


def _scaled(bars: Rows, factors: Floats) -> Rows:
    bars = bars.copy()
    for name in PRICES:
        bars[name] *= factors
    return bars


def _replace_older(unit: UnitOfWork, state: SymbolState, older: Rows, factor: float) -> None:
    last = older["day"][-1]
    unit.write_bars(state, older.tobytes(), added=0)
    unit.owe_refit(state, "restated")
    for day in [day for day in state.partial_days if day <= last]:  # their ticks are on the old basis
        supersede_partial(unit, state, day)
    state.doubts = tuple(
        replace(doubt, other=tuple(price * factor for price in doubt.other)) if doubt.day <= last else doubt
        for doubt in state.doubts
    )
