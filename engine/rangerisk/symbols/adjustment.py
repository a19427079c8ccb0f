"""Takes splits and dividends out of returns. Stored prices are never changed."""

import math
from collections.abc import Sequence

import numpy as np

from rangerisk.arrays import Floats, Rows
from rangerisk.market.bars import AS_TRADED, IMPORTED, ONE_PRICE, unpack
from rangerisk.symbols.state import Action, SymbolState

_VISIBLE_SPLIT = math.log(1.24)  # from five for four up, the prices themselves show whether it was applied
_LEAST_LEFT = 0.01  # of a price, after a dividend


def jump_adjustments(bars: Rows, actions: Sequence[Action]) -> Floats:
    """What to add to each opening jump; one fewer than there are bars."""
    total = np.zeros(len(bars) - 1)
    days = bars["day"]
    for action in actions:
        first_after = int(days.searchsorted(action.day))
        if first_after == 0:
            continue
        if action.split != 1:
            steps = _steps(days, bars["splits_through"], action.day) * math.log(action.split)
            if (
                first_after < len(bars)
                and (shown := split_shows(bars[first_after - 1 :][:2], action)) is not None
            ):
                steps[first_after - 1] = math.log(action.split) if shown else 0.0
            total += steps
        if action.dividend:
            close = traded_close(bars[first_after - 1], actions)
            left = 1 - action.dividend * action.split / close if close > 0 else 1.0
            total -= _steps(days, bars["dividends_through"], action.day) * math.log(max(left, _LEAST_LEFT))
    return total


def split_shows(pair: Rows, action: Action) -> bool | None:
    """Whether the gap between two bars has the split in it; None where the prices cannot tell.

    This overrules what an import was said to be adjusted for, so a wrong flag cannot apply a split twice.
    """
    size = math.log(action.split)
    before, after = pair["close"][0], pair["close" if pair["flags"][1] & ONE_PRICE else "open"][1]
    jump = math.log(after / before) if before > 0 and after > 0 else math.nan
    if (
        (abs(size) < _VISIBLE_SPLIT and not action.in_prices)
        or not pair["flags"][0] & IMPORTED
        or math.isnan(jump)
    ):
        return None
    return abs(jump + size) < abs(jump)


def traded_close(bar: Rows, actions: Sequence[Action]) -> float:
    later = (action.split for action in actions if bar["day"] < action.day <= bar["splits_through"])
    return float(bar["close"]) * math.prod(later)


def reference_price(state: SymbolState, session: int) -> float:
    """The last close, as a price of the given session."""
    bars = unpack(state.last_bar * 2).copy()
    bars["day"][1], bars["open"][1], bars["flags"][1] = session, np.nan, 0
    bars["splits_through"][1] = bars["dividends_through"][1] = AS_TRADED
    return float(bars["close"][0]) * math.exp(-jump_adjustments(bars, state.actions)[0])


def _steps(days: Rows, adjusted_through: Rows, ex_day: int) -> Floats:
    """1 where a bar whose prices lack the action is followed by one that has it, -1 for the reverse."""
    return np.diff((np.maximum(days, adjusted_through) >= ex_day).astype(float))
