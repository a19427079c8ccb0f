"""Each compiled kernel against a plain version."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from arch.univariate import GeneralizedError, SkewStudent, StudentsT
from numba.core.codegen import get_host_cpu_features
from scipy.optimize import minimize

from rangerisk.evaluation.summary import fit_days
from rangerisk.jit import kernel
from rangerisk.risk.forecast import calibrate
from rangerisk.spec import ModelSpec
from rangerisk.volatility import densities
from rangerisk.volatility.fitting import lanes
from rangerisk.volatility.fitting.bounded import bounded_step
from rangerisk.volatility.fitting.inference import joint_likelihood, return_likelihood
from rangerisk.volatility.fitting.lanes import climb_pass, survey_pass
from rangerisk.volatility.models import MODELS
from rangerisk.volatility.recursion import run_from_start
from support.histories import gapped_days
from support.recursions import garman_klass, normal_loglik, parkinson, plain_variances

close_to = np.testing.assert_allclose


def params_of(fit):
    return {name: values[0] for name, values in fit.fitted.params().items()}


@pytest.mark.parametrize("mean", ["zero", "constant"])
@pytest.mark.parametrize("model", MODELS)
def test_published_parameters_give_the_variances_and_the_likelihood(model, mean):
    days = gapped_days(4, 600)[0]
    fit = fit_days(ModelSpec(model=model, mean=mean), days)
    ours, params = fit.fitted.to_variance(fit.values)[0], params_of(fit)
    plain = plain_variances(model, params, days, ours[0])
    close_to(np.append(ours, fit.fitted.variance), plain, rtol=1e-9)
    residuals = days.jump + days.close - params.get("mu", 0)
    assert return_likelihood(fit).sum() == pytest.approx(normal_loglik(residuals, plain[:-1]), abs=1e-6)
    if mean == "zero" and model not in ("argarch", "argarch-har", "carr"):  # those are rescaled afterwards
        assert ours[0] == pytest.approx(np.mean(residuals**2), rel=1e-12)


def test_higher_orders():
    days = gapped_days(5, 600)[0]
    fit = fit_days(ModelSpec(p=2, q=3), days)
    p, start = params_of(fit), np.mean((days.jump + days.close) ** 2)
    proxies, path = [parkinson(days).mean(), *parkinson(days)], [start] * 3
    for t in range(600):
        news = p["alpha"] * proxies[t + 1] + p["alpha2"] * proxies[t]
        path.append(p["omega"] + news + p["beta"] * path[-1] + p["beta2"] * path[-2] + p["beta3"] * path[-3])
    assert p["alpha2"] + p["beta2"] + p["beta3"] > 0.01
    close_to(fit.fitted.to_variance(fit.values)[0], path[2:-1], rtol=1e-9)
    assert return_likelihood(fit).sum() >= return_likelihood(fit_days(ModelSpec(), days)).sum()


def test_the_joint_likelihood_is_bivariate_normal():
    from scipy.stats import multivariate_normal

    days = gapped_days(6, 400)[0]
    fit = fit_days(ModelSpec(model="lve-rgarch"), days)
    p, variance = params_of(fit), fit.fitted.to_variance(fit.values)[0]
    pairs = [(days.jump + days.close) / variance**0.5, np.log(garman_klass(days) / variance) - p["k"]]
    cross = p["rho"] * p["nu"] ** 0.5
    plain = multivariate_normal(cov=[[1, cross], [cross, p["nu"]]]).logpdf(np.transpose(pairs))
    assert joint_likelihood(fit) == pytest.approx(np.sum(plain - np.log(variance) / 2), abs=1e-6)


@pytest.mark.parametrize("model", ["rgarch", "garch", "gjr", "argarch"])
def test_the_short_cut_for_whole_days_changes_no_bit(model):
    fit = fit_days(ModelSpec(model=model), gapped_days(7, 300)[0])
    # A partial last day sends the whole row through the general kernel.
    partial = np.arange(300)[None] == 299
    general = run_from_start(fit.fitted.model, fit.fitted.theta, fit.scaled, partial)[0]
    assert np.array_equal(general[:, :-1], fit.values)


@pytest.mark.parametrize(
    ("density", "peer", "shape"),
    [
        (densities.STUDENT, StudentsT(), [5.5]),
        (densities.STUDENT, SkewStudent(), [4.5, -0.3]),
        (densities.GED, GeneralizedError(), [1.3]),
    ],
)
def test_densities_match_arch(density, peer, shape):
    z, pair = np.linspace(-6, 6, 25), (*shape, 0.0)[:2]
    constants = densities.density_constants(density, *pair)
    ours = [densities.log_density(value, density, *pair, constants) for value in z]
    close_to(ours, peer.loglikelihood(np.array(shape), z, np.ones(25), individual=True), rtol=1e-10)


@kernel()
def _survey(columns, rows, point, lower, out):
    survey_pass(columns, rows, point, lower, 1e-4, out)


@kernel()
def _climb(columns, rows, point, lower, out):
    climb_pass(columns, rows, point, lower, 1e-4, out)


def _plain_path(columns, point):
    path = [1.0]
    for terms in columns[1:, :-1].T:
        path.append(point[0] + point[1:-1] @ terms + point[-1] * path[-1])
    return np.array(path)


def _slopes(function, point, step):
    return np.array(
        [function(point + move) - function(point - move) for move in np.eye(len(point)) * step]
    ) / (2 * step)


@pytest.mark.parametrize("terms", [1, 2, 3])
@pytest.mark.parametrize("survey", [True, False])
def test_a_vector_pass_gives_likelihood_score_and_information(survey, terms):
    rng, size = np.random.default_rng(terms), terms + 2
    count, kind = (lanes.SURVEY_LANES, np.float32) if survey else (lanes.CLIMB_LANES, np.float64)
    windows = rng.chisquare(2, (count, terms + 1, 103)) / 2
    points = np.vstack([rng.uniform(0.03, 0.1, (terms + 1, count)), rng.uniform(0.5, 0.8, count)])
    out = np.zeros((lanes.SCORE + size * (size + 2), count), kind)
    free, tolerance = (size - 1, 1e-3) if survey else (size, 1e-5)
    rows = rng.permutation(count)
    shown = windows[rows[: lanes.SURVEY_WINDOWS]].transpose(1, 2, 0) if survey else windows
    (_survey if survey else _climb)(shown.astype(kind, "C"), rows, points.astype(kind), (0.0,) * free, out)
    upper = np.triu_indices(free)
    for lane in range(count):
        columns = windows[rows[lane % lanes.SURVEY_WINDOWS if survey else lane]]
        point, sums = points[:, lane], out[:, lane]

        def height(at, columns=columns):
            path = _plain_path(columns, at)
            return -np.sum(np.log(path) + columns[0] / path)

        relative = _slopes(lambda at, columns=columns: np.log(_plain_path(columns, at)), point, 1e-6)
        score, fisher, excess = np.split(sums[lanes.SCORE :], [free, free + len(upper[0])])
        logs = np.log(sums[lanes.MANTISSA]) + sums[lanes.EXPONENT] * np.log(2)
        close_to(-sums[lanes.RATIO_SUM] - logs, height(point), rtol=tolerance / 100)
        close_to(score, _slopes(height, point, 1e-6)[:free], rtol=tolerance)
        close_to(fisher, (relative @ relative.T)[upper], rtol=tolerance)
        if not survey:
            observed = -_slopes(lambda at: _slopes(height, at, 1e-5), point, 1e-5)
            close_to(fisher + excess[: len(fisher)], observed[upper], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.skipif(lanes.SURVEY_WINDOWS == 1, reason="this processor has only the narrower vectors")
def test_narrower_vectors_change_no_bit():
    days = gapped_days(13, 750, rows=21)
    days.jump[::4, 400] = 0.5
    script = """
