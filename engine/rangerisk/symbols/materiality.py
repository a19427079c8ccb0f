"""Weighs doubts: one is material if its other reading would move the close or the VaR enough to matter."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from rangerisk.arrays import Rows
from rangerisk.market.bars import ONE_PRICE, make_bars, overlay, unpack
from rangerisk.spec import MIN_DAYS
from rangerisk.symbols.bar_checks import GAP, LONG_BREAK, NOT_POSITIVE, SECOND_SPIKE, SPIKE, is_split_like
from rangerisk.symbols.inputs import screen_sigmas
from rangerisk.symbols.shapes import SHAPES
from rangerisk.symbols.state import Doubt
from rangerisk.volatility.days import Days
from rangerisk.volatility.usual import usual_moves

CONFIDENCE = 0.99
_VAR_RATIO = 1.1
_RANGE_IN_SIGMAS = 1.6  # the mean range of a Brownian day
_MOST_WEIGHED = 16  # more than this in one window are weighed as one
_EARLIER_NIGHTS = (20, 40, 60, 90, 130, 200, 300, 450)  # in bars after the day
_FEWEST_BARS = 250
_LONGEST_SLIP = 20  # bars

DaysOf = Callable[[Rows], Days]  # one symbol's days, shaped (1, days), from its bars
VarOf = Callable[[Days], float | None]  # None if no fit can be made


def weigh(doubts: Sequence[Doubt], bars: Rows, days_of: DaysOf, var_of: VarOf) -> tuple[Doubt, ...]:
    """The material ones among one symbol's doubts, newest first, each with the VaR on both readings."""
    doubts, given = sorted(doubts, key=lambda doubt: -doubt.day), var_of(days_of(bars))
    readable = [doubt for doubt in doubts if _has_other_reading(doubt)]
    if len(doubts) > _MOST_WEIGHED:
        together = var_of(_other_reading(readable, bars, days_of))
        others = dict.fromkeys(readable, together)
        material = {
            d for d in doubts if _always_material(d, bars) or (d in others and differ(given, together))
        }
    else:
        others = {doubt: _furthest_var(doubt, bars, days_of, var_of, given) for doubt in readable}
        material = {doubt for doubt in doubts if _always_material(doubt, bars)}
        material |= {
            doubt
            for doubt in set(readable) - material
            if differ(given, others[doubt]) and not _had_lapsed(doubt, bars, days_of, var_of)
        }
        material |= _material_together(readable, material, bars, days_of, var_of)
    return tuple(
        msgspec.structs.replace(doubt, var=given, other_var=others.get(doubt))
        for doubt in doubts
        if doubt in material
    )


def _had_lapsed(doubt: Doubt, bars: Rows, days_of: DaysOf, var_of: VarOf) -> bool:
    """Whether a refit on an earlier night would have ended it, so that an import agrees with a live store."""
    place = int(bars["day"].searchsorted(doubt.day))
    for end in (place + age for age in _EARLIER_NIGHTS if _FEWEST_BARS <= place + age < len(bars)):
        given = var_of(days_of(bars[:end]))
        if not differ(given, _furthest_var(doubt, bars[:end], days_of, var_of, given)):
            return True
    return False


def _material_together(
    doubts: list[Doubt], material: set[Doubt], bars: Rows, days_of: DaysOf, var_of: VarOf
) -> set[Doubt]:
    """One doubt can hide another: two near each other may each keep the VaR up alone."""
    near = {d for one, other in pairwise(doubts) if one.day - other.day <= LONG_BREAK for d in (one, other)}
    recent = {doubt for doubt in doubts if doubt.day >= bars["day"][-_EARLIER_NIGHTS[0] :][0]}
    known, hidden = (
        [doubt for doubt in doubts if doubt in material],
        (near | (recent if material else set())) - material,
    )
    if not hidden:
        return set()
    readings = known, [doubt for doubt in doubts if doubt in material | hidden]
    return hidden if differ(*(var_of(_other_reading(some, bars, days_of)) for some in readings)) else set()


