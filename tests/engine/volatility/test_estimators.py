import numpy as np
import pytest

from rangerisk.evaluation.simulation import simulate_bars
from rangerisk.volatility.days import Days
from rangerisk.volatility.estimators import daily_variance, implied_variance
from support.histories import gapped_days
from support.recursions import parkinson

SIGMA = 0.01
EFFICIENCIES = {
    "squared-return": 1.0,
    "parkinson": 4.9,
    "garman-klass": 7.4,
    "garman-klass-precise": 7.4,
    "rogers-satchell": 6.0,
    "meilijson": 7.7,
}


@pytest.fixture(scope="module")
def brownian():
    sigma = np.full((400, 1001), SIGMA)
    return Days.from_bars(simulate_bars(np.random.default_rng(1), sigma, np.arange(1001)))


@pytest.mark.parametrize("proxy", EFFICIENCIES)
def test_unbiased_with_the_published_efficiency(brownian, proxy):
    estimates = daily_variance(proxy, brownian) / SIGMA**2
    assert estimates.mean() == pytest.approx(1, abs=0.005)
    assert 2 / estimates.var() == pytest.approx(EFFICIENCIES[proxy], rel=0.02)


def test_yang_zhang_follows_its_formula():
    days = gapped_days(1, 30)[0]
    week = days[10:15]
    weight = 0.34 / (1.34 + 6 / 4)
    session = np.mean(week.high * (week.high - week.close) + week.low * (week.low - week.close))
    expected = week.jump.var(ddof=1) + weight * week.close.var(ddof=1) + (1 - weight) * session
    assert daily_variance("yang-zhang", days)[14] == pytest.approx(expected, rel=1e-9)


def test_the_jump_form_adds_the_squared_gap():
    days = gapped_days(2, 30)
    np.testing.assert_allclose(daily_variance("parkinson-jump", days), parkinson(days) + days.jump**2)
    np.testing.assert_allclose(daily_variance("overnight", days), days.jump**2)


def test_parkinson_stands_in_on_days_without_ticks():
    days = gapped_days(3, 9)[0]
    expected = [parkinson(days)[0], *days.realized[1:7], parkinson(days)[7], days.realized[8]]
    np.testing.assert_allclose(daily_variance("realized", days), expected)


def test_an_index_of_16_is_about_one_percent_a_day():
    assert implied_variance([15.8745])[0] == pytest.approx(1e-4, rel=1e-4)
