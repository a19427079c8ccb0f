"""Fits against the arch package, scipy and plain formulas."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from arch import arch_model
from scipy import stats
from scipy.optimize import minimize
from scipy.signal import lfilter
from statsmodels.stats.diagnostic import acorr_ljungbox

from rangerisk.evaluation.history import History
from rangerisk.evaluation.summary import fit_days, summarize
from rangerisk.risk.forecast import calibrate
from rangerisk.spec import ModelSpec
from rangerisk.volatility.fitting.inference import standard_errors
from rangerisk.volatility.models import MODELS
from support.histories import gapped_bars, gapped_days, real, shipped
from support.recursions import garman_klass, normal_loglik, parkinson, plain_variances

ARCH_MODELS = {"garch": {}, "gjr": {"o": 1}, "egarch": {"vol": "EGARCH", "o": 1}}
ARCH_NAMES = {"mu": "mu", "alpha": "alpha[1]", "gamma": "gamma[1]", "beta": "beta[1]", "shape": "nu"}


def linear_path(first, omega, news, beta):
    return lfilter([1], [1, -beta], np.append(first, omega + news[:-1]))


def windows_of(history, step):
    return history.days[np.arange(0, len(history.day) - 750, step)[:, None] + np.arange(750)]


def assert_no_worse_than_arch(days):
    spec = ModelSpec(model="garch")
    for row, returns in enumerate(100 * (days.jump + days.close)):
        ours = {name: values[0] for name, values in fit_days(spec, days[row]).fitted.params().items()}
        start = np.mean(returns**2)
        theirs = arch_model(returns, mean="Zero", rescale=False).fit(disp="off", backcast=start).params
        own, peer = (
            normal_loglik(returns, linear_path(start, omega, alpha * returns**2, beta))
            for omega, alpha, beta in ((1e4 * ours["omega"], ours["alpha"], ours["beta"]), theirs)
        )
        assert own > peer - 0.05


@pytest.mark.parametrize("name", ["sp500", "nasdaq"])
def test_the_likelihood_is_no_worse_than_archs(name):
    assert_no_worse_than_arch(windows_of(shipped(name), 80))


@pytest.mark.parametrize("symbol", ["NFLX", "MRK", "F", "BTCUSD", "EURPLN", "IBM"])
def test_nor_on_series_whose_likelihood_has_several_peaks(symbol):
    assert_no_worse_than_arch(windows_of(real(symbol), 100))


@pytest.mark.parametrize("model", ["rgarch", "argarch", "carr"])
def test_scipy_finds_no_better_range_model(model):
    days = windows_of(shipped("nasdaq"), 700)
    for row, params in enumerate(calibrate(ModelSpec(model=model), days)[0].params()):
        one = days[row]
        returns = one.jump + one.close
        target, terms = {
            "rgarch": (returns**2, [parkinson(one)]),
            "carr": (one.high - one.low, [one.high - one.low]),
            "argarch": (
                parkinson(one) + one.jump**2,
                [garman_klass(one), one.jump**2, np.minimum(returns, 0) ** 2],
            ),
        }[model]
        unit = target.mean() if model == "carr" else np.mean(returns**2)
        target, terms = target / target.mean(), np.array(terms) / unit

        def loss(x, target=target, terms=terms):
            path = linear_path(1.0, x[0], x[1:-1] @ terms, x[-1])
            return np.sum(np.log(path) + target / path) / 2

        ours = np.array([params["omega"] / unit, *list(params.values())[1 : len(terms) + 2]])
        if model == "argarch":  # undo the rescaling that follows the fit
            ours[:-1] /= fit_days(ModelSpec(model=model), one).fitted.units.gain
        bounds = [(1e-8, 2), *[(0, 2)] * len(terms), (0, 0.9999)]
        starts = ([0.1, *[0.1] * len(terms), beta] for beta in (0.3, 0.8))
        best = min(minimize(loss, start, bounds=bounds).fun for start in starts)
        assert loss(ours) == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("distribution", ["normal", "student-t", "ged"])
@pytest.mark.parametrize("model", ARCH_MODELS)
def test_estimates_and_robust_errors_agree_with_arch(model, distribution):
    history = shipped("nasdaq")
    returns = 100 * (history.days.jump + history.days.close)
    ours = summarize(ModelSpec(model=model, mean="constant", distribution=distribution), history)
    peer = arch_model(returns, dist=distribution.replace("student-", ""), **ARCH_MODELS[model])
    theirs = peer.fit(disp="off", backcast=returns.var())
    assert ours.loglik - len(returns) * np.log(100) == pytest.approx(theirs.loglikelihood, abs=0.1)
    assert ours.aic + 2 * len(returns) * np.log(100) == pytest.approx(theirs.aic, abs=0.2)
    for name in ours.params.keys() & ARCH_NAMES:
        unit, error = 100 if name == "mu" else 1, theirs.std_err[ARCH_NAMES[name]]
        # |z| gives egarch a kink at every return, and so a ridge of peaks in mu that are all but level.
        near = error / (10 if (model, name) == ("egarch", "mu") else 20)
        assert unit * ours.params[name] == pytest.approx(theirs.params[ARCH_NAMES[name]], abs=near)
        if name != "mu" or (model, distribution) == ("garch", "normal"):  # arch differentiates across kinks
            assert unit * ours.std_errors[name] == pytest.approx(error, rel=0.05)
    ahead = theirs.forecast(horizon=1 if model == "egarch" else 10).variance.to_numpy()[-1]
    for day, variance in ours.variance_forecasts.items():
        assert day > len(ahead) or 1e4 * variance == pytest.approx(ahead[day - 1], rel=0.005)


@pytest.mark.parametrize("model", ["rgarch", "argarch"])
@pytest.mark.slow
def test_robust_errors_match_the_spread_between_markets(model):
    days = gapped_days(10, 2500, rows=100)
    fits = [fit_days(ModelSpec(model=model), days[row]) for row in range(100)]
    errors = [standard_errors(fit) for fit in fits]
    for name in ("alpha", "beta"):
        spread = np.std([fit.fitted.params()[name][0] for fit in fits])
        assert np.mean([error[name] for error in errors]) == pytest.approx(spread, rel=0.2)


def test_diagnostics_match_their_definitions():
    history = shipped("sp500")
    result, days = summarize(ModelSpec(), history), history.days
    p, returns = result.params, days.jump + days.close
    path = plain_variances("rgarch", p, days, np.mean(returns**2))
    standardized = returns / np.sqrt(path[:-1])
    persistence = p["alpha"] * parkinson(days).mean() / np.mean(returns**2) + p["beta"]
    level = p["omega"] / (1 - persistence)
    assert p["alpha"] + p["beta"] > 1 > persistence == pytest.approx(result.persistence)
    assert result.unconditional_variance == pytest.approx(level)
    assert result.variance_forecasts[10] == pytest.approx(level + persistence**9 * (path[-1] - level))
    box = acorr_ljungbox(standardized**2, [10]).iloc[0].tolist()
    assert [result.ljung_box, result.ljung_box_p] == pytest.approx(box, rel=1e-6, abs=0)
    shape = list(stats.jarque_bera(standardized))
    assert [result.jarque_bera, result.jarque_bera_p] == pytest.approx(shape, rel=1e-6, abs=0)
    assert result.p_values["omega"] == pytest.approx(
        2 * stats.norm.sf(p["omega"] / result.std_errors["omega"])
    )


def test_what_is_fixed_or_on_a_bound_has_no_error():
    history = shipped("sp500")
    fixed = summarize(ModelSpec(model="ewma"), history)
    assert set(fixed.std_errors.values()) == {None}
    assert fixed.unconditional_variance is None
    bound = summarize(ModelSpec(model="gjr"), history, start=date(2003, 1, 1))
    assert (bound.params["alpha"], bound.std_errors["alpha"]) == (0, None)
    assert bound.p_values["gamma"] < 1e-6


@pytest.mark.parametrize("model", MODELS)
def test_percent_and_decimal_returns_give_the_same_model(model):
    days = gapped_days(11, 750)
    percent = replace(days, **{name: 100 * getattr(days, name) for name in ("jump", "high", "low", "close")})
    small, large = (calibrate(ModelSpec(model=model), one)[0] for one in (days, percent))
    for name in ("alpha", "beta"):
        assert large.params()[0][name] == pytest.approx(small.params()[0][name], abs=1e-4)
    np.testing.assert_allclose(large.quantiles(), 100 * small.quantiles(), rtol=1e-4)


def test_open_to_close_leaves_the_night_out():
    bars = gapped_bars(12, 500)
    result = summarize(ModelSpec(model="garch", returns="open-to-close"), History.from_bars("A", bars))
    returns, p = np.log(bars["close"] / bars["open"])[1:], result.params
    path = linear_path(np.mean(returns**2), p["omega"], p["alpha"] * returns**2, p["beta"])
    assert result.loglik == pytest.approx(normal_loglik(returns, path))
