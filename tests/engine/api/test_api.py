import subprocess
import sys

import msgspec
import numpy as np
import pandas as pd
import pytest

import rangerisk
from rangerisk import InputError
from rangerisk.volatility.models import MODELS
from support.cli import cli
from support.histories import frame_of, gapped_bars

PRICES = frame_of(gapped_bars(40, 900))
DAY = PRICES.index[800]


def as_json(result):
    return msgspec.json.decode(msgspec.json.encode(result))


def changed(**values):
    frame = PRICES.copy()
    frame.loc[DAY, list(values)] = list(values.values())
    return frame


def split():
    frame = PRICES.copy()
    frame.loc[DAY:] /= 2
    return frame


def published(frame):
    frame.to_csv("A.csv")
    cli("history", "import", "A.csv", "--calendar", "FX")
    cli("refit")
    return cli("var", "--json").rows[0]


def test_importing_the_package_or_asking_for_help_loads_nothing_heavy():
    script = (
        "import sys, rangerisk; from rangerisk_connectors.cli.main import app\n"
        "app(['backtest', '--help'], standalone_mode=False)\n"
        "sys.exit(' '.join({'numba', 'pandas', 'scipy'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert [getattr(rangerisk, name).__name__ for name in rangerisk.__all__] == rangerisk.__all__


@pytest.mark.parametrize("model", MODELS)
def test_a_forecast_is_what_the_engine_publishes(model, monkeypatch):
    monkeypatch.setenv("RANGERISK_MODEL", model)
    monkeypatch.setenv("RANGERISK_HORIZONS", "1,10")
    record, ours = published(PRICES), as_json(rangerisk.forecast(PRICES, model=model, horizons=(1, 10)))
    assert (ours["model"], ours["status"], len(ours["levels"])) == (model, "ok", 6)
    assert ours == {name: record[name] for name in ours}


@pytest.mark.parametrize(
    ("frame", "status", "warning"),
    [
        (PRICES[:100], "warmup", "EWMA stands in"),
        (split(), "review", "looks like a split"),
        (changed(high=PRICES.close[DAY] * 0.9999), "ok", "range was widened"),
        (changed(**dict.fromkeys(PRICES, PRICES.close[DAY])), "ok", "spans the move"),
        (changed(**dict.fromkeys(PRICES, PRICES.close.shift()[DAY])), "ok", "left out"),
        (PRICES.drop(PRICES.index[700:730]), "ok", "bars are missing"),
    ],
)
def test_doubtful_bars_raise_a_warning_and_get_the_engines_figures(frame, status, warning):
    with pytest.warns(UserWarning, match=warning):
        ours = rangerisk.forecast(frame)
    assert ours.status == status
    assert as_json(ours.levels) == published(frame)["levels"]


def test_a_last_gap_beyond_the_var_is_noted_as_in_a_record():
    frame = PRICES.copy()
    frame.iloc[-1] *= 0.85
    reason = rangerisk.forecast(frame).reason
    assert "breached the VaR" in reason and reason == published(frame)["reason"]


def test_a_gap_can_be_confirmed_as_a_true_move():
    confirmed = rangerisk.forecast(split(), true_moves=[DAY])
    assert (confirmed.status, confirmed.fitted_through) == ("ok", confirmed.as_of)


def test_a_normal_var_follows_from_the_variance():
    result = rangerisk.forecast(PRICES, tail="normal", var_budget=500)
    level, move = result.level(0.99), 2.3263479 * result.variance**0.5
    assert (level.var, level.var_short) == pytest.approx((1 - np.exp(-move), np.exp(move) - 1))
    assert level.price_floor == pytest.approx(PRICES.close.iloc[-1] * (1 - level.var))
    assert level.max_notional == int(500 / level.var)
    with pytest.raises(InputError, match="horizon 10"):
        result.level(0.99, 10)


def test_fit_and_backtest_equal_their_commands():
    PRICES.to_csv("A.csv")
    index = 1000 * np.log(PRICES.high / PRICES.low) + 5
    index.rename("value").to_csv("index.csv")
    fitted = rangerisk.fit(PRICES, symbol="A", model="garch-x", external=index, window=500, end="2013-01-31")
    flags = "--model", "garch-x", "--external", "index.csv", "--window", 500, "--end", "2013-01-31", "--json"
    assert [as_json(fitted)] == cli("fit", "A.csv", *flags).rows
    assert (fitted.nobs, fitted.proxy) == (500, "external")
    judged = rangerisk.backtest(PRICES, symbol="A", refit_every=5, start=DAY)
    assert [as_json(judged)] == cli(
        "backtest", "A.csv", "--refit-every", 5, "--start", DAY.date(), "--json"
    ).rows


@pytest.mark.parametrize(
    "frame",
    [
        PRICES[::-1],
        PRICES.rename(columns=str.title).assign(**{"Adj Close": 1.0, "Volume": 5}),
        PRICES.reset_index().astype({"date": str}),
        PRICES.tz_localize("Asia/Tokyo"),
        PRICES.to_period("D"),
        PRICES.set_axis(PRICES.index.date),
        PRICES.set_axis(pd.MultiIndex.from_product([PRICES.columns, ["LOW"]]), axis=1),
        PRICES.astype("Float64"),
    ],
)
def test_the_usual_layouts_of_a_frame_give_one_answer(frame):
    assert rangerisk.forecast(frame) == rangerisk.forecast(PRICES)


@pytest.mark.parametrize(
    ("frame", "options", "cause"),
    [
        (PRICES.to_numpy(), {}, "must be a pandas DataFrame"),
        (PRICES.close, {}, 'for closes alone pick model="gjr"'),
        (PRICES.close.pct_change().dropna(), {"model": "gjr"}, "look like returns"),
        (PRICES, {"events": [DAY]}, "would go unused by rgarch"),
        (PRICES, {"model": "argarch-har", "events": "earnings.csv"}, "not a date"),
        (PRICES, {"model": "argarch-har", "events": {"A": [DAY], "B": [DAY]}}, "with symbol="),
        (PRICES[["close"]], {}, "no column for open, high, low"),
        (PRICES[:0], {}, "no rows"),
        (PRICES[:1], {}, "only 1 of the 21 bars"),
        (PRICES.reset_index(drop=True), {}, "no dates"),
        (PRICES.set_axis(PRICES.index.strftime("%d/%m/%Y")), {}, "dates cannot be read"),
        (pd.concat([PRICES, PRICES[-1:]]), {}, "date comes again"),
        (pd.concat({"A": PRICES, "B": PRICES}, axis=1), {"symbol": "C"}, "'C' is not one"),
        (PRICES[::5], {}, "7 days apart"),
        (changed(close=np.nan), {}, f"close is missing .*{DAY.date()}"),
        (changed(low=0), {}, "low is missing or not a positive number"),
        (changed(high=1), {}, "high is below the low"),
        (PRICES.assign(close=PRICES.close * 0.97), {}, "adjusted and unadjusted"),
        (PRICES.assign(open="n/a"), {}, "other than numbers"),
        (PRICES * 0 + 1, {}, "flat"),
        (PRICES, {"modle": "garch"}, "no option 'modle'"),
        (PRICES, {"proxy": "external"}, "needs an outside series"),
        (PRICES, {"model": "garch", "external": PRICES.close}, "would go unused"),
        (PRICES, {"var_budget": -1}, "positive amount"),
        (PRICES, {"true_moves": ["Monday"]}, "not a date"),
    ],
)
def test_bad_input_is_named(frame, options, cause):
    with pytest.raises(InputError, match=cause):
        rangerisk.forecast(frame, **options)
