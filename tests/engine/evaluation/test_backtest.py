import csv
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from arch import arch_model
from scipy import stats

from rangerisk.errors import InputError
from rangerisk.evaluation.backtest import Plan, run_backtest
from rangerisk.evaluation.history import History
from rangerisk.evaluation.scores import score
from rangerisk.market.bars import PARTIAL, PRICES
from rangerisk.risk.forecast import calibrate
from rangerisk.spec import ModelSpec
from rangerisk.times import date_of
from rangerisk.volatility.models import MODELS
from support.data import market_data
from support.histories import copied, gapped_bars, real, shipped
from support.recursions import parkinson

BARS = gapped_bars(30, 401)
HISTORY = History.from_bars("A", BARS)
SPEC = ModelSpec(window=300)


@pytest.mark.parametrize(
    ("choice", "plan"),
    [
        *(({"model": model}, Plan(refit_every=25)) for model in MODELS),
        ({}, Plan()),
        ({"proxy": "yang-zhang", "mean": "constant"}, Plan(refit_every=7)),
        ({"model": "garch-x", "proxy": "external"}, Plan(refit_every=7)),
        ({}, Plan(horizon=5)),
    ],
)
def test_changing_the_future_changes_no_earlier_forecast(choice, plan):
    def track(bars):
        index = bars.copy()
        index["close"] = 10 + 500 * np.log(bars["high"] / bars["low"])
        return run_backtest(replace(SPEC, **choice), History.from_bars("A", bars, index), plan)

    changed = BARS.copy()
    changed["high"][351:] *= 1.03
    changed["low"][351:] *= 0.95
    changed["close"][351:] *= 0.96
    before, after = track(BARS), track(changed)
    known = before.day <= BARS["day"][351]  # the first changed day is itself forecast from unchanged ones
    for name in ("variance", "quantile", "tail_mean", "upper_quantile"):
        assert np.array_equal(getattr(before, name)[known], getattr(after, name)[known])
    assert before.variance[known.sum()] != after.variance[known.sum()]


@pytest.mark.parametrize("every", [1, 7, 1000])
@pytest.mark.parametrize(("proxy", "partial"), [(None, []), (None, [3, 40, 333]), ("yang-zhang", [])])
def test_it_equals_the_live_calls_made_one_day_at_a_time(every, proxy, partial):
    bars, spec = BARS.copy(), replace(SPEC, proxy=proxy, confidences=(0.99,))
    bars["flags"][partial] |= PARTIAL
    history = History.from_bars("A", bars)
    track = run_backtest(spec, history, Plan(refit_every=every))
    assert len(track.day) == 100
    live = None
    for place in range(100):
        window = history.days[None, place : place + 300]
        live = live.advance(window) if place % every else calibrate(spec, window)[0]
        assert (track.variance[place], track.quantile[place]) == (
            live.variance[0],
            live.quantiles()[0, 0, 0, 0],
        )


def test_scores_follow_their_definitions():
    track = run_backtest(SPEC, HISTORY, Plan(confidence=0.9, against="parkinson-jump"))
    result, days = score(track), HISTORY.days[300:]
    r, q, v = np.diff(np.log(BARS["close"]))[300:], track.quantile, track.variance
    x = parkinson(days) + days.jump**2
    expected = {
        "breaches": (r < q).sum(),
        "short_breaches": (r > track.upper_quantile).sum(),
        "quantile_loss": np.where(r < q, 0.9 * (q - r), 0.1 * (r - q)).mean(),
        "es_ratio": (r / track.tail_mean)[r < q].mean(),
        "qlike": np.mean(np.log(v) + x / v),
        "mse": np.mean((x - v) ** 2),
        "rmse": np.mean((x - v) ** 2) ** 0.5,
        "mae": np.abs(x - v).mean(),
        "ll": np.mean((np.log(x) - np.log(v)) ** 2),
        "predictive_loglik": stats.norm.logpdf(r, 0, v**0.5).mean(),
    }
    assert {name: getattr(result, name) for name in expected} == pytest.approx(expected, rel=1e-9, abs=0)


def test_an_unchanged_close_has_no_logarithmic_loss_whatever_the_rounding():
    track = run_backtest(SPEC, HISTORY, Plan())
    zero, rounded = (replace(track, observed=np.append(track.observed[:-1], x)) for x in (0.0, 1e-34))
    assert score(zero).ll == score(rounded).ll


def test_longer_horizons_are_judged_in_periods_that_do_not_overlap():
    track = run_backtest(SPEC, HISTORY, Plan(horizon=7, refit_every=3))
    np.testing.assert_allclose(track.returns, np.diff(np.log(BARS["close"][300::7])))
    live = calibrate(replace(SPEC, confidences=(0.99,), horizons=(7,)), HISTORY.days[None, 21:321])[0]
    assert track.quantile[3] == live.quantiles()[0, 0, 0, 0]
    assert track.variance[3] == live.fitted.outlook(7).sum()


