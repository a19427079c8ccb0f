import pickle

import msgspec
import numpy as np
import pandas as pd
import pytest
from arch import arch_model

import rangerisk
from support.histories import frame_of, gapped_bars
from support.market import daily

PRICES = frame_of(gapped_bars(40, 500))
SPLIT = PRICES.div(np.where(PRICES.index < PRICES.index[400], 1, 2), axis=0)
FRAMES = {"LOW": PRICES, "SPLIT": SPLIT, "LATE": frame_of(gapped_bars(41, 500))[100:-1], "NEW": PRICES[-5:]}
WIDE = pd.concat(FRAMES, axis=1, names=["Ticker", "Price"], sort=True).rename(columns=str.title, level=1)


def test_a_backtest_gives_the_days_behind_its_figures():
    result = rangerisk.backtest(PRICES, window=300, refit_every=50, confidence=0.95, symbol="<b>")
    days = result.to_frame()
    assert (len(days), days["breach"].sum()) == (result.days, result.breaches)
    assert (days["breach"] == (days["return"] < -days["var"])).all() and (days["es"] > days["var"]).all()
    np.testing.assert_allclose(days["return"], PRICES["close"].pct_change()[301:])
    assert days["var"].iloc[0] == rangerisk.forecast(PRICES[:301]).level(0.95).var
    assert {trace.name: len(trace.x) for trace in result.plot().data}["breach"] == result.breaches
    assert "&lt;b&gt;" in result._repr_html_() and "<table" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).to_frame().equals(days)
    assert msgspec.json.decode(msgspec.json.encode(result), type=rangerisk.BacktestResult) == result


def test_adjusted_closes_alone_are_closes():
    adjusted = PRICES["close"].to_frame("Adj Close")
    assert rangerisk.forecast(adjusted, model="gjr") == rangerisk.forecast(PRICES["close"], model="gjr")


def test_closes_alone_give_archs_volatility():
    closes = PRICES["close"].round(1)  # some do not move, and those days count
    result, returns = rangerisk.fit(closes, model="garch"), 100 * np.log(closes).diff().dropna()
    theirs = arch_model(returns, mean="Zero").fit(disp="off", backcast=np.mean(returns**2))
    np.testing.assert_allclose(100 * result.conditional_volatility, theirs.conditional_volatility, rtol=0.01)
    assert list(result.conditional_volatility.index) == list(returns.index) and (returns == 0).any()
    assert f"{result.params['beta']:.4g}" in str(result.summary())
    assert rangerisk.forecast(PRICES[["close"]], model="gjr").variance == pytest.approx(
        rangerisk.forecast(PRICES, model="gjr").variance
    )


def test_a_fit_of_the_long_memory_model_is_of_all_of_it():
    options = {"model": "argarch-har", "events": PRICES.index[20::63]}
    result = rangerisk.fit(PRICES, **options)
    assert result.variance_forecasts[1] == pytest.approx(rangerisk.forecast(PRICES, **options).variance)
    assert np.mean(result.std_resid**2) == pytest.approx(1)


@pytest.mark.parametrize(
    "frame",
    [WIDE, WIDE.swaplevel(axis=1), WIDE.stack(0), WIDE.stack(0).swaplevel(), WIDE.stack(0).reset_index()],
)
def test_many_symbols_each_get_what_they_would_alone(frame):
    with pytest.warns(UserWarning) as said:
        found = rangerisk.forecast(frame, horizons=(1, 5))
        alone = {symbol: rangerisk.forecast(FRAMES[symbol], horizons=(1, 5)) for symbol in list(FRAMES)[:3]}
    assert found["status"].to_dict() == {"LOW": "ok", "SPLIT": "review", "LATE": "ok", "NEW": "error"}
    assert {"SPLIT", "NEW"} <= {str(warning.message).split(":")[0] for warning in said}
    for symbol, own in alone.items():
        row = found.loc[symbol]
        assert (row["var_99"], row["es_97.5_5d"]) == (own.level().var, own.level(0.975, 5).es)
        assert (row["as_of"], row["doubts"]) == (own.as_of, msgspec.to_builtins(own.doubts))


def test_events_and_true_moves_go_to_their_own_symbols():
    coming = PRICES.index[-1] + pd.offsets.BDay()
    events = pd.DataFrame({"symbol": ["LOW", "SPLIT"], "date": [coming, PRICES.index[-20]]})
    frame, moves = WIDE[["LOW", "SPLIT"]], {"SPLIT": [PRICES.index[400]]}
    found = rangerisk.forecast(frame, model="argarch-har", events=events, true_moves=moves)
    assert found["status"].tolist() == ["ok", "ok"]
    assert found["reason"].fillna("").str.contains("release").tolist() == [True, False]
    closes = rangerisk.forecast(frame.xs("Close", axis=1, level=1), model="ewma", true_moves=moves)
    assert closes.loc["LOW", "variance"] == pytest.approx(rangerisk.forecast(PRICES, model="ewma").variance)
    with pytest.raises(rangerisk.InputError, match="one symbol at a time"):
        rangerisk.fit(frame)


@pytest.mark.parametrize(
    ("calendar", "given", "release", "raised"),
    [
        ("XNYS", None, "2024-02-20", True),  # after a holiday
        ("FX", None, "2024-02-20", False),
        ("XNYS", "FX", "2024-02-20", False),
        ("24/7", None, "2024-02-17", True),
        ("24/7", None, "2024-02-19", False),
    ],
)
def test_the_next_session_follows_from_the_dates(calendar, given, release, raised):
    prices = daily(until="2024-02-16", calendar=calendar)
    reason = rangerisk.forecast(prices, model="argarch-har", events=release, calendar=given).reason
    assert ("release" in str(reason)) == raised
