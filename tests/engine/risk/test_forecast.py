"""The interface that the live engine calls, for every model."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from rangerisk.errors import InputError
from rangerisk.risk.forecast import CONTEXT_DAYS, Forecasts, calibrate, warm_up
from rangerisk.spec import PROXIES, TAILS, ModelSpec
from rangerisk.volatility.inputs import read_inputs
from rangerisk.volatility.model import model_for
from rangerisk.volatility.models import MODELS
from support.histories import copied, gapped_days, shipped
from support.recursions import parkinson, plain_variances

SPECS = [
    *(ModelSpec(model=model, horizons=(1, 5, 10)) for model in MODELS),
    *(ModelSpec(model=model, mean="constant", distribution="student-t") for model in MODELS),
    *(ModelSpec(proxy=proxy) for proxy in PROXIES),
    *(ModelSpec(tail=tail, returns="open-to-close", distribution="ged") for tail in TAILS),
    ModelSpec(model="garch-x", proxy="external", horizons=(1, 10)),
    ModelSpec(p=2, q=2, horizons=(1, 10)),
]
every_spec = pytest.mark.parametrize(
    "spec", SPECS, ids=lambda s: f"{s.model}-{s.proxy}-{s.tail}-{s.distribution}-{len(s.horizons)}-{s.p}"
)
DAYS = gapped_days(20, 430, rows=6)


def calibrated(spec, days):
    forecasts, failures = calibrate(spec, days)
    assert not any(failures)
    return forecasts


def with_last(days, **values):
    days = copied(days)
    for name, value in values.items():
        getattr(days, name)[:, -1] = value
    return days


@every_spec
def test_a_row_is_the_same_to_the_bit_in_any_batch(spec):
    together = calibrated(spec, DAYS[:, :400]).advance(DAYS, 30)
    for rows in ([4], [5, 0, 2]):
        apart = calibrated(spec, DAYS[rows, :400]).advance(DAYS[rows], 30)
        assert np.array_equal(apart.matrix, together.matrix[rows])
        assert np.array_equal(apart.quantiles(), together.quantiles()[rows])


@every_spec
def test_streamed_closes_equal_the_batch_filter(spec):
    days = DAYS[:2]
    streamed = fitted = calibrated(spec, days[:, :400])
    inputs = read_inputs(spec, model_for(spec), days)
    batch = fitted.fitted.filter(inputs)
    if fitted.overlay:
        overlaid = fitted.overlay.filter(fitted.fitted, inputs, days.dates, batch[:, :-1])
        batch = np.column_stack([overlaid, fitted.advance(days, 30).variance])
    for day in range(400, 430):
        stored = Forecasts(spec, np.frombuffer(streamed.matrix.tobytes()).reshape(2, -1))
        streamed = stored.advance(days[:, day - CONTEXT_DAYS : day + 1])
        assert np.array_equal(streamed.variance, batch[:, day + 1])
    assert streamed.params() == fitted.params()


@pytest.mark.parametrize("model", MODELS)
def test_every_model_gives_sound_levels_at_every_horizon(model):
    spec, days = ModelSpec(model=model, horizons=(1, 5, 10)), shipped("sp500").days[None, 1000:1750]
    warm_up(spec)
    forecasts = calibrated(spec, days)
    reach = forecasts.quantiles()[0] * [-1, -1, 1, 1]
    assert (np.diff(reach, axis=0) > 0).all() and (np.diff(reach, axis=1) > 0).all()
    assert (reach[..., 1::2] > reach[..., ::2]).all()
    recent = np.sqrt(np.mean((days.jump + days.close)[0, -30:] ** 2))
    assert 0.7 < np.sqrt(forecasts.variance[0]) / recent < 1.5
    assert 2.2 < reach[2, 2, 0] / reach[0, 2, 0] < 5.5
    one_day = calibrated(replace(spec, horizons=(1,)), days)
    assert np.array_equal(one_day.quantiles()[:, 0], forecasts.quantiles()[:, 0])


@pytest.mark.parametrize("model", ["rgarch", "gjr"])
def test_ten_days_match_a_plain_bootstrap_of_the_recursion(model):
    days = shipped("sp500").days[1750:2500]  # it ends in a crisis, far from the square root of time
    forecasts = calibrated(ModelSpec(model=model, horizons=(1, 10), confidences=(0.99,)), days[None])
    p, returns = forecasts.params()[0], days.jump + days.close
    path = plain_variances(model, p, days, np.mean(returns**2))
    shocks, ranges = returns / np.sqrt(path[:-1]), parkinson(days) / path[:-1]
    rng, variance, total = np.random.default_rng(1), path[-1], 0.0
    for drawn in rng.integers(0, 750, (10, 400_000)):
        z = shocks[drawn] - shocks.mean()
        total = total + z * np.sqrt(variance)
        news = p["alpha"] * ranges[drawn] if model == "rgarch" else (p["alpha"] + p["gamma"] * (z < 0)) * z**2
        variance = p["omega"] + (news + p["beta"]) * variance
    low, high = np.quantile(total, [0.01, 0.99])
    plain = low, total[total < low].mean(), high, total[total > high].mean()
    np.testing.assert_allclose(forecasts.quantiles()[0, 1, 0], plain, rtol=0.07)


@pytest.mark.parametrize("model", ["rgarch", "argarch", "garch", "ewma", "astd-garch", "component"])
def test_one_crash_in_the_window_leaves_every_horizon_a_number(model):
    days = with_last(DAYS[:1], close=-0.55, low=-0.6)
    quantiles = calibrated(ModelSpec(model=model, horizons=(1, 10, 250)), days).quantiles()
    assert np.abs(quantiles).max() < np.log(np.finfo(float).max)  # a short position's loss is exp(q) - 1


def test_a_fitted_drift_does_not_move_the_var():
    spec = ModelSpec(mean="constant", tail="normal", confidences=(0.99,))
    forecasts = calibrated(spec, replace(DAYS, jump=DAYS.jump + 0.003))
    assert (forecasts.fitted.mean > 0.001).all()
    np.testing.assert_allclose(
        forecasts.quantiles()[:, 0, 0, 0], -2.326348 * forecasts.variance**0.5, rtol=1e-6
    )


def test_each_row_fails_alone_with_its_reason():
    days = copied(DAYS)
    days.jump[0], days.close[0] = 0.0, 0.0
    days.close[2, 7] = np.nan
    days.high[3], days.low[3], days.jump[3] = 0.0, 0.0, 0.0
    days.jump[4, 3:] = 1e-17 - days.close[4, 3:]  # the close stands still, but for rounding
    forecasts, failures = calibrate(ModelSpec(), days)
    for row, cause in ((0, "are flat"), (2, "not finite"), (3, "zero on every day"), (4, "nearly flat")):
        assert cause in failures[row]
        assert np.isnan(forecasts.matrix[row]).all()
    assert np.array_equal(forecasts.matrix[[1, 5]], calibrated(ModelSpec(), DAYS[[1, 5]]).matrix)


def test_ewma_needs_twenty_days():
    assert "only 19 days" in calibrate(ModelSpec(model="ewma"), DAYS[:1, :19])[1][0]
    forecasts, days = calibrated(ModelSpec(model="ewma"), DAYS[:1, :20]), DAYS[0, :20]
    weights = {"omega": 0, "alpha": 0.06, "beta": 0.94}
    plain = plain_variances("ewma", weights, days, np.mean((days.jump + days.close) ** 2))
    assert forecasts.variance[0] == pytest.approx(plain[-1])


@pytest.mark.parametrize("model", MODELS)
def test_a_partial_day_never_lowers_the_variance(model):
    before = calibrated(ModelSpec(model=model), DAYS[:2, :-1])
    quiet = with_last(DAYS[:2], jump=0, high=1e-4, low=0, close=0)
    assert (before.advance(quiet).variance < before.variance).any()
    assert (before.advance(with_last(quiet, partial=True)).variance >= before.variance).all()


def test_a_partial_range_is_raised_to_the_trailing_mean():
    days, spec = with_last(DAYS, high=1e-4, low=0, partial=True), ModelSpec()
    proxy = read_inputs(spec, model_for(spec), days).series[:, 1, -1]
    np.testing.assert_allclose(proxy, parkinson(days[:, -21:-1]).mean(axis=1))


def test_an_outside_series_is_carried_over_a_holiday_but_not_for_ever():
    spec, days = ModelSpec(proxy="external"), copied(DAYS[:1])
    before = calibrated(spec, days[:, :-1])
    repeated = before.advance(with_last(days, external=days.external[0, -2]))
    assert before.advance(with_last(days, external=np.nan)).variance == repeated.variance
    days.external[:, -7:] = np.nan
    assert "no value on the last day" in before.advance(days).notes()[0]
    assert "days with no value" in calibrate(spec, days)[1][0]


def test_a_crash_overnight_cannot_empty_garch_x():
    before = calibrated(ModelSpec(model="garch-x"), shipped("sp500").days[None, 1750:2500])
    p = before.params()[0]
    jump = -9.9 * before.variance[0] ** 0.5  # any more, and the rule for extreme days raises it
    after = before.advance(with_last(DAYS[:1], jump=jump, high=-jump / 9, low=0, close=0))
    assert p["alpha"] < -0.01
    assert after.variance == pytest.approx((p["omega"] + p["beta"] * before.variance) / 2)
    assert after.notes() == ["the variance is held at its floor"]


def test_a_rally_cannot_empty_egarch():
    days = shipped("sp500").days[None, 4030:4780]
    before = calibrated(ModelSpec(model="egarch"), days)
    assert before.params()[0]["alpha"] + before.params()[0]["gamma"] < 0
    rally = replace(days, jump=0 * days.jump, close=np.full(days.shape, 0.008))
    leap, p = before.advance(with_last(rally, close=9.9 * before.variance[0] ** 0.5)), before.params()[0]
    assert leap.variance == pytest.approx(np.exp(p["omega"]) * before.variance ** p["beta"] / 2)
    after = before.advance(rally, 40)
    assert after.variance == pytest.approx(0.05 * np.mean((days.jump + days.close) ** 2))
    assert after.notes() == ["the variance is held at its floor"]


@pytest.mark.parametrize("mean", ["zero", "constant"])
@pytest.mark.parametrize(("model", "proxy"), [("argarch", None), ("garch-x", "overnight")])
@pytest.mark.parametrize("size", [0.0, 1e-3])
def test_opens_that_are_nearly_the_last_close_earn_gaps_no_wild_weight(model, proxy, size, mean):
    stale = replace(DAYS, jump=size * DAYS.jump)
    before = calibrated(ModelSpec(model=model, proxy=proxy, mean=mean), stale)
    after = before.advance(with_last(stale, jump=-0.03))
    assert (np.sqrt(after.variance) < 0.06).all()


def test_threads_give_the_same_rows():
    spec = ModelSpec(model="argarch", mean="constant", tail="skew-t", horizons=(1, 5))
    with ThreadPoolExecutor(6) as pool:
        rows = list(pool.map(lambda row: calibrated(spec, DAYS[[row]]).matrix, range(6)))
    assert np.array_equal(np.vstack(rows), calibrated(spec, DAYS).matrix)


def test_the_default_model_loads_neither_pandas_nor_scipys_solvers():
    script = (
        "import sys; from rangerisk.risk.forecast import ModelSpec, warm_up; warm_up(ModelSpec());"
        "print(*{'pandas', 'scipy.special', 'scipy.optimize', 'scipy.stats'} & set(sys.modules), end='')"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == ""


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"model": "figarch"}, "unknown model"),
        ({"proxy": "range"}, "unknown proxy"),
        ({"confidences": (99,)}, "such as 0.99"),
        ({"confidences": (float("nan"),)}, "such as 0.99"),
        ({"horizons": (0,)}, "horizon"),
        ({"window": 5}, "window"),
        ({"model": "gjr", "p": 2}, "take orders"),
    ],
)
def test_a_bad_choice_is_named(choice, cause):
    with pytest.raises(InputError, match=cause):
        model_for(ModelSpec(**choice))
