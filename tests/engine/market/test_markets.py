"""Calendars: each market closes at its own time."""

from datetime import date, time

import exchange_calendars
import pandas as pd
import pytest

from rangerisk.market.calendars import Calendars
from rangerisk.policy import CalendarRule, Hours
from rangerisk.times import day_of, iso_day
from support.data import market_data
from support.market import at, daily, in_order, ohlc, prices_of, session, wander


def all_day(first, last, symbol):
    return wander(
        pd.date_range(first, last, freq="1min", tz="UTC", inclusive="left") + pd.Timedelta("7s"), symbol
    )


def within(ticks, *periods):
    return pd.concat([ticks[ticks["ts"].between(start, end)] for start, end in periods])


@pytest.mark.parametrize(
    ("day", "before", "hours"),
    [
        ("2024-11-29", "2024-11-27", ("14:30", "18:00")),
        ("2020-03-06", "2020-03-05", ("14:30", "21:00")),
        ("2020-03-09", "2020-03-06", ("13:30", "20:00")),
    ],
)
def test_half_days_and_clock_changes(app, day, before, hours):
    ticks = all_day(day, f"{day} 23:59", "ABC")
    app.load(daily(until=before)).replay(ticks)
    inside = within(ticks, [at(f"{day} {clock}", "UTC") for clock in hours])
    bar = app.bars()[day]
    assert (prices_of(bar), bar["ticks"], bar["partial"]) == (ohlc(inside), len(inside), False)


def test_five_markets_in_one_file(app, settings):
    markets = {  # each one's hours on 5 March 2024, in UTC
        "NY": ("XNYS", [("03-05 14:30", "03-05 21:00")]),
        "SAP.DE": ("XETR", [("03-05 08:00", "03-05 16:30")]),
        "7203.T": ("XTKS", [("03-05 00:00", "03-05 02:30"), ("03-05 03:30", "03-05 06:00")]),
        "EURUSD": ("FX", [("03-04 22:00", "03-05 22:00")]),
        "BTC": ("24/7", [("03-05 00:00", "03-06 00:00")]),
    }
    patterns = {"*.DE": "XETR", "*.T": "XTKS", "EURUSD": "FX", "BTC": "24/7"}
    settings("".join(f'[symbols."{pattern}"]\ncalendar = "{name}"\n' for pattern, name in patterns.items()))
    app.load(*(daily(symbol, calendar=name) for symbol, (name, _) in markets.items()))
    ticks = {symbol: all_day("2024-03-03 22:00", "2024-03-06 12:00", symbol) for symbol in markets}
    app.replay(in_order(*ticks.values()), flags=["--keep-open"])
    for symbol, (name, periods) in markets.items():
        inside = within(ticks[symbol], *([at(f"2024-{moment}", "UTC") for moment in own] for own in periods))
        bar = app.bars(symbol)["2024-03-05"]
        assert (prices_of(bar), bar["ticks"], bar["coverage"]) == (ohlc(inside), len(inside), 1)
        assert app.latest(symbol)["calendar"] == name
    # By noon UTC on the 6th, only Tokyo has closed that day.
    assert {symbol for symbol in markets if app.latest(symbol)["as_of"] == "2024-03-06"} == {"7203.T"}


def test_lunch_is_neither_an_outage_nor_a_stale_feed(app):
    halves = [session(hours=own, zone="Asia/Tokyo") for own in (("09:00", "11:30"), ("12:30", "15:00"))]
    app.load(daily(calendar="XTKS"), flags=["--calendar", "XTKS"]).replay(*halves)
    assert (app.latest()["status"], app.latest()["as_of"], app.alerts()) == ("ok", "2024-03-04", [])


def test_settings_add_a_closure_and_change_hours(app, settings):
    settings('[calendars.XNYS]\nclosed = [2024-03-05]\nhours = { 2024-03-04 = { close = "12:00" } }')
    ticks = session()
    app.load().replay(ticks)
    assert prices_of(app.bars()["2024-03-04"]) == ohlc(ticks[ticks["ts"] <= at("2024-03-04 12:00")])
    assert (app.latest()["session"], app.latest()["status"]) == ("2024-03-06", "ok")


def test_new_regular_hours_leave_a_half_day_short(app, settings):
    settings('[calendars.XNYS]\nclose = "17:00"')
    days = ("2024-11-27", "2024-11-29")
    app.load(daily(until="2024-11-26")).replay(*(session(day, hours=("09:30", "17:00")) for day in days))
    assert [app.bars()[day]["ticks"] for day in days] == [900, 421]


@pytest.mark.parametrize(
    ("name", "opens", "closes", "hours"),
    [
        ("24/7", 14, 21, 7),
        ("24/7", 14, None, 10),
        ("24/7", 17, 17, 24),
        ("FX", 18, None, 23),
        ("FX", 17, 18, 25),
        ("FX", 2, 16, 14),
        ("XTKS", 22, 23, 1),
    ],
)
def test_new_hours_begin_the_evening_before_only_where_they_must(name, opens, closes, hours):
    day = date(2024, 3, 5)
    rule = CalendarRule(hours={day: Hours(time(opens), closes and time(closes))})
    found = Calendars({name: rule}).get(name).session(day_of(day))
    assert found.close - found.open == hours * 3600 * 10**9


@pytest.mark.parametrize("name", ["XNYS", "XETR", "XTKS", "XHKG", "XSHG", "FX", "24/7"])
def test_a_calendar_has_no_last_day(name):
    start = day_of(date(2071, 3, 1))
    following = Calendars({}).get(name).after(start)
    assert 0 < following.day - start < 5
    assert following.close - following.open > 4 * 3600 * 10**9


def test_sessions_are_the_librarys():
    library = exchange_calendars.get_calendar("XETR", start="2008-01-01", end="2022-12-31")
    ours = Calendars({}).get("XETR").sessions_between(day_of(date(2008, 1, 1)), day_of(date(2022, 12, 31)))
    assert [iso_day(one.day) for one in ours] == list(library.sessions.strftime("%Y-%m-%d"))
    assert [one.close for one in ours] == list(library.closes_nanos)


def test_an_unknown_calendar_is_named(app):
    assert (
        "unknown calendar 'MOON'"
        in app("history", "import", app.file(daily()), "--calendar", "MOON", ok=False).err
    )


def test_real_quotes_make_one_bar_a_weekday(app):
    history, path = (
        pd.read_csv(market_data("daily/EURUSD.csv")),
        market_data("ticks/eurusd_quotes_2014-05.parquet"),
    )
    app.load(history[history["date"] < "2014-05"], flags=["--symbol", "EURUSD", "--calendar", "FX"])
    app("replay", path)
    quotes = pd.read_parquet(path).assign(price=lambda own: (own["bid"] + own["ask"]) / 2)
    days = (quotes["ts"].dt.tz_convert("America/New_York") + pd.Timedelta("7h")).dt.strftime("%Y-%m-%d")
    ours = {day: bar for day, bar in app.bars("EURUSD").items() if day >= "2014-05"}
    assert list(ours) == list(pd.bdate_range("2014-05-01", "2014-05-16").strftime("%Y-%m-%d"))
    for day, bar in ours.items():
        assert prices_of(bar) == pytest.approx(ohlc(quotes[days == day]))
    # The quiet Asian hours stop raising alerts once two whole sessions have shown them.
    assert [a["session"] for a in app.alerts("stale_feed") if a["session"] > "2014-05-05"] == ["2014-05-16"]