def differ(one: float | None, other: float | None) -> bool:
    return one is None or other is None or max(one, other) > _VAR_RATIO * min(one, other)


def _has_other_reading(doubt: Doubt) -> bool:
    return bool(doubt.other) or doubt.kind in (GAP, SPIKE, NOT_POSITIVE)


def _always_material(doubt: Doubt, bars: Rows) -> bool:
    if doubt.kind in SHAPES or is_split_like(doubt):
        return True
    if doubt.day < bars["day"][-1] or doubt.kind in (GAP, SPIKE):
        return False
    if not doubt.other or min(*doubt.other, bars["close"][-1]) <= 0:
        return True
    usual_range = _RANGE_IN_SIGMAS * screen_sigmas(bars[None])[0]
    return bool(abs(np.log(doubt.other[-1] / bars["close"][-1])) > usual_range)


def _furthest_var(
    doubt: Doubt,
    bars: Rows,
    days_of: DaysOf,
    var_of: VarOf,
    given: float | None,
) -> float | None:
    """The VaR on the other reading. A gap after a break has a second one: the history starts there."""
    other, place = var_of(_other_reading([doubt], bars, days_of)), int(bars["day"].searchsorted(doubt.day))
    if doubt.kind != GAP or doubt.day - bars["day"][place - 1] <= LONG_BREAK:
        return other
    listed = var_of(days_of(bars[place:])) if len(bars) - place > MIN_DAYS else None
    return listed if differ(given, listed) and (listed is not None or not differ(given, other)) else other


def _other_reading(doubts: Sequence[Doubt], bars: Rows, days_of: DaysOf) -> Days:
    for doubt in doubts:
        if doubt.other:
            bars = _with_prices(bars, doubt)
    days = days_of(bars)
    moves: dict[str, Any] = {name: np.array(getattr(days, name)) for name in ("jump", "high", "low", "close")}
    jump, high, low, close = (values[0] for values in moves.values())
    usual = usual_moves(days.jump + days.close)[0]
    for doubt in doubts:
        if doubt.other or not (0 < (place := int(bars["day"].searchsorted(doubt.day))) < len(bars)):
            continue
        at = place - 1
        if doubt.kind == GAP:
            # Wrong rows end with a gap back, which the first one has made look usual.
            back = np.flatnonzero(np.abs(jump[at] + jump[at + 1 : at + _LONGEST_SLIP]) < abs(jump[at]) / 3)
            jump[at], jump[at + 1 + back[:1]] = 0.0, 0.0
        elif doubt.kind == SPIKE:
            move, wick = jump[at] + close[at], usual[at] / 2
            top, bottom, most = jump[at] + high[at], jump[at] + low[at], SECOND_SPIKE * usual[at]
            if doubt.size > 0 or top > max(move, 0) + most:
                top = max(move, 0) + wick
            if doubt.size < 0 or bottom < min(move, 0) - most:
                bottom = min(move, 0) - wick
            first = jump[at] if bottom <= jump[at] <= top else 0.0
            jump[at], high[at], low[at], close[at] = (
                first,
                max(top - first, 0),
                min(bottom - first, 0),
                move - first,
            )
        elif doubt.kind == NOT_POSITIVE:  # as an ordinary day, with no gap out of it
            jump[at : at + 2], close[at] = 0.0, usual[at] / 2
            high[at], low[at] = usual[at], -usual[at] / 2
    return replace(days, **moves)


def _with_prices(bars: Rows, doubt: Doubt) -> Rows:
    bar = make_bars([doubt.day], *doubt.other)
    place = min(int(bars["day"].searchsorted(doubt.day)), len(bars) - 1)
    for name in ("splits_through", "dividends_through", *("flags",) * bool(bars["day"][place] == doubt.day)):
        bar[name] = bars[name][place]
    bar["flags"] &= ~np.uint32(ONE_PRICE)
    return unpack(overlay(bars.tobytes(), bar.tobytes()))
