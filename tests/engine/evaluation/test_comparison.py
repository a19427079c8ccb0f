from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from rangerisk.evaluation.backtest import Plan
from rangerisk.evaluation.comparison import compare_models, high_quantile_slope, joint_tests, positive_mean_p
from rangerisk.evaluation.history import History
from rangerisk.spec import ModelSpec
from support.histories import copied, gapped_bars, shipped


def test_the_mean_is_tested_with_newey_and_wests_error():
    noise = np.random.default_rng(1).normal(size=501)
    series = 0.1 + noise[1:] + 0.8 * noise[:-1]
    centred = series - series.mean()
    spread = centred @ centred + 2 * sum((1 - k / 6) * centred[k:] @ centred[:-k] for k in range(1, 6))
    assert positive_mean_p(series) == pytest.approx(stats.norm.sf(series.sum() / spread**0.5))
    assert positive_mean_p(np.zeros(100)) is None


def test_joint_tests_single_out_the_worse_model_in_any_unit():
    losses = np.random.default_rng(2).normal(5, 1, (400, 3))
    losses += [0.0, 0.01, 0.5] - losses.mean(axis=0)
    spa, mcs = joint_tests(losses[:, [2, 0, 1, 0]])
    assert spa[0] < 0.01 and min(spa[1:]) > 0.3
    assert mcs[0] < 0.01 and mcs[2] > 0.5 and mcs[1] == mcs[3] == 1
    assert joint_tests(1e-10 * losses[:, [2, 0, 1, 0]]) == (spa, mcs)


def test_the_quantile_regression_finds_a_known_slope():
    rng = np.random.default_rng(3)
    lagged = 1e-4 * rng.uniform(0.2, 3, 20_000)
    slope, p = high_quantile_slope(2e-4 * lagged * rng.normal(size=20_000), lagged)
    assert slope == pytest.approx(2e-4 * stats.norm.ppf(0.9), rel=0.06)
    assert p < 1e-6


@pytest.mark.slow
def test_the_range_wins_on_the_sp500():
    specs = {name: ModelSpec(model=name) for name in ("garch", "ewma", "rgarch")}
    entries, left_out = compare_models(specs, shipped("sp500"), Plan(refit_every=50), "qlike")
    best, garch, _ = standings = [entry.standing for entry in entries]
    assert not left_out
    assert [(s.label, s.rank, s.in_mcs) for s in standings] == [
        ("rgarch", 1, True),
        ("garch", 2, False),
        ("ewma", 3, False),
    ]
    assert best.diebold_mariano_p < 0.01 and best.rivers_vuong_p < 0.01 and best.spa_p > 0.1 > garch.spa_p
    assert standings[2].diebold_mariano_p > 0.5 > garch.gain_percent == 0 > standings[2].gain_percent
    assert best.mean_loss == pytest.approx(entries[0].result.qlike)


def test_models_are_scored_on_the_same_days_and_one_that_fails_is_left_out():
    history = History.from_bars("A", gapped_bars(4, 501))
    days = copied(history.days)
    days.external[30:] = (days.high - days.low)[30:] ** 2
    days.realized[:] = 0
    specs = {
        "garch": ModelSpec(model="garch", window=300),
        "late": ModelSpec(proxy="external", window=300),
        "never": ModelSpec(proxy="realized", window=300),
    }
    entries, left_out = compare_models(specs, replace(history, days=days), Plan(refit_every=10), "mse")
    assert [entry.result.days for entry in entries] == [170, 170]
    assert left_out[0].startswith("never is left out")
    by_label = {entry.standing.label: entry for entry in entries}
    gain = 100 * (1 - by_label["late"].result.mse / by_label["garch"].result.mse)
    assert by_label["late"].standing.gain_percent == pytest.approx(gain)
