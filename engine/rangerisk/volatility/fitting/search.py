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
    model_likelihood,
    shape_likelihood,
)
from rangerisk.volatility.fitting.slopes import Slopes, height_and_score, outer_product, slopes_for
from rangerisk.volatility.model import Model, model_for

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
    model = model_for(spec)
    best, converged = _best_peak(model_likelihood(model, density), model, scaled, points, bounds)
    return Found(best[:, :SHIFT], best[:, SHIFT], 1 / best[:, INVERSE_SHAPE], converged)


def fit_shape(distribution: str, standardized: Floats, skewed: bool = False) -> tuple[Floats, Floats]:
    """The likeliest shape and skew of each row, whose NaNs are left out."""
    density = DENSITIES[distribution]
    start, least, most = INVERSE_SHAPES[density]
    skew = _MOST_SKEW * skewed
    bounds = np.tile([[0, least, -skew], [0, most, skew]], (len(standardized), 1, 1))
    points = np.tile([0.0, start, 0.0], (len(standardized), 1, 1))
    best, _ = _best_peak(shape_likelihood(density), None, standardized[:, None], points, bounds)
    return 1 / best[:, INVERSE_SHAPE], best[:, SKEW]


def _best_peak(
    likelihood: Likelihood, model: Model | None, scaled: Floats, points: Floats, bounds: Floats
) -> tuple[Floats, Bools]:
    rows, starts, size = points.shape
    lower, upper = np.ascontiguousarray(bounds.transpose(1, 0, 2))
    points = np.ascontiguousarray(np.clip(points, lower[:, None], upper[:, None]))
    scaled = np.ascontiguousarray(scaled)
    heights, gains = np.empty((2, rows, starts))
    vectors, curvature, work = np.zeros((6, size)), np.empty((size, size)), np.empty((size + 2, size))
    slopes = slopes_for(likelihood, model, size, scaled.shape[2])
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
            slopes,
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
    slopes: Slopes,
) -> tuple[float, float]:
    """Move `point` to a peak. Returns the height, and the gain that still seemed possible."""
    size, gain, fresh = len(point), np.inf, True
    score, last_score, step, trial, bent = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    trial_score = vectors[5]
    height = height_and_score(likelihood, slopes, scaled, point, lower, upper, score)
    for _ in range(_ITERATIONS):
        if fresh or not _update_curvature(curvature, step, last_score, score, bent):
            fresh = True
            outer_product(slopes, curvature)
        gain = bounded_step(point, score, curvature, lower, upper, step, work)[0]
        reach, rose = 1.0, False
        for _attempt in range(_SHORTENINGS if gain >= _TOLERANCE else 0):
            for i in range(size):
                trial[i] = clamp(point[i] + reach * step[i], lower[i], upper[i])
            reached = height_and_score(likelihood, slopes, scaled, trial, lower, upper, trial_score)
            rose = reached > height
            if rose:
                break
            reach *= 0.3
        if rose:
            for i in range(size):
                step[i], point[i], last_score[i] = trial[i] - point[i], trial[i], score[i]
                score[i] = trial_score[i]
            # Along a kink the slope promises a gain that no step delivers.
            gain, height, fresh = min(gain, 100 * (reached - height)), reached, False
        elif fresh:
            return height, 0.0 if gain >= 0 else np.inf
        else:  # the learnt curvature may be to blame, so ask once more without it
            fresh = True
            height_and_score(likelihood, slopes, scaled, point, lower, upper, score)
    return height, gain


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
