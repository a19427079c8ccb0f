"""The papers' own figures. Their returns are in percent, so their omega is 10,000 times ours."""

from datetime import date

import numpy as np
import pytest

from rangerisk.evaluation.backtest import Plan, run_backtest
from rangerisk.evaluation.history import History
from rangerisk.evaluation.scores import score
from rangerisk.evaluation.simulation import simulate_bars, simulate_volatility
from rangerisk.evaluation.summary import summarize
from rangerisk.spec import ModelSpec
from support.histories import real

START, END = date(2008, 1, 1), date(2014, 12, 31)
# Skoczylas (2015), Table 2: omega, alpha, beta, and for the joint models rho, nu, k.
TABLE_2 = {
    ("WIG20", "garch"): (0.0156, 0.0697, 0.9242),
    ("DJI", "garch"): (0.0200, 0.1320, 0.8561),
    ("DAX", "garch"): (0.0266, 0.0849, 0.9035),
    ("EURUSD", "garch"): (0.0014, 0.0405, 0.9564),
    ("WIG20", "rgarch"): (0.0092, 0.1872, 0.8872),
    ("DJI", "rgarch"): (0.0013, 0.4624, 0.7109),
    ("DAX", "rgarch"): (0.0584, 0.4422, 0.6765),
    ("EURUSD", "rgarch"): (0.0015, 0.0914, 0.9072),
    ("WIG20", "lve-garch"): (0.0313, 0.0938, 0.8925, -0.1813, 0.5442, -0.8072),
    ("DJI", "lve-garch"): (0.0176, 0.0956, 0.8889, -0.1922, 0.7032, -0.7787),
    ("DAX", "lve-garch"): (0.0181, 0.0881, 0.9073, -0.2231, 0.6779, -0.7444),
    ("EURUSD", "lve-garch"): (0.0011, 0.0504, 0.9498, -0.0258, 0.4824, -0.3062),
    ("WIG20", "lve-rgarch"): (0.0290, 0.2826, 0.8225, -0.1773, 0.5193, -0.8016),
    ("DJI", "lve-rgarch"): (0.0146, 0.3938, 0.7308, -0.1904, 0.6254, -0.6969),
    ("DAX", "lve-rgarch"): (0.0327, 0.3850, 0.7308, -0.2370, 0.6034, -0.6789),
    ("EURUSD", "lve-rgarch"): (0.0005, 0.1139, 0.8914, -0.0187, 0.4678, -0.2745),
}
# Skoczylas (2015), Table 6: breaches of the normal 99% VaR, in percent.
TABLE_6 = {
    "garch": {"WIG20": 1.769, "DJI": 2.155, "DAX": 1.854},
    "rgarch": {"WIG20": 1.541, "DJI": 1.758, "DAX": 2.191},
}
# Fałdziński, Fiszeder and Molnár, Table 7: the S&P 500.
TABLE_7 = {
    "garch": {"alpha": 0.102, "beta": 0.878},
    "rgarch": {"alpha": 0.253, "beta": 0.789},
    "carr": {"alpha": 0.200, "beta": 0.774},
    "gjr": {"alpha": 0.0, "gamma": 0.175, "beta": 0.888},
    "egarch": {"alpha": 0.133, "gamma": -0.139, "beta": 0.977},
}


@pytest.mark.parametrize(("symbol", "model"), TABLE_2)
def test_skoczylas_table_2(symbol, model):
    spec = ModelSpec(model=model, proxy="garman-klass", mean="constant")
    result, paper = summarize(spec, real(symbol), START, END), list(TABLE_2[symbol, model])
    _, omega, *ours = result.params.values()
    if (symbol, model) == ("EURUSD", "lve-garch"):  # the one figure that docs/validation.md lists as a miss
        assert 0.012 < ours.pop() - paper.pop() < result.std_errors["k"] / 2
    tolerance = 0.012 if model.startswith("lve") else 0.002
    assert [1e4 * omega, *ours] == pytest.approx(paper, abs=tolerance)


@pytest.mark.parametrize("symbol", TABLE_6["garch"])
@pytest.mark.parametrize("model", TABLE_6)
def test_skoczylas_table_6(model, symbol):
    spec = ModelSpec(model=model, proxy="garman-klass", mean="constant", tail="normal")
    track = run_backtest(spec, real(symbol), Plan(start=START, end=END))
    assert 100 * score(track).breach_rate == pytest.approx(TABLE_6[model][symbol], abs=0.15)


@pytest.mark.parametrize("model", TABLE_7)
def test_faldzinski_table_7(model):
    spec = ModelSpec(model=model, mean="constant", returns="open-to-close")
    params = summarize(spec, real("SPX"), date(2003, 1, 2), date(2017, 3, 31)).params
    assert {name: params[name] for name in TABLE_7[model]} == pytest.approx(TABLE_7[model], abs=0.01)


@pytest.mark.parametrize("window", [300, 600])
def test_molnar_table_11_the_range_cuts_the_error_against_the_true_variance(window):
    rng = np.random.default_rng(13)
    sigma = simulate_volatility(rng, 1, 40_000)
    history = History.from_bars(
        "SV", simulate_bars(rng, sigma, np.arange(40_000))[0], benchmark=sigma[0] ** 2
    )
    garch, rgarch = (
        score(
            run_backtest(
                ModelSpec(model=model, window=window), history, Plan(refit_every=10, against="truth")
            )
        )
        for model in ("garch", "rgarch")
    )
    assert rgarch.rmse < 0.88 * garch.rmse
