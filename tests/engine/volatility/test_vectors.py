"""Steps on vectors, against numpy and against the same steps on single numbers."""

import math
from dataclasses import replace

import numpy as np
import pytest

from rangerisk.evaluation.summary import fit_days
from rangerisk.jit import kernel
from rangerisk.spec import ModelSpec
from rangerisk.volatility.densities import DENSITIES
from rangerisk.volatility.fitting.inference import objective
from rangerisk.volatility.fitting.likelihood import model_likelihood
from rangerisk.volatility.fitting.search import search_bounds
from rangerisk.volatility.fitting.slopes import height_and_score, outer_product, slopes_for
from rangerisk.volatility.step import RESIDUAL, Step
from rangerisk.volatility.vectors import vector_rows, vectors
from support.histories import gapped_days


@kernel()
def _log_and_exp(given, logs, exps):
    for row in range(len(given)):
        vectors(logs)[row], vectors(exps)[row] = math.log(vectors(given)[row]), math.exp(vectors(logs)[row])


def test_log_and_exp_are_right_to_the_last_digits():
    given, logs, exps = (vector_rows(1001) for _ in range(3))
    rng = np.random.default_rng(1)
    given[:] = np.exp(rng.uniform(-1, 1, given.shape) * np.geomspace(1e-6, 700, 8))
    logs[:] = powers = np.log(given)
    given[0, :4] = 1, np.inf, np.nan, -1
    _log_and_exp(given, logs, exps)
    np.testing.assert_array_equal(logs[0, :4], [0, np.inf, np.nan, np.nan])
    np.testing.assert_allclose(logs[1:], powers[1:], rtol=1e-15)
    np.testing.assert_allclose(exps, np.exp(powers), rtol=1e-15)


@pytest.mark.parametrize("in_lanes", [True, False])
@pytest.mark.parametrize(
    "settings",
    [
        {"model": "egarch", "distribution": "ged"},
        {"model": "astd-garch", "distribution": "student-t"},
        {"model": "component"},
        {"model": "garch-x"},
        {"model": "lve-rgarch", "distribution": "student-t"},  # eight free parameters take two turns
        {"model": "garch", "p": 5, "q": 5},
    ],
)
def test_one_pass_gives_the_height_the_score_and_its_outer_product(settings, in_lanes):
    spec = ModelSpec(mean="constant", **settings)
    days = gapped_days(3, 300)[0]
    days.jump[40] = days.high[40] = days.low[40] = days.close[40] = 0
    fit = fit_days(spec, days)
    model = fit.fitted.model
    lower, upper = search_bounds(spec, model.upper_bounds(fit.fitted.units))[0]
    point = np.clip([*0.9 * fit.fitted.theta[0] + 0.01, 0.01, 0.3, 0], lower, upper)
    likelihood, size = model_likelihood(model, DENSITIES[spec.distribution]), len(point)
    slopes = slopes_for(likelihood, model if in_lanes else None, size, 300)
    assert bool(slopes.step) == in_lanes
    score, curvature = np.empty(size), np.empty((size, size))
    height = height_and_score(likelihood, slopes, fit.scaled[0], point, lower, upper, score)
    outer_product(slopes, curvature)
    moves = 1e-7 * np.diag(lower < upper)
    daily = np.array([objective(fit, point + move) - objective(fit, point - move) for move in moves]) / 2e-7
    assert height == pytest.approx(objective(fit, point).sum(), rel=1e-13)
    np.testing.assert_allclose(score, daily.sum(axis=1), rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(curvature, daily @ daily.T, rtol=1e-4, atol=1e-2)


@Step
def _branching(theta, state, day, layout):
    if day[RESIDUAL] < 0:
        return theta[0]
    return theta[1]


@pytest.mark.parametrize("part", ["step", "evidence"])
def test_a_step_that_branches_is_run_lane_by_lane(part):
    model = replace(fit_days(ModelSpec(), gapped_days(3, 300)[0]).fitted.model, **{part: _branching})
    assert slopes_for(model_likelihood(model, DENSITIES["normal"]), model, 6, 300).step == 0