def test_ten_day_var_is_breached_as_often_as_it_should_be():
    history = History.from_bars("A", gapped_bars(31, 20_000))
    result = score(run_backtest(ModelSpec(), history, Plan(horizon=10, refit_every=100, confidence=0.95)))
    assert result.days == 1924
    assert result.kupiec_p > 0.01 and result.short_kupiec_p > 0.01


def test_dates_bound_the_judged_days_and_not_the_windows():
    whole = run_backtest(SPEC, HISTORY, Plan())
    part = run_backtest(SPEC, HISTORY, Plan(start=date_of(whole.day[10]), end=date_of(whole.day[19])))
    assert np.array_equal(part.quantile, whole.quantile[10:20])
    assert not part.warnings
    early = run_backtest(SPEC, HISTORY, Plan(start=date(2000, 1, 1)))
    assert f"judging starts on {date_of(whole.day[0])}" in early.warnings[0]


def test_a_failed_refit_keeps_the_last_good_parameters_and_says_so():
    days = copied(HISTORY.days)
    days.external[10:360] = parkinson(days)[10:360]
    track = run_backtest(replace(SPEC, proxy="external"), replace(HISTORY, days=days), Plan())
    # Windows fail until the series starts, and again once it has been missing for over five days.
    assert (len(track.day), track.failed_fits) == (90, 10 + 34)
    assert len(set(track.params["beta"][-35:])) == 1 < len(set(track.params["beta"][-36:]))
    assert "44 refits of rgarch failed" in track.warnings[0] and "10 days before" in track.warnings[0]


def test_a_gap_like_a_split_is_kept_and_reported():
    bars = BARS.copy()
    for name in PRICES:
        bars[name][350:] /= 2
    track = run_backtest(SPEC, History.from_bars("A", bars), Plan())
    assert len(track.day) == 100 and track.breached[49]
    assert "looks like a split" in track.warnings[0] and str(date_of(bars["day"][350])) in track.warnings[0]


@pytest.mark.parametrize(
    ("spec", "plan", "cause"),
    [
        (ModelSpec(), {}, "none to judge after a window of 750"),
        (SPEC, {"start": date(2030, 1, 1)}, "no days from 2030-01-01"),
        (SPEC, {"start": date(2011, 5, 1), "end": date(2011, 4, 1)}, "after the end"),
        (SPEC, {"refit_every": 0}, "between refits"),
        (SPEC, {"against": "realized"}, "no day has a value of realized"),
        (replace(SPEC, proxy="external"), {}, "cannot be fitted to any window"),
    ],
)
def test_what_cannot_be_judged_is_refused(spec, plan, cause):
    with pytest.raises(InputError, match=cause):
        run_backtest(spec, HISTORY, Plan(**plan))


@pytest.mark.parametrize("model", ["garch", "gjr"])
def test_rolling_forecasts_are_those_of_arch_from_the_same_starting_variance(model):
    history = shipped("sp500")
    track = run_backtest(ModelSpec(model=model, tail="normal"), history, Plan(refit_every=100))
    returns, theirs = 100 * (history.days.jump + history.days.close), []
    for day in range(750, len(returns), 100):
        peer = arch_model(returns[day - 750 : day + 99], mean="Zero", o=int(model == "gjr"), rescale=False)
        fit = peer.fit(disp="off", last_obs=750, backcast=np.mean(returns[day - 750 : day] ** 2))
        theirs += list(fit.forecast(start=749).variance["h.1"])
    quantile = stats.norm.ppf(0.01) * np.sqrt(theirs[: len(track.day)]) / 100
    np.testing.assert_allclose(track.quantile, quantile, rtol=0.02)
    assert np.array_equal(track.breached, track.returns < quantile)


@pytest.mark.parametrize(
    ("model", "most_loss", "least_passes"), [("rgarch", 0.99, 28), ("argarch", 0.97, 30)]
)
def test_range_models_beat_archs_gjr_with_a_skewed_t(model, most_loss, least_passes):
    with market_data("reference/arch_var99.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["model"] == "gjr_skewt"]
    spec, plan = ModelSpec(model=model), Plan(refit_every=20)
    results = [score(run_backtest(spec, real(row["symbol"]), plan)) for row in rows]
    assert [result.days for result in results] == [int(row["days"]) for row in rows]
    ratios = [r.quantile_loss / float(row["quantile_loss"]) for r, row in zip(results, rows, strict=True)]
    assert np.mean(ratios) <= most_loss
    assert sum(result.kupiec_p >= 0.05 for result in results) >= least_passes
