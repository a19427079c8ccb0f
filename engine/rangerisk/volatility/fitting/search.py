"""The general fitter: bounded quasi-Newton search, for any recursion, mean and density."""

from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Bools, Floats
from rangerisk.jit import kernel
from rangerisk.spec import ModelSpec
from rangerisk.volatility.densities import DENSITIES, INVERSE_SHAPES
from rangerisk.volatility.fitting.bounded import bounded_step, clamp
from rangerisk.volatility.fitting.likelihood import (
    INVERSE_SHAPE,
    SHIFT,
    SKEW,
    Likelihood,
    daily_likelihood,
    model_likelihood,
    shape_likelihood,
)
from rangerisk.volatility.model import model_for

_TOLERANCE = 1e-7  # on the log-likelihood still to be gained
_CONVERGED = 1e-3
_ITERATIONS = 300
_SHORTENINGS = 20
_MOST_SKEW = 0.9


class Found(NamedTuple):
    theta: Floats
    shift: Floats  # of the mean, in window standard deviations
    shape: Floats
    converged: Bools


def search_bounds(spec: ModelSpec, upper: Floats) -> Floats:
    """(rows, 2, size): a point's lower and upper bounds, equal for what the likelihood does not estimate."""
    model = model_for(spec)
    density = DENSITIES[spec.distribution if model.fits_returns else "normal"]
    shift = (-1.0, 1.0) if spec.mean == "constant" and model.fits_returns else (0.0, 0.0)
    pairs = [parameter[1:] for parameter in model.parameters] + [shift, INVERSE_SHAPES[density][1:], (0, 0)]
    bounds = np.tile(np.array(pairs, np.float64).T, (len(upper), 1, 1))
    bounds[:, 1, :SHIFT] = upper
    return bounds


def search(spec: ModelSpec, scaled: Floats, starts: Floats, upper: Floats) -> Found:
    """The best of the peaks reached from each row's starts, (rows, starts, parameters)."""
    density = DENSITIES[spec.distribution]
    extras = np.broadcast_to([0.0, INVERSE_SHAPES[density][0], 0.0], (*starts.shape[:2], 3))
    points, bounds = np.concatenate([starts, extras], axis=2), search_bounds(spec, upper)
    best, converged = _best_peak(model_likelihood(model_for(spec), density), scaled, points, bounds)
    return Found(best[:, :SHIFT], best[:, SHIFT], 1 / best[:, INVERSE_SHAPE], converged)


def fit_shape(distribution: str, standardized: Floats, skewed: bool = False) -> tuple[Floats, Floats]:
    """The likeliest shape and skew of each row, whose NaNs are left out."""
    density = DENSITIES[distribution]
    start, least, most = INVERSE_SHAPES[density]
    skew = _MOST_SKEW * skewed
    bounds = np.tile([[0, least, -skew], [0, most, skew]], (len(standardized), 1, 1))
    points = np.tile([0.0, start, 0.0], (len(standardized), 1, 1))
    best, _ = _best_peak(shape_likelihood(density), standardized[:, None], points, bounds)
    return 1 / best[:, INVERSE_SHAPE], best[:, SKEW]


def _best_peak(
    likelihood: Likelihood, scaled: Floats, points: Floats, bounds: Floats
) -> tuple[Floats, Bools]:
    rows, starts, size = points.shape
    lower, upper = np.ascontiguousarray(bounds.transpose(1, 0, 2))
    points = np.ascontiguousarray(np.clip(points, lower[:, None], upper[:, None]))
    scaled = np.ascontiguousarray(scaled)
    heights, gains = np.empty((2, rows, starts))
    vectors, curvature, work = np.zeros((5, size)), np.empty((size, size)), np.empty((size + 2, size))
    daily = np.zeros((size + 1, scaled.shape[2]))
    for row, start in np.ndindex(rows, starts):
        heights[row, start], gains[row, start] = _ascend(
            likelihood,
            scaled[row],
            points[row, start],
            lower[row],
            upper[row],
            vectors,
            curvature,
            work,
            daily,
        )
    heights[~(gains < _CONVERGED) | ~np.isfinite(heights)] = -np.inf
    best = np.arange(rows), heights.argmax(axis=1)
    return points[best], np.isfinite(heights[best])


