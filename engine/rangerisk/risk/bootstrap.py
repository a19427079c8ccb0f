"""Tails of returns over several days, from a seeded bootstrap of the recursion.

Each path draws whole days of the window, return and measures together, and rescales them to its own
variance as it goes. A large loss thus raises the days after it, which the square root of time ignores.
"""

import math
from functools import lru_cache

import numpy as np

from rangerisk.arrays import Floats, Ints
from rangerisk.jit import kernel
from rangerisk.risk.tails import prudent_tails, sample_reach
from rangerisk.volatility.fitted import VALUE, WINDOW_VARIANCE
from rangerisk.volatility.fitting.windows import Fit
from rangerisk.volatility.recursion import Rule, bounded, rule_of
from rangerisk.volatility.step import FIRST_MEASURE, call_step, set_residual

PATHS = 10_000
_SEED = 2012
# A path that drew a crash twice would multiply it by itself, and one such path would swamp the ES. So these
# bound a path's volatility and its daily moves, in units of the highest volatility that the window saw.
_MOST_VOLATILITY, _MOST_MOVE = 5.0, 15.0


def bootstrap_tails(fit: Fit, one_day: Floats, volatility: Floats, factors: Floats | None = None) -> Floats:
    """(rows, horizons, confidences, 4), in units of each horizon's `volatility`, (rows, horizons).

    `factors`, (rows, longest horizon), multiply the variance of each day's return and leave the path alone.
    """
    fitted, spec, model = fit.fitted, fit.fitted.spec, fit.fitted.model
    rows, columns, days = fit.scaled.shape
    powers = np.array([0.5, *[model.measure_power] * (columns - 1)])
    longer = [place for place, horizon in enumerate(spec.horizons) if horizon > 1]
    last_days = [spec.horizons[place] - 1 for place in longer]
    tails = np.repeat(one_day[:, None], len(spec.horizons), axis=1)
    draws, totals = _draws(days, max(spec.horizons)), np.empty((max(spec.horizons), PATHS))
    rule, day = rule_of(model), np.empty(FIRST_MEASURE + columns - 1)
    scales = np.ones((rows, len(draws))) if factors is None else np.sqrt(factors, order="C")
    for row in range(rows):
        pool = np.ascontiguousarray((fit.scaled[row] / fit.values[row] ** powers[:, None]).T)
        pool[:, 0] -= pool[:, 0].mean()  # the window's drift is luck, and must not add up over the days
        states, values = np.tile(fitted.state[row], (PATHS, 1)), np.full(PATHS, fitted.matrix[row, VALUE])
        highest = math.sqrt(max(fit.values[row].max(), values[0]))
        limits = (
            (_MOST_VOLATILITY * highest) ** 2,
            max(_MOST_MOVE * highest, np.abs(fit.scaled[row, 0]).max()),
        )
        _walk(rule, limits, fitted.theta[row].copy(), states, values, pool, draws, scales[row], totals, day)
        unit = math.sqrt(fitted.matrix[row, WINDOW_VARIANCE]) / volatility[row, longer]
        reach = sample_reach(totals[last_days] * unit[:, None], spec.confidences, pareto=False)
        tails[row, longer] = prudent_tails(reach, spec.confidences, days)
    return tails


@lru_cache(maxsize=8)
def _draws(days: int, steps: int) -> Ints:
    """Every day is drawn about equally often at each step, which takes out part of the sampling error."""
    rng = np.random.default_rng(_SEED)
    deck = np.resize(np.arange(days, dtype=np.int32), -(-PATHS // days) * days)
    return np.stack([rng.permutation(deck)[:PATHS] for _ in range(steps)])


@kernel(_nrt=False)
def _walk(
    rule: Rule,
    limits: tuple[float, float],
    theta: Floats,
    states: Floats,
    values: Floats,
    pool: Floats,
    draws: Ints,
    scales: Floats,
    totals: Floats,
    day: Floats,
) -> None:
    step, layout, floor, power = rule
    ceiling, largest = limits
    for ahead in range(len(draws)):
        for path in range(len(values)):
            drawn, value = pool[draws[ahead, path]], values[path]
            residual = min(max(drawn[0] * math.sqrt(value), -largest), largest)
            totals[ahead, path] = scales[ahead] * residual + (totals[ahead - 1, path] if ahead else 0.0)
            set_residual(day, residual, value)
            for column in range(1, len(drawn)):
                day[FIRST_MEASURE + column - 1] = drawn[column] * (value if power == 1 else value**power)
            values[path] = min(bounded(call_step(step, theta, states[path], day, layout), floor), ceiling)
