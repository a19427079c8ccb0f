import numpy as np
import pytest
from arch.univariate import backtest as peer
from scipy import stats

from rangerisk.evaluation import coverage


def breach_patterns():
    rng = np.random.default_rng(1)
    for rate in (0.004, 0.01, 0.03):
        breached = rng.random(1500) < rate
        yield breached
        yield breached | np.roll(breached, 1) & (rng.random(1500) < 0.3)
    yield np.zeros(300, bool)
    yield np.arange(300) == 299


@pytest.mark.parametrize("breached", list(breach_patterns()))
def test_the_tests_agree_with_arch(breached):
    returns, var = np.where(breached, -2.0, 0.0), np.ones(len(breached))
    assert np.array_equal(peer.var_exceptions(returns, var), breached)
    assert coverage.kupiec_p(breached, 0.01) == pytest.approx(peer.kupiec_pof(returns, var, 0.01).pval)
    alone = peer.christoffersen_independence(returns, var)
    assert coverage.independence_p(breached) == pytest.approx(alone.pval)
    both = peer.christoffersen_conditional_coverage(returns, var, 0.01)
    assert coverage.christoffersen_p(breached, 0.01) == pytest.approx(both.pval)
    light = peer.traffic_light(returns, var)
    assert coverage.traffic_light(int(breached[-250:].sum()), 250, 0.01) == light.zone


def test_the_zones_are_those_of_the_basel_table():
    zones = [coverage.traffic_light(breaches, 250, 0.01) for breaches in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert coverage.traffic_light(0, 2, 0.01) == "green"


def test_the_es_test_holds_its_size_and_catches_a_light_tail():
    rng, law = np.random.default_rng(2), stats.t(5)
    quantile = law.ppf(0.99)
    shortfall = law.expect(lb=quantile, conditional=True)
    losses = law.isf(0.01 * rng.random((300, 50)))

    def rejected(forecast):
        return np.mean([coverage.shortfall_p(row - forecast) < 0.05 for row in losses])

    assert 0.015 < rejected(shortfall) < 0.08
    assert rejected(quantile * 1.146) > 0.9  # the normal's ratio of ES to VaR
    assert coverage.shortfall_p(np.array([1.0, 2.0])) is None
