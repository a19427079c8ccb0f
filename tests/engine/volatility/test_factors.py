"""`argarch-har`: each kernel, and the whole, against the plain version."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rangerisk.market.bars import PRICES
from rangerisk.risk.forecast import calibrate, standardized_returns
from rangerisk.risk.tails import fit_tails
from rangerisk.spec import ModelSpec
from rangerisk.volatility.dates import Dates, Schedule, Timeline
from rangerisk.volatility.days import Days
from rangerisk.volatility.factors import long_memory
from rangerisk.volatility.factors.anniversaries import Anniversaries
from rangerisk.volatility.factors.factor import Evidence
from rangerisk.volatility.factors.index import VolatilityIndex
from rangerisk.volatility.factors.releases import Releases
from support import long_memory as plain
from support.histories import gapped_bars

SPEC = ModelSpec(model="argarch-har")
BARS, INDEX = gapped_bars(5, 800), np.delete(gapped_bars(6, 800), np.r_[300:320, 500])
DAY = BARS["day"].astype(np.int64)
RELEASES = (*DAY[40::63].tolist(), int(DAY[199] + 1))
for place in range(40, 800, 63):
    for name in PRICES:
        BARS[name][place:] *= 1.04 if place % 2 else 0.96


def close_to(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def days_of(bars, releases=(), index=None):
    last = int(bars["day"][-1])
    schedule = Schedule(tuple(range(last + 1, last + 11)), tuple(sorted(releases)), index is not None)
    dates = Dates.of(bars["day"][None], [schedule], INDEX[:0] if index is None else index)
    return replace(Days.from_bars(bars[None]), dates=dates)


def fitted(days, spec=SPEC):
    forecasts, (failure,) = calibrate(spec, days)
    assert failure is None
    return forecasts


@pytest.mark.parametrize("still", [0, 300])
def test_the_long_memory(still):
    returns, jump, noise = np.random.default_rng(0).standard_t(3, (3, 600)) * 0.01
    for values in (returns, jump, noise):
        values[:1] *= not still
        values[100 : 100 + still] = 0
    state = np.zeros((1, long_memory.WIDTH))
    ours = long_memory.long_memory(state, returns[None], noise[None] ** 2, jump[None] ** 2)
    for own, theirs in zip(ours, plain.long_memory(returns, noise**2, jump), strict=True):
        close_to(own[0], theirs)


@pytest.mark.parametrize("cut", [1, 350, 699])
@pytest.mark.parametrize("factor", [Releases(), Anniversaries(), VolatilityIndex()], ids=type)
def test_each_factor_wherever_its_days_are_cut(factor, cut):
    rng = np.random.default_rng(1)
    day, first = np.cumsum(rng.choice([1, 1, 1, 3], 701)) - 400, rng.random(701) < 0.05
    first[0] = True
    surprise, gap = rng.standard_t(2.5, 700) ** 2 * (1 + 9 * first[:-1]), np.abs(rng.standard_t(2, 700)) / 2
    variance, level = (
        rng.lognormal(-9, 0.5, 701),
        np.where(rng.random(701) < 0.1, np.nan, rng.normal(3, 0.2, 701)),
    )
    state, ours = np.zeros((1, factor.width)), np.ones(701)
    for start, stop in ((0, cut), (cut, 700)):
        own, more = np.s_[None, start:stop], np.s_[None, start : stop + 1]
        timeline = Timeline(day[more], first[more], day[more], level[more])
        scheduled = np.array([isinstance(factor, Releases)])
        ours[start] = 1
        factor.run(
            state, Evidence(surprise[own], gap[own], variance[more], timeline, scheduled, True), ours[more]
        )
    theirs = {
        Releases: plain.release_factor(first, surprise),
        Anniversaries: plain.anniversary_factor(day, gap),
        VolatilityIndex: plain.index_factor(level, variance),
    }[type(factor)]
    assert theirs.max() > 1.5
    close_to(ours, theirs)


@pytest.mark.parametrize(
    ("releases", "index"), [((), None), (RELEASES, None), (RELEASES, INDEX), ((), INDEX)]
)
def test_the_whole_model_and_its_later_closes(releases, index):
    days = days_of(BARS, releases, index)
    forecasts = fitted(days[:, :750])
    closes = None if index is None else pd.Series(index["close"], index["day"])
    params, gain = forecasts.params()[0], forecasts.fitted.units.gain[0]
    path = plain.plain_model(params, gain, days[0, :-1], DAY, releases, closes, fitted=750)
    shocks = (days.jump + days.close)[:, :750] / np.sqrt(path[:750])
    tails = fit_tails("evt-pooled", shocks, SPEC.confidences, 0.15 if releases else 0.2)
    close_to(forecasts.quantiles()[:, 0], tails * np.sqrt(path[750]))
    close_to(standardized_returns(forecasts, days[:, :750]), shocks)
    assert params == fitted(days[:, :750], ModelSpec(model="argarch")).params()[0]
    for day in range(750, 798):
        forecasts = forecasts.advance(days[:, day : day + 1])
        close_to(forecasts.variance, path[day + 1])


def test_no_forecast_changes_when_later_bars_or_index_closes_do():
    bars, index = BARS.copy(), INDEX.copy()
    for name in PRICES:
        bars[name][761:] *= np.linspace(1.3, 2, 39)
    index["close"][index["day"] >= DAY[760]] *= 3
    spec = replace(SPEC, horizons=(1, 10))
    before, after = (
        [fitted(days[:, :750], spec).advance(days[:, : 750 + n], n).quantiles() for n in (0, 10, 11)]
        for days in (days_of(BARS, RELEASES, INDEX), days_of(bars, RELEASES, index))
    )
    assert np.array_equal(before[:2], after[:2])
    assert not np.array_equal(before[2], after[2])


def test_a_release_inside_the_horizon_counts():
    spec, past = replace(SPEC, horizons=(1, 3, 10)), [day for day in RELEASES if day < DAY[750]]
    without, within = (fitted(days_of(BARS, [*past, int(DAY[n])])[:, :750], spec) for n in (790, 756))
    ratio = (within.quantiles() / without.quantiles())[0, :, 2, 0]
    factors = (within.outlook() / without.outlook())[0]
    assert ratio[:2].tolist() == [1, 1] and ratio[2] > 1.2
    assert factors[5] > 5 and (np.delete(factors, [5, 6]) == 1).all()
    assert without.notes() == [None]
    assert f"horizons that reach {DAY[756].astype('M8[D]')}" in within.notes()[0]


@pytest.mark.parametrize("age", [120, 121])
def test_dates_that_ran_out_give_way_to_the_rule_for_none(age):
    forecasts, none = (fitted(days_of(BARS, own)[:, :750]) for own in ([int(DAY[751]) - age], []))
    assert np.array_equal(forecasts.quantiles(), none.quantiles()) == (age > 120)
    assert ("ran out" in str(forecasts.notes()[0])) == (age > 120)


def test_an_index_with_no_recent_close_is_left_out_and_said_to_be():
    forecasts = fitted(days_of(BARS, RELEASES, INDEX[:10])[:, 30:780])
    close_to(forecasts.quantiles(), fitted(days_of(BARS, RELEASES)[:, 30:780]).quantiles())
    assert "index has no close" in forecasts.notes()[0]


@pytest.mark.parametrize("moves", [-15, -100])
def test_an_extreme_day_adds_at_least_ewmas_step_at_the_close_and_the_refit(moves):
    days = days_of(BARS).map(np.array)[:, :751]
    before = fitted(days[:, :750])
    days.jump[0, -1] = moves * np.sqrt(before.variance[0]) - days.close[0, -1]
    step = (0.94 + 0.06 * moves**2) * before.variance
    for after in (before.advance(days), fitted(days[:, 1:])):
        assert 0.98 * step <= after.variance <= 3 * step
        assert np.abs(after.tails).max() < 1.15 * np.abs(before.tails).max()
