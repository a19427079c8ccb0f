"""Returns over several days, from a seeded bootstrap of whole days.

A path draws the same past day for every symbol, with that day's surprise in each one's variance. So hedges
hold, and a large loss raises the days after it, which the square root of time ignores.
"""

import math
from collections.abc import Sequence

import numpy as np

from rangerisk.arrays import Floats, Ints
from rangerisk.books.market import Dynamics

_PATHS, _FEWEST_PATHS = 20_000, 2_000
_MOST_CELLS = 4_000_000  # series times paths
_SEED = 2012
_MOST_GROWTH = 25.0  # of a variance


def horizon_shocks(
    shocks: Floats, dates: Ints, days: Sequence[Ints], dynamics: Sequence[Dynamics], horizon: int
) -> tuple[Floats, Ints]:
    """Each series' returns on each path, in units of its next day's volatility, and the scenarios drawn."""
    series, count = shocks.shape
    paths = min(_PATHS, max(_FEWEST_PATHS, _MOST_CELLS // series))
    rng, deck = np.random.default_rng(_SEED), np.resize(np.arange(count), -(-paths // count) * count)
    draws = np.stack([rng.permutation(deck)[:paths] for _ in range(horizon)])
    totals = np.zeros((series, paths))
    for row, (own, (past, outlook)) in enumerate(zip(days, dynamics, strict=True)):
        persistence, surprises = _surprises(np.log(past))
        pool = shocks[row] - shocks[row].mean()  # the window's drift is luck, and must not add up
        summed = np.r_[0, np.cumsum(surprises)][own.searchsorted(dates, side="right")]
        news = np.diff(summed, prepend=summed[0])
        level = np.zeros(paths)
        for drawn, expected in zip(draws, np.minimum(outlook, _MOST_GROWTH), strict=True):
            variance = np.exp(level)
            totals[row] += pool[drawn] * np.sqrt(variance * (expected / variance.mean()))
            level = np.minimum(persistence * level + news[drawn], math.log(_MOST_GROWTH))
    return totals, draws


def _surprises(log_variance: Floats) -> tuple[float, Floats]:
    """The persistence of the log variance, and what each day added to it beyond that."""
    centred = log_variance - log_variance.mean()
    spread = np.square(centred[:-1]).sum()
    persistence = min(max((centred[1:] * centred[:-1]).sum() / spread, 0.0), 1.0) if spread > 0 else 0.0
    return persistence, centred[1:] - persistence * centred[:-1]
