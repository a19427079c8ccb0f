import numpy as np
import pytest

from rangerisk.evaluation.simulation import Shock, simulate_bars, simulate_ticks, simulate_volatility

OPEN, CLOSE = 1_600_000_000 * 10**9, 1_600_023_400 * 10**9


def test_log_volatility_is_the_papers_autoregression():
    level = np.log(simulate_volatility(np.random.default_rng(1), 400, 1000, 0.02) / 0.02)
    slope, intercept = np.polyfit(level[:, :-1].ravel(), level[:, 1:].ravel(), 1)
    assert (slope, intercept) == pytest.approx((0.985, 0), abs=0.001)
    assert np.std(level[:, 1:] - 0.985 * level[:, :-1]) == pytest.approx(0.75 / 257**0.5, rel=0.01)
    assert level[:, 0].std() == pytest.approx(level.std(), rel=0.1)


def test_bars_are_sound_and_have_no_gaps():
    bars = simulate_bars(np.random.default_rng(2), np.full((3, 500), 0.03), np.arange(500))
    assert (bars["high"] >= np.maximum(bars["open"], bars["close"])).all()
    assert (bars["low"] <= np.minimum(bars["open"], bars["close"])).all()
    assert np.array_equal(bars["open"][:, 1:], bars["close"][:, :-1])


def test_ticks_carry_the_days_variance_and_a_shock_adds_its_own():
    shock = Shock("B", factor=3, start=0.5, end=0.75)
    ticks = simulate_ticks(np.random.default_rng(3), "AB", [0.01, 0.02], [10, 50], OPEN, CLOSE, 50_000, shock)
    assert ticks.ts[0] == OPEN and ticks.ts[-1] < CLOSE and (np.diff(ticks.ts) >= 0).all()
    realized = [np.sum(np.diff(np.log(ticks.price[ticks.symbol == n])) ** 2) for n in range(2)]
    assert realized == pytest.approx([0.01**2, 0.02**2 * (0.75 + 0.25 * 9)], rel=0.03)