import pickle, sys
from rangerisk.risk.forecast import calibrate
from rangerisk.volatility.fitting.lanes import CLIMB_LANES
pickle.dump((CLIMB_LANES, calibrate(*pickle.load(sys.stdin.buffer))[0].matrix), sys.stdout.buffer)
"""
    narrow = os.environ | {"NUMBA_CPU_FEATURES": get_host_cpu_features().replace("+avx512", "-avx512")}
    given = pickle.dumps((ModelSpec(), days))
    done = subprocess.run(
        [sys.executable, "-c", script], input=given, env=narrow, capture_output=True, check=True
    )
    count, matrix = pickle.loads(done.stdout)
    assert count < lanes.CLIMB_LANES
    assert np.array_equal(matrix, calibrate(ModelSpec(), days)[0].matrix)


def test_the_bounded_step_solves_its_quadratic_programme():
    rng = np.random.default_rng(8)
    for size in [2, 3, 4, 5] * 15:
        root, score = rng.normal(size=(size + 2, size)), rng.normal(0, 3, size)
        curvature, point = root.T @ root, rng.choice([0.0, 0.3, 1.0], size)
        step, work = np.empty(size), np.empty((size + 2, size))
        gain, _ = bounded_step(point, score, curvature, np.zeros(size), np.ones(size), step, work)
        best = minimize(
            lambda s, score, curvature: (s @ curvature @ s / 2 - score @ s, curvature @ s - score),
            np.zeros(size),
            args=(score, curvature),
            jac=True,
            bounds=np.column_stack([-point, 1 - point]),
            tol=1e-14,
        )
        assert gain == pytest.approx(-best.fun, abs=1e-8)
        close_to(step, best.x, atol=1e-4)


@pytest.mark.parametrize("model", ["garch", "gjr", "egarch", "std-garch", "astd-garch", "component"])
def test_the_outlook_is_the_mean_of_simulated_days(model):
    from dataclasses import replace

    from rangerisk.risk.forecast import Forecasts

    days = gapped_days(9, 750)
    forecasts, _ = calibrate(ModelSpec(model=model), days)
    paths = Forecasts(forecasts.spec, np.repeat(forecasts.matrix, 40_000, axis=0))
    rng, blank, means = np.random.default_rng(9), days[np.zeros(40_000, int), :1], []
    for _ in range(10):
        means.append(paths.variance.mean())
        moves = rng.standard_normal((40_000, 1)) * np.sqrt(paths.variance)[:, None]
        paths = paths.advance(replace(blank, jump=0 * moves, close=moves))
    close_to(forecasts.fitted.outlook(10)[0], means, rtol=0.006)