@kernel(_nrt=False)
def _ascend(
    likelihood: Likelihood,
    scaled: Floats,
    point: Floats,
    lower: Floats,
    upper: Floats,
    vectors: Floats,
    curvature: Floats,
    work: Floats,
    daily: Floats,
) -> tuple[float, float]:
    """Move `point` to a peak. Returns the height, and the gain that still seemed possible."""
    size, gain, fresh = len(point), np.inf, True
    score, last_score, step, trial, bent = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    height = daily_likelihood(likelihood, point, scaled, daily[size])
    for _ in range(_ITERATIONS):
        _differentiate(likelihood, scaled, point, lower, upper, daily, score)
        if fresh or not _update_curvature(curvature, step, last_score, score, bent):
            fresh = True
            _outer_product(daily, curvature)
        gain = bounded_step(point, score, curvature, lower, upper, step, work)[0]
        reach, rose = 1.0, False
        for _attempt in range(_SHORTENINGS if gain >= _TOLERANCE else 0):
            for i in range(size):
                trial[i] = clamp(point[i] + reach * step[i], lower[i], upper[i])
            reached = daily_likelihood(likelihood, trial, scaled, daily[size])
            rose = reached > height
            if rose:
                break
            reach *= 0.3
        if rose:
            for i in range(size):
                step[i], point[i], last_score[i] = trial[i] - point[i], trial[i], score[i]
            # Along a kink the slope promises a gain that no step delivers.
            gain, height, fresh = min(gain, 100 * (reached - height)), reached, False
        elif fresh:
            return height, 0.0 if gain >= 0 else np.inf
        else:  # the learnt curvature may be to blame, so ask once more without it
            fresh = True
            daily_likelihood(likelihood, point, scaled, daily[size])
    return height, gain


@kernel(_nrt=False)
def _differentiate(
    likelihood: Likelihood,
    scaled: Floats,
    point: Floats,
    lower: Floats,
    upper: Floats,
    daily: Floats,
    score: Floats,
) -> None:
    """Each day's score by forward differences from the last row of `daily`, into the rows before it."""
    size = len(point)
    for i in range(size):
        score[i] = 0.0
        if lower[i] < upper[i]:
            centre = point[i]
            nudge = 1e-7 * max(abs(centre), 0.1)
            if centre + nudge > upper[i]:
                nudge = -nudge
            point[i] = centre + nudge
            daily_likelihood(likelihood, point, scaled, daily[i])
            point[i] = centre
            for t in range(daily.shape[1]):
                daily[i, t] = (daily[i, t] - daily[size, t]) / nudge
                score[i] += daily[i, t]


@kernel(_nrt=False)
def _outer_product(daily: Floats, curvature: Floats) -> None:
    """The curvature of Berndt, Hall, Hall and Hausman (1974)."""
    for i in range(len(curvature)):
        for j in range(i + 1):
            total = 0.0
            for t in range(daily.shape[1]):
                total += daily[i, t] * daily[j, t]
            curvature[i, j] = curvature[j, i] = total


@kernel(_nrt=False)
def _update_curvature(curvature: Floats, step: Floats, before: Floats, after: Floats, bent: Floats) -> bool:
    """The BFGS update, unless the step saw the likelihood bend the wrong way."""
    seen = expected = 0.0
    for i in range(len(step)):
        bent[i] = 0.0
        for j in range(len(step)):
            bent[i] += curvature[i, j] * step[j]
        seen += step[i] * (before[i] - after[i])
        expected += step[i] * bent[i]
    if not (expected > 0 and seen > 1e-4 * expected):
        return False
    for i in range(len(step)):
        for j in range(len(step)):
            change = (before[i] - after[i]) * (before[j] - after[j])
            curvature[i, j] += change / seen - bent[i] * bent[j] / expected
    return True
