import json
import time

import pandas as pd
import pytest

from rangerisk.evaluation.demo_market import SYMBOLS, DemoMarket
from rangerisk.times import DAY, MINUTE
from rangerisk_connectors.service.demo import HISTORY_DAYS, LIVE_SHOCK, LIVE_TICKS_A_DAY, live_shock
from support.workers import Process


def test_the_demo_goes_on_trading_when_it_serves():
    with Process("demo", "--serve") as demo:
        today = time.strftime("%Y-%m-%d", time.gmtime())

        def trading():
            lives = json.loads(demo.get("/api/v1/live")[1])
            return [live["symbol"] for live in lives if live["session"] >= today and not live["closed"]]

        demo.ready().wait_for(lambda: trading() == SYMBOLS, "every symbol to trade")
        assert demo.terminate() == 0, demo.log


@pytest.mark.parametrize("minute", [1, 13 * 60, 23 * 60 + 55])
def test_the_live_shock_alerts_within_a_minute_at_any_time_of_day(app, minute):
    market, day = DemoMarket(), 20_500
    started = day * DAY + minute * MINUTE
    bars = pd.DataFrame(market.history(day, HISTORY_DAYS)[LIVE_SHOCK]).assign(symbol=LIVE_SHOCK)
    bars["date"] = pd.to_datetime(bars["day"], unit="D")
    app.load(bars[["symbol", "date", "open", "high", "low", "close"]], flags=["--calendar", "24/7"])
    ticks = market.ticks(day, LIVE_TICKS_A_DAY, live_shock(started))
    seen = (ticks.symbol == SYMBOLS.index(LIVE_SHOCK)) & (ticks.ts < started + MINUTE)
    frame = pd.DataFrame({"symbol": LIVE_SHOCK, "ts": ticks.ts[seen], "price": ticks.price[seen]})
    app.replay(frame, flags=["--keep-open"])
    assert [pd.Timestamp(alert["ts"]).value > started for alert in app.alerts("vol_spike")] == [True]
