"""Tests of whether losses passed the VaR as often, as independently and as far as forecast."""

import math

import numpy as np

from rangerisk.arrays import Bools, Floats

BASEL_DAYS = 250
FEWEST_FOR_A_LIGHT = 100  # on fewer, not even one breach of a 99% VaR is expected
LEAST_ES_BREACHES = 5
_RESAMPLES = 2000
_SEED = 2000


def kupiec_p(breached: Bools, chance: float) -> float:
    """Kupiec's (1995) likelihood ratio test of the breach rate."""
    return math.erfc(math.sqrt(_rate_statistic(breached, chance) / 2))


def independence_p(breached: Bools) -> float:
    """Christoffersen's (1998) test that a breach is no likelier on the day after another."""
    return math.erfc(math.sqrt(_cluster_statistic(breached) / 2))


def christoffersen_p(breached: Bools, chance: float) -> float:
    """His test of conditional coverage: the rate and independence together."""
    return math.exp(-(_rate_statistic(breached, chance) + _cluster_statistic(breached)) / 2)


def traffic_light(breaches: int, days: int, chance: float) -> str:
    """The Basel Committee's (1996) zone: at 99% over 250 days, yellow from 5 breaches and red from 10."""
    at_most = sum(math.comb(days, n) * chance**n * (1 - chance) ** (days - n) for n in range(breaches + 1))
    if at_most < 0.95 or not breaches:
        return "green"
    return "yellow" if at_most < 0.9999 else "red"


def shortfall_p(excess: Floats) -> float | None:
    """McNeil and Frey's (2000) bootstrap test that the ES is too small; None with too few breaches.

    `excess` is each breach's loss beyond the ES, over that day's volatility. It should average zero.
    """
    if len(excess) < LEAST_ES_BREACHES or not excess.std() > 0:
        return None
    draws = np.random.default_rng(_SEED).choice(excess - excess.mean(), (_RESAMPLES, len(excess)))
    # The t statistics, multiplied out: a resample can have no spread at all.
    as_extreme = draws.mean(axis=1) * excess.std() >= excess.mean() * draws.std(axis=1)
    return float(as_extreme.sum() + 1) / (_RESAMPLES + 1)


def _rate_statistic(breached: Bools, chance: float) -> float:
    return max(2 * (_log_likelihood(breached) - _log_likelihood(breached, chance)), 0.0)


def _cluster_statistic(breached: Bools) -> float:
    before, after = breached[:-1], breached[1:]
    apart = _log_likelihood(after[before]) + _log_likelihood(after[~before])
    return max(2 * (apart - _log_likelihood(after)), 0.0)


def _log_likelihood(breached: Bools, chance: float | None = None) -> float:
    """Of independent trials, at the observed rate unless another is given."""
    hits, trials = int(breached.sum()), len(breached)
    rate = hits / max(trials, 1) if chance is None else chance
    outcomes = (hits, rate), (trials - hits, 1 - rate)
    return sum(count * math.log(share) for count, share in outcomes if count)
