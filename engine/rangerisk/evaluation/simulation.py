"""A market with known volatility: the stochastic-volatility model of Alizadeh, Brandt and Diebold (2002).

Log volatility is a first-order autoregression from day to day, and within a day the log price is a
Brownian motion without drift, as in Molnár (2012, eq. 28). There are no opening jumps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rangerisk.arrays import Floats, Rows
from rangerisk.market.bars import make_bars
from rangerisk.market.ticks import TickBatch

PERSISTENCE = 0.985
VOLATILITY_OF_VOLATILITY = 0.75 / math.sqrt(257)
_PIECES = 16  # a day's high and low are drawn apart within each piece, so the pieces must be short


@dataclass(frozen=True)
class Shock:
    """One symbol's volatility is multiplied by `factor` between two fractions of the session."""

    symbol: str
    factor: float = 6.0
    start: float = 0.5
    end: float = 0.7


def simulate_volatility(
    rng: np.random.Generator,
    symbols: int,
    days: int,
    volatility: ArrayLike = 0.01,
    volatility_of_volatility: float = VOLATILITY_OF_VOLATILITY,
) -> Floats:
    """Each day's true standard deviation, (symbols, days). `volatility` is the median, for all or each."""
    level = rng.normal(0, volatility_of_volatility, (days, symbols))
    level[:1] /= math.sqrt(1 - PERSISTENCE**2)  # start in the stationary distribution
    for day in range(1, days):
        level[day] += PERSISTENCE * level[day - 1]
    return np.ascontiguousarray((np.exp(level) * np.asarray(volatility, dtype=np.float64)).T)


def simulate_bars(
    rng: np.random.Generator, sigma: Floats, day: ArrayLike, start_price: ArrayLike = 100.0
) -> Rows:
    """Bars of continuously watched prices, (symbols, days), on the day numbers `day`."""
    close, high, low = np.zeros(sigma.shape), np.zeros(sigma.shape), np.zeros(sigma.shape)
    for _ in range(_PIECES):
        move = rng.normal(0, math.sqrt(1 / _PIECES), sigma.shape)
        # The extremes of a Brownian bridge have an exact law, so no range is lost between the points.
        up, down = np.sqrt(move**2 + rng.exponential(2 / _PIECES, (2, *sigma.shape)))
        np.maximum(high, close + (move + up) / 2, out=high)
        np.minimum(low, close + (move - down) / 2, out=low)
        close += move
    first = np.broadcast_to(np.asarray(start_price, dtype=np.float64), len(sigma))[:, None]
    closes = first * np.exp(np.cumsum(sigma * close, axis=1))
    opens = np.hstack([first, closes[:, :-1]])
    highs = np.maximum(opens * np.exp(sigma * high), closes)
    lows = np.minimum(opens * np.exp(sigma * low), closes)
    return make_bars(np.broadcast_to(np.asarray(day), sigma.shape), opens, highs, lows, closes)


def simulate_ticks(
    rng: np.random.Generator,
    names: Sequence[str],
    sigma: ArrayLike,
    last_close: ArrayLike,
    open_ns: int,
    close_ns: int,
    ticks: int,
    shock: Shock | None = None,
) -> TickBatch:
    """One session in time order. Each symbol trades `ticks` times, first at the open, at its last close."""
    count = len(names)
    # One tick at a random moment of each equal slot: irregular, yet with no long silence.
    moment = (np.arange(ticks) + rng.random((count, ticks))) / ticks
    moment[:, 0] = 0
    clock = moment.copy()  # the share of an ordinary day's variance that has passed
    if shock is not None:
        row = list(names).index(shock.symbol)
        clock[row] += (shock.factor**2 - 1) * (np.clip(moment[row], shock.start, shock.end) - shock.start)
    moves = rng.standard_normal((count, ticks)) * np.sqrt(np.diff(clock, axis=1, prepend=0))
    price = np.reshape(last_close, (-1, 1)) * np.exp(np.reshape(sigma, (-1, 1)) * np.cumsum(moves, axis=1))
    ts = open_ns + (moment * ((close_ns - open_ns) // 1000)).astype(np.int64).ravel() * 1000
    order = np.argsort(ts, kind="stable")
    size = 100 * rng.integers(1, 10, count * ticks).astype(np.float64)
    return TickBatch(list(names), (order // ticks).astype(np.int32), ts[order], price.ravel()[order], size)
