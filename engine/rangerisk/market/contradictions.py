"""Daily rows that can be read in two ways. A repair picks one; the other is kept, to be weighed."""

from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Bools, Floats

OUTSIDE_RANGE = "the open or close is outside the range"
_ROUNDING = 0.25  # of the range; auctions and rounding put many a close a little outside it


class Contradiction(NamedTuple):
    day: int
    why: str
    other: tuple[float, ...]  # the open, high, low and close that were not chosen


def inside_range(open: Floats, high: Floats, low: Floats, close: Floats) -> tuple[Bools, list[Floats]]:
    """The rows whose open or close is well outside the range, and the prices if the range is believed."""
    first, last = np.clip(open, low, high), np.clip(close, low, high)
    outside = np.maximum(np.abs(first - open), np.abs(last - close))
    return outside > _ROUNDING * (high - low), [first, high, low, last]
