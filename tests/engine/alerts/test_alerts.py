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


def test_spikes_on_two_years_of_the_sp500(app):
    history = pd.read_csv(market_data("daily/SPX.csv"))
    app.load(history[history["date"] < "2018"], flags=["--symbol", "SPX"])
    app("replay", market_data("ticks/spx_minutes_2018-2019.csv.gz"))
    spikes = pd.DataFrame(app.alerts("vol_spike"))
    first = pd.to_datetime(spikes.groupby("session")["ts"].min()).dt.tz_convert(NEW_YORK)
    assert {"2018-02-05", "2018-12-19", "2019-07-31", "2019-08-01", "2019-08-23"} <= set(first.index)
    assert len(first) <= 0.08 * sum(day >= "2018" for day in app.bars("SPX"))
    assert (first.dt.hour < 10).mean() <= 0.25


def test_a_calm_day_raises_nothing(app):
    app.load().replay(session())
    assert (app.alerts(), app.latest()["as_of"]) == ([], DAY)


@pytest.mark.parametrize("moment", ["09:32:20", "12:01:20", "15:58:20"])
def test_a_violent_move_alerts_within_seconds(app, moment):
    ticks = session(every="1s")
    ticks.loc[ticks["ts"] >= at(f"{DAY} {moment}"), "price"] *= 0.97
    app.load().replay(ticks)
    (alert,) = app.alerts("vol_spike")
    assert pd.Timedelta(0) <= pd.Timestamp(alert["ts"]) - at(f"{DAY} {moment}") <= pd.Timedelta("3s")
    assert alert["value"] >= alert["threshold"] >= 3


def test_one_episode_is_one_alert_and_a_later_one_is_another(app):
    ticks = with_burst(session(every="5s"), f"{DAY} 11:00", 20, 0.002)
    ticks = with_burst(with_burst(ticks, f"{DAY} 11:40", 20, 0.002), f"{DAY} 14:30", 20, 0.002)
    app.load().replay(ticks)
    assert [pd.Timestamp(alert["ts"]).tz_convert(NEW_YORK).hour for alert in app.alerts("vol_spike")] == [
        11,
        14,
    ]


def test_an_episode_that_worsens_escalates_under_its_id_across_a_restart(app):
    ticks = with_burst(with_burst(session(every="5s"), f"{DAY} 11:00", 20, 0.002), f"{DAY} 11:30", 10, 0.006)
    early = ticks["ts"] < at(f"{DAY} 11:25")
    app.load().replay(ticks[early], flags=["--keep-open"])
    (first,) = app.alerts("vol_spike")
    app.replay(ticks[~early])
    (worse,) = app.alerts("vol_spike")
    assert (worse["id"], worse["ts"]) == (first["id"], first["ts"])
    assert (first["level"], worse["level"], worse["threshold"]) == (1, 2, 6)


def test_the_threshold_is_a_setting(app, settings):
    settings("[alerts]\nspike_ratio = 8")
    app.load().replay(with_burst(session(every="5s"), f"{DAY} 11:00", 20, 0.002))
    assert app.alerts("vol_spike") == []


def test_a_burst_that_comes_every_day_is_learned_from_past_sessions(app):
    days = [day for day in daily(until="2024-03-22")["date"] if day >= DAY]
    app.load().replay(*(with_burst(session(day), f"{day} 14:00", 20, 0.002) for day in days))
    fired = [alert["session"] for alert in app.alerts("vol_spike")]
    assert fired[0] == DAY
    assert not set(fired) & set(days[-7:])


@pytest.mark.parametrize(("price", "limit"), [(93, "price_floor"), (107, "price_cap")])
def test_an_overnight_gap_breaches_once_at_the_open(app, price, limit):
    app.load().replay(session(price=price))
    (alert,) = app.alerts()
    assert (alert["kind"], alert["ts"], alert["value"]) == ("var_breach", f"{DAY}T14:30:00.000Z", price)
    assert alert["threshold"] == var99(app.records()[0])[limit]


def test_an_imported_day_is_judged_too(app):
    app.load()("refit")
    app.load(pd.DataFrame([["ABC", DAY, 100, 100, 92, 93]], columns=daily().columns))
    assert [(alert["session"], alert["value"]) for alert in app.alerts("var_breach")] == [(DAY, 92)]


def silent_at_noon(symbol, minutes, every="10s"):
    ticks = session(symbol=symbol, every=every)
    return ticks[
        ~ticks["ts"].between(at(f"{DAY} 12:00:01"), at(f"{DAY} 12:00") + pd.Timedelta(minutes=minutes))
    ]


def test_a_silence_is_judged_by_how_often_the_symbol_trades(app):
    others = [session(symbol=symbol) for symbol in ("C", "D")]
    app.replay(in_order(silent_at_noon("BUSY", 20), silent_at_noon("SLOW", 20, every="4min"), *others))
    assert [(alert["kind"], alert["symbol"]) for alert in app.alerts()] == [("stale_feed", "BUSY")]


def test_a_whole_feed_that_stops_is_one_alert(app):
    app.replay(in_order(*(silent_at_noon(f"S{n}", 20) for n in range(10))))
    (alert,) = app.alerts()
    assert (alert["kind"], alert["symbol"], alert["value"]) == ("stale_feed", "*", 20 * 60 + 10)


def test_many_screened_ticks_are_a_data_quality_alert(app):
    ticks = session()
    ticks.loc[np.arange(5, 775, 10), "price"] *= 1.5
    app.load().replay(ticks)
    (alert,) = app.alerts()
    assert (alert["kind"], alert["value"]) == ("data_quality", pytest.approx(77 / 780))


def test_a_lone_last_tick_that_is_refused_is_reported(app):
    app.load().replay(session(), tick(f"{DAY} 16:00", 104))
    assert [(alert["kind"], alert["value"]) for alert in app.alerts()] == [("data_quality", 104)]


def test_weeks_missing_between_the_history_and_the_ticks_are_reported(app):
    app.load().replay(session("2024-05-01"))
    assert "lacks the 41 sessions" in app.alerts("data_quality")[0]["message"]
