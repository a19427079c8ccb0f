import numpy as np
import pandas as pd
import pytest

from support.data import market_data
from support.market import NEW_YORK, at, daily, in_order, session, tick, var99

DAY = "2024-03-04"


def with_burst(ticks, start, minutes, size):
    """The price swings by that much from each minute to the next."""
    minute = (ticks["ts"] - at(start)) // pd.Timedelta("1min")
    return ticks.assign(
        price=ticks["price"] * (1 + size * (minute.between(0, minutes - 1) & (minute % 2 == 0)))
    )


def test_spikes_on_two_years_of_the_sp500(desk):
    history = pd.read_csv(market_data("daily/SPX.csv"))
    desk.load(history[history["date"] < "2018"], flags=["--symbol", "SPX"])
    desk("replay", market_data("ticks/spx_minutes_2018-2019.csv.gz"))
    spikes = pd.DataFrame(desk.alerts("vol_spike"))
    first = pd.to_datetime(spikes.groupby("session")["ts"].min()).dt.tz_convert(NEW_YORK)
    assert {"2018-02-05", "2018-12-19", "2019-07-31", "2019-08-01", "2019-08-23"} <= set(first.index)
    assert len(first) <= 0.08 * sum(day >= "2018" for day in desk.bars("SPX"))
    assert (first.dt.hour < 10).mean() <= 0.25


def test_a_calm_day_raises_nothing(desk):
    desk.load().replay(session())
    assert (desk.alerts(), desk.latest()["as_of"]) == ([], DAY)


@pytest.mark.parametrize("moment", ["09:32:20", "12:01:20", "15:58:20"])
def test_a_violent_move_alerts_within_seconds(desk, moment):
    ticks = session(every="1s")
    ticks.loc[ticks["ts"] >= at(f"{DAY} {moment}"), "price"] *= 0.97
    desk.load().replay(ticks)
    (alert,) = desk.alerts("vol_spike")
    assert pd.Timedelta(0) <= pd.Timestamp(alert["ts"]) - at(f"{DAY} {moment}") <= pd.Timedelta("3s")
    assert alert["value"] >= alert["threshold"] >= 3


def test_one_episode_is_one_alert_and_a_later_one_is_another(desk):
    ticks = with_burst(session(every="5s"), f"{DAY} 11:00", 20, 0.002)
    ticks = with_burst(with_burst(ticks, f"{DAY} 11:40", 20, 0.002), f"{DAY} 14:30", 20, 0.002)
    desk.load().replay(ticks)
    assert [pd.Timestamp(alert["ts"]).tz_convert(NEW_YORK).hour for alert in desk.alerts("vol_spike")] == [
        11,
        14,
    ]


def test_an_episode_that_worsens_escalates_under_its_id_across_a_restart(desk):
    ticks = with_burst(with_burst(session(every="5s"), f"{DAY} 11:00", 20, 0.002), f"{DAY} 11:30", 10, 0.006)
    early = ticks["ts"] < at(f"{DAY} 11:25")
    desk.load().replay(ticks[early], flags=["--keep-open"])
    (first,) = desk.alerts("vol_spike")
    desk.replay(ticks[~early])
    (worse,) = desk.alerts("vol_spike")
    assert (worse["id"], worse["ts"]) == (first["id"], first["ts"])
    assert (first["level"], worse["level"], worse["threshold"]) == (1, 2, 6)


def test_the_threshold_is_a_setting(desk, settings):
    settings("[alerts]\nspike_ratio = 8")
    desk.load().replay(with_burst(session(every="5s"), f"{DAY} 11:00", 20, 0.002))
    assert desk.alerts("vol_spike") == []


def test_a_burst_that_comes_every_day_is_learned_from_past_sessions(desk):
    days = [day for day in daily(until="2024-03-22")["date"] if day >= DAY]
    desk.load().replay(*(with_burst(session(day), f"{day} 14:00", 20, 0.002) for day in days))
    fired = [alert["session"] for alert in desk.alerts("vol_spike")]
    assert fired[0] == DAY
    assert not set(fired) & set(days[-7:])


@pytest.mark.parametrize(("price", "limit"), [(93, "price_floor"), (107, "price_cap")])
def test_an_overnight_gap_breaches_once_at_the_open(desk, price, limit):
    desk.load().replay(session(price=price))
    (alert,) = desk.alerts()
    assert (alert["kind"], alert["ts"], alert["value"]) == ("var_breach", f"{DAY}T14:30:00.000Z", price)
    assert alert["threshold"] == var99(desk.records()[0])[limit]


def test_an_imported_day_is_judged_too(desk):
    desk.load()("refit")
    desk.load(pd.DataFrame([["ABC", DAY, 100, 100, 92, 93]], columns=daily().columns))
    assert [(alert["session"], alert["value"]) for alert in desk.alerts("var_breach")] == [(DAY, 92)]


def silent_at_noon(symbol, minutes, every="10s"):
    ticks = session(symbol=symbol, every=every)
    return ticks[
        ~ticks["ts"].between(at(f"{DAY} 12:00:01"), at(f"{DAY} 12:00") + pd.Timedelta(minutes=minutes))
    ]


def test_a_silence_is_judged_by_how_often_the_symbol_trades(desk):
    others = [session(symbol=symbol) for symbol in ("C", "D")]
    desk.replay(in_order(silent_at_noon("BUSY", 20), silent_at_noon("SLOW", 20, every="4min"), *others))
    assert [(alert["kind"], alert["symbol"]) for alert in desk.alerts()] == [("stale_feed", "BUSY")]


def test_a_whole_feed_that_stops_is_one_alert(desk):
    desk.replay(in_order(*(silent_at_noon(f"S{n}", 20) for n in range(10))))
    (alert,) = desk.alerts()
    assert (alert["kind"], alert["symbol"], alert["value"]) == ("stale_feed", "*", 20 * 60 + 10)


def test_many_screened_ticks_are_a_data_quality_alert(desk):
    ticks = session()
    ticks.loc[np.arange(5, 775, 10), "price"] *= 1.5
    desk.load().replay(ticks)
    (alert,) = desk.alerts()
    assert (alert["kind"], alert["value"]) == ("data_quality", pytest.approx(77 / 780))


def test_a_lone_last_tick_that_is_refused_is_reported(desk):
    desk.load().replay(session(), tick(f"{DAY} 16:00", 104))
    assert [(alert["kind"], alert["value"]) for alert in desk.alerts()] == [("data_quality", 104)]


def test_weeks_missing_between_the_history_and_the_ticks_are_reported(desk):
    desk.load().replay(session("2024-05-01"))
    assert "lacks the 41 sessions" in desk.alerts("data_quality")[0]["message"]
