"""Ticks that would be dropped in bulk: out of order, on the wrong calendar, or in a night session."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from rangerisk.intraday.queue import Ticks
from rangerisk.market.calendars import Calendars
from rangerisk.market.tick_order import is_disordered, sort_by_time
from rangerisk.market.timetable import CLOSED_DAY, FAR, Timetable
from rangerisk.policy import CalendarRule
from rangerisk.times import NO_DAY, day_of
from rangerisk_connectors.service.runtime import Runtime
from rangerisk_connectors.settings import load_settings
from rangerisk_connectors.web.series import todays_path
from support.market import at, daily, in_order, ohlc, prices_of, session, tick, wander
from support.trades import batch_of, cancels, replay_in_batches, with_ids

DAYS = ("2024-03-04", "2024-03-05", "2024-03-06", "2024-03-07")
SHANGHAI = "Asia/Shanghai"


def between(first, last, zone="UTC", every="2min", price=100.0):
    return wander(pd.date_range(first, last, freq=every, tz=zone, inclusive="left"), price=price)


def same_history(app, other):
    return (app.bars(), app.latest()["levels"], app.latest()["status"]) == (
        other.bars(),
        other.latest()["levels"],
        "ok",
    )


@pytest.mark.parametrize("disorder", ["newest_first", "days", "shuffled"])
def test_a_file_out_of_order_reads_as_if_it_were_in_order(app, other, disorder):
    days = [session(day) for day in DAYS]
    ticks = pd.concat(days)
    mixed = {
        "newest_first": ticks[::-1],
        "days": pd.concat([days[n] for n in (2, 0, 3, 1)]),
        "shuffled": ticks.sample(frac=1, random_state=1),
    }
    assert "not in order of time" in app.load().replay(mixed[disorder]).err
    other.load().replay(ticks)
    assert (app.bars(), app.records(), app.rejects()) == (other.bars(), other.records(), {})


def test_sorting_keeps_a_correction_after_its_cancel_and_turns_ties_round():
    trades = with_ids(session()[:9])
    trades.loc[1, "ts"] = trades["ts"][0]
    corrected = trades[4:5].assign(price=1.0)
    batch = batch_of(pd.concat([trades[:4:-1], cancels(corrected), corrected, trades[4::-1]]))
    assert is_disordered([batch])
    expected = batch_of(pd.concat([trades[:5], cancels(corrected), corrected, trades[5:]]))
    np.testing.assert_array_equal(sort_by_time([batch]).price, expected.price)


def test_files_whose_days_interleave_make_every_bar(app, other):
    days = [session(day) for day in DAYS]
    app.load()("replay", app.file(pd.concat(days[::2])), app.file(pd.concat(days[1::2])))
    other.load().replay(*days)
    assert same_history(app, other)
    assert app.rejects() == {}


def test_days_replayed_newest_first_make_every_bar(app, other):
    app.load()
    for day in DAYS[::-1]:
        app.replay(session(day))
    other.load().replay(*map(session, DAYS))
    assert same_history(app, other)


def test_a_few_late_ticks_make_no_bar(app):
    app.load().replay(session(DAYS[1]))
    app.replay(session(DAYS[0])[:5])
    assert (DAYS[0] in app.bars(), app.rejects(), app.latest()["status"]) == (False, {"late": 5}, "ok")


def test_many_late_ticks_beyond_a_whole_bar_leave_a_doubt(app):
    app.load().replay(session())
    app.replay(session(price=92)[:50])
    assert [doubt["kind"] for doubt in app.latest()["doubts"]] == ["late_ticks"]
    assert (prices_of(app.bars()[DAYS[0]]), app.rejects()) == (ohlc(session()), {"late": 50})


MISPLACED = {  # the right calendar, the last day of the history, and ticks
    "weekend": ("24/7", "2024-03-01", lambda: between("2024-03-02", "2024-03-04")),
    "week": ("24/7", "2024-02-28", lambda: between("2024-02-29", "2024-03-06")),
    "weekday": ("24/7", "2024-03-04", lambda: between("2024-03-05", "2024-03-06")),
    "currency": ("FX", "2024-03-04", lambda: between("2024-03-04 22:02", "2024-03-06 22:00")),
    "tokyo": (
        "XTKS",
        "2024-03-04",
        lambda: pd.concat(
            session(DAYS[1], hours=own, zone="Asia/Tokyo") for own in (("09:00", "11:30"), ("12:30", "15:00"))
        ),
    ),
    "london": (
        "XLON",
        "2024-03-04",
        lambda: pd.concat(session(day, hours=("08:00", "16:30"), zone="Europe/London") for day in DAYS[1:3]),
    ),
}


@pytest.mark.parametrize("case", MISPLACED)
def test_the_wrong_calendar_is_refused_and_the_flag_mends_it(app, other, case):
    calendar, until, ticks = MISPLACED[case]
    history, path = daily(until=until, calendar=calendar), app.file(ticks())
    app.load(history)
    assert "--calendar" in app("replay", path, ok=False).err
    assert app.latest()["status"] == "review"
    app("replay", path, "--calendar", calendar)
    other.load(history, flags=["--calendar", calendar])("replay", path)
    assert same_history(app, other)


def test_trading_on_a_holiday_is_refused_until_the_day_has_hours(app, settings):
    days = [session(day) for day in ("2024-02-16", "2024-02-19", "2024-02-20")]
    path = app.load(daily(until="2024-02-15")).file(pd.concat(days))
    assert "2024-02-19, which XNYS has as closed" in app("replay", path, ok=False).err
    settings('[calendars.XNYS.hours]\n2024-02-19 = { open = "09:30", close = "16:00" }')
    app("replay", path)
    assert (prices_of(app.bars()["2024-02-19"]), app.latest()["status"]) == (ohlc(days[1]), "ok")


def test_ticks_round_the_clock_leave_a_doubt_unless_the_calendar_was_chosen(app, other):
    ticks = between(DAYS[0], DAYS[2])
    app.load().replay(ticks)
    other.load().replay(ticks, flags=["--calendar", "XNYS"])
    assert (app.latest()["status"], other.latest()["status"]) == ("review", "ok")


def test_ticks_round_the_clock_with_no_history_are_refused(app):
    assert "--calendar" in app("replay", app.file(between(DAYS[0], DAYS[2])), ok=False).err


def test_late_ticks_that_an_official_bar_overtakes_are_counted(app):
    ticks = session()
    app.load().replay(ticks[:100], session(DAYS[1])[:50], flags=["--keep-open"])
    with Runtime(load_settings(store=str(app.store))) as runtime:
        late = Ticks.of(batch_of(ticks[100:130])).pack()
        runtime.transact(
            lambda unit: unit.extend_partial(unit.existing("ABC"), day_of(date(2024, 3, 4)), late)
        )
    app.load(daily(until=DAYS[0])[-1:])
    assert app.rejects() == {"late": 30}


def test_the_chart_of_a_mondays_session_skips_the_weekend(app, settings):
    settings('calendar = "XSHG"\n[calendars.XSHG]\nopen = "21:00"')
    app.load(daily(until="2024-03-08", calendar="XSHG"))("refit")
    app.replay(night_and_day("2024-03-08", "2024-03-11")[0], flags=["--keep-open"])
    with Runtime(load_settings(store=str(app.store))) as runtime:
        path = todays_path(runtime.database, runtime.unit_of_work().existing("ABC"))
    expected = pd.Series(path["expected"], pd.to_datetime(path["grid"]).tz_convert(SHANGHAI))
    assert expected["2024-03-10":"2024-03-10"].empty
    assert expected["2024-03-09 09:30"] == expected["2024-03-11 09:30"] < expected["2024-03-11 10:00"]


def test_extended_hours_and_a_quiet_half_holiday_are_everyday(app):
    days = [session(day, hours=("04:00", "20:00")) for day in ("2024-02-16", "2024-02-20")]
    stale = [tick(f"2024-02-17 {hour}:00", 100) for hour in range(24)]
    overnight = between("2024-02-19 20:00", "2024-02-20 04:00", "America/New_York", "10min")
    holiday = session("2024-02-19", hours=("09:30", "13:00"))
    app.load(daily(until="2024-02-15")).replay(in_order(*days, *stale, overnight, holiday))
    assert ({record["status"] for record in app.records()}, app.alerts()) == ({"ok"}, [])


def test_half_a_holiday_before_a_half_day_is_everyday(app):
    app.load(daily(until="2024-11-27")).replay(
        *(session(f"2024-11-{n}", hours=("09:30", "13:00")) for n in (28, 29))
    )
    assert (app.latest()["status"], app.alerts()) == ("ok", [])


def test_each_time_has_its_place():
    timetable, monday = Timetable(), day_of(pd.Timestamp(DAYS[0]))
    number = timetable.number(Calendars({"XNYS": CalendarRule(auction=60)}).get("XNYS"))
    places = {
        "03-04 03:59": FAR,
        "03-04 04:00": NO_DAY,
        "03-04 09:30": monday,
        "03-04 16:01": monday,
        "03-04 16:02": NO_DAY,
        "03-04 21:01": FAR,
        "03-02 12:00": CLOSED_DAY,
        "03-03 20:00": FAR,
        "02-19 15:00": CLOSED_DAY,
        "11-29 19:00": NO_DAY,
    }
    stamps = np.array([at(f"2024-{moment}").value for moment in places])
    found = timetable.places(np.array([number]), np.zeros(len(stamps), np.int32), stamps)
    assert found.tolist() == list(places.values())


def night_and_day(evening, day, hours=2):
    start = pd.Timestamp(f"{evening} 21:00")
    night = between(start, start + pd.Timedelta(hours=hours), SHANGHAI, "30s")
    night["price"] *= 1 + 0.03 * np.sin(np.linspace(0, 2 * np.pi, len(night)))
    halves = [session(day, hours=own, zone=SHANGHAI) for own in (("09:00", "11:30"), ("13:30", "15:00"))]
    return night, pd.concat(halves)


@pytest.mark.parametrize(
    ("last", "evening", "day", "hours"),
    [
        ("2024-03-05", "2024-03-05", "2024-03-06", 2),
        ("2024-03-08", "2024-03-08", "2024-03-11", 2),
        ("2024-03-08", "2024-03-08", "2024-03-11", 5.5),
        ("2024-03-08", "2024-03-10", "2024-03-11", 4),
        ("2024-02-08", "2024-02-08", "2024-02-19", 4),
    ],
)
def test_a_night_belongs_to_the_next_trading_day(app, settings, last, evening, day, hours):
    settings('calendar = "XSHG"\n[calendars.XSHG]\nopen = "21:00"')
    ticks = pd.concat(night_and_day(evening, day, hours))
    replay_in_batches(app.load(daily(until=last, calendar="XSHG")), ticks, restarts=[100, len(ticks) - 100])
    bar = app.bars()[day]
    assert (prices_of(bar), bar["ticks"], app.latest()["status"]) == (ohlc(ticks), len(ticks), "ok")
    assert all(alert["value"] < 3600 for alert in app.alerts("stale_feed"))


@pytest.mark.parametrize(
    ("last", "day", "night_close", "seen", "status"),
    [
        ("2024-03-08", "2024-03-11", "", 0, "partial"),
        ("2024-02-08", "2024-02-19", "", 0, "ok"),
        ("2024-03-08", "2024-03-11", 'night_close = "02:30"', 240, "partial"),
    ],
)
def test_a_missing_night_is_an_outage_except_before_a_holiday(
    app, settings, last, day, night_close, seen, status
):
    settings(f'calendar = "XSHG"\n[calendars.XSHG]\nopen = "21:00"\n{night_close}')
    night, daytime = night_and_day(last, day, 5.5)
    app.load(daily(until=last, calendar="XSHG")).replay(night[:seen], daytime)
    assert app.latest()["status"] == status
    if status == "partial":
        app.replay(night)
        assert (app.bars()[day]["ticks"], app.latest()["status"]) == (len(night) + len(daytime), "ok")
