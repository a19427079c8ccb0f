"""A wrong close of the volatility index moves the VaR of every symbol that leans on it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rangerisk.market.bars import unpack
from rangerisk.symbols.state import Doubt
from rangerisk.times import iso_day

INDEX = "index"  # a kind of doubt
_MOST_RISE, _MOST_FALL = math.log(2.5), math.log(2)  # VIX's largest rise in a day was 116%
_FAR_STEP = 15.0  # median steps, for a series that is rougher than VIX


class IndexSlips(NamedTuple):
    doubts: tuple[Doubt, ...] = ()  # one for each step that no index makes, oldest first
    mended: bytes = b""  # the index's bars with those steps taken out of its closes


@lru_cache(maxsize=4)
def index_slips(packed: bytes) -> IndexSlips:
    bars = unpack(packed)
    bars = bars[bars["close"] > 0]
    if len(bars) < 2:
        return IndexSlips()
    closes = bars["close"].tolist()
    steps = np.diff(np.log(bars["close"]))
    far = (steps > _MOST_RISE) | (steps < -_MOST_FALL)
    far &= np.abs(steps) > _FAR_STEP * np.median(np.abs(steps))
    doubts = []
    for place in np.flatnonzero(far).tolist():
        day = int(bars["day"][place + 1])
        message = (
            f"the volatility index went from {closes[place]:.4g} to {closes[place + 1]:.4g} on "
            f"{iso_day(day)}: one of those closes may be wrong"
        )
        doubts.append(Doubt(INDEX, day, message, size=float(steps[place])))
    bars["close"][1:] /= np.exp(np.cumsum(steps * far))
    return IndexSlips(tuple(doubts), bars.tobytes() if doubts else b"")
