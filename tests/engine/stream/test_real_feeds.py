"""What real feeds do, and the right result for each."""

import json

import numpy as np
import pandas as pd
import pytest

from support.market import at, daily, in_order, ohlc, prices_of, session, tick, var99

DAY, NEXT, THIRD = "2024-03-04", "2024-03-05", "2024-03-06"


@pytest.mark.parametrize("moment", ["09:30:00", "12:00:10", "15:59:59"])
@pytest.mark.parametrize("price", [97, 103, 1, 10_000])
def test_an_off_market_print_is_screened_out(app, moment, price):
    app.load().replay(in_order(tick(f"{DAY} {moment}", price), session()))
    assert prices_of(app.bars()[DAY]) == ohlc(session())
    assert sum(app.rejects().values()) == 1
    assert json.loads(app("rejects", "--json").rows[0]["raw"])["price"] == price
    assert app.alerts("var_breach") == app.alerts("vol_spike") == []


def test_a_block_that_prints_several_times_in_an_instant_is_screened_out(app):
    app.load().replay(in_order(*[tick(f"{DAY} 12:00:10", 103)] * 4, session()))
    assert prices_of(app.bars()[DAY]) == ohlc(session())


def test_a_true_jump_is_accepted_with_the_ticks_that_were_held(app):
    ticks = session()
    ticks.loc[400:, "price"] *= 1.08
    app.load().replay(ticks)
    bar = app.bars()[DAY]
    assert (prices_of(bar), bar["ticks"], app.rejects()) == (ohlc(ticks), len(ticks), {})


def test_a_crash_and_its_rebound_are_accepted(app):
    ticks = session(every="2s")
    ticks.loc[6000:6199, "price"] *= 1 - 0.09 * (1 - np.abs(np.linspace(-1, 1, 200)))
    app.load().replay(ticks)
    assert (prices_of(app.bars()[DAY]), app.rejects()) == (ohlc(ticks), {})


def test_an_illiquid_symbols_sparse_ticks_are_accepted(app):
    trades = {"09:47": 100.4, "10:55": 99.5, "12:31": 100.6, "14:02": 99.8, "15:41": 101.0}
    ticks = in_order(*(tick(f"{DAY} {clock}", price) for clock, price in trades.items()))
    app.load().replay(ticks)
    assert (prices_of(app.bars()[DAY]), app.rejects()) == (ohlc(ticks), {})
    assert (app.latest()["status"], app.alerts()) == ("ok", [])


def test_equal_timestamps_all_count_and_ties_go_by_arrival(app):
    first, last = [tick(f"{DAY} 09:30", 100.02)], [tick(f"{DAY} 16:00", price) for price in (100.05, 99.97)]
    app.load().replay(in_order(*first, session(), session(), *last))
    bar = app.bars()[DAY]
    assert (bar["ticks"], bar["open"], bar["close"]) == (2 * 780 + 3, 100.02, 99.97)


@pytest.mark.parametrize("position", [0, 1, 400, 779, 780])
@pytest.mark.parametrize("ahead", ["2h", "24h", "365D"])
def test_a_stamp_in_the_future_closes_nothing(app, other, position, ahead):
    ticks = in_order(session(), session(NEXT))
    stray = ticks.iloc[[position]].assign(ts=lambda own: own["ts"] + pd.Timedelta(ahead))
    app.load().replay(ticks.iloc[:position], stray, ticks.iloc[position:])
    other.load().replay(ticks)
    assert "late" not in app.rejects()
    assert list(app.bars())[-2:] == [DAY, NEXT]
    assert prices_of(app.bars()[DAY]) == prices_of(other.bars()[DAY])
    assert app.latest()["session"] == THIRD


def test_a_last_stamp_a_year_ahead_makes_no_bar(app):
    app.load().replay(session(), tick("2025-03-04 12:00", 100))
    assert (list(app.bars())[-1], app.rejects()) == (DAY, {"future": 1})


def test_ticks_outside_the_session_are_counted_and_the_bell_is_inside(app):
    outside = [tick(f"{DAY} {clock}", 90) for clock in ("04:00", "09:29:59.999", "16:00:00.001", "19:00")]
    app.load().replay(in_order(*outside, session(), tick(f"{DAY} 16:00", 100.05)))
    assert (app.bars()[DAY]["close"], app.rejects()) == (100.05, {"outside_session": 4})


def test_a_setting_extends_the_session_for_the_closing_auction(app, settings):
    settings("[calendars.XNYS]\nauction = 120")
    app.load().replay(session(), tick(f"{DAY} 16:01:30", 100.1), tick(f"{DAY} 16:02:01", 100.2))
    assert app.bars()[DAY]["close"] == 100.1


def test_a_late_tick_is_kept_as_a_reject_and_changes_nothing(app, other):
    app.load().replay(
        session(), session(NEXT).iloc[:50], tick(f"{DAY} 15:00", 100.2), session(NEXT).iloc[50:]
    )
    other.load().replay(session(), session(NEXT))
    assert (app.records(), app.bars()) == (other.records(), other.bars())
    assert [reject["reason"] for reject in app("rejects", "--json").rows] == ["late"]


def test_a_feed_that_dies_cannot_lower_the_var_and_the_backfill_completes_the_bar(app, other):
    ticks = session()
    seen = ticks["ts"] < at(f"{DAY} 11:00")
    app.load().replay(ticks[seen])
    before, *after = app.records()
    assert app.bars()[DAY]["coverage"] == pytest.approx(1.5 / 6.5, abs=0.001)
    for record in after:
        assert record["status"] == "partial"
        assert var99(record)["var"] >= var99(before)["var"]

    app.replay(ticks[~seen])
    other.load().replay(ticks)
    assert app.bars() == other.bars()
    assert app.latest() == other.latest() | {"stage": "restated", "revision": 3}
    assert app.records()[:3] == [before, *after]


def test_a_backfill_of_the_whole_day_counts_no_tick_twice_even_days_later(app, other):
    ticks = session()
    gap = ticks["ts"].between(at(f"{DAY} 11:02"), at(f"{DAY} 14:03"))
    app.load().replay(ticks[~gap], session(NEXT))
    assert app.bars()[DAY]["partial"]
    app.replay(ticks)
    other.load().replay(ticks, session(NEXT))
    assert app.bars() == other.bars()
    assert app.latest()["levels"] == other.latest()["levels"]
    assert app.rejects() == {"late": (~gap).sum()}


def test_a_halt_makes_no_bar_and_the_record_goes_stale(app):
    both = [session(day, symbol) for day, symbol in ((DAY, "ABC"), (DAY, "DEF"), (NEXT, "DEF"))]
    app.load(daily("ABC"), daily("DEF"), daily("UNNAMED")).replay(in_order(*both))
    fresh, stale = app.records("ABC")[-2:]
    assert (stale["status"], stale["session"], stale["as_of"]) == ("stale", THIRD, DAY)
    assert stale["levels"] == fresh["levels"]
    assert NEXT not in app.bars()
    assert (app.latest("DEF")["status"], app.latest("UNNAMED")["session"]) == ("ok", DAY)

    app.replay(session(THIRD))
    assert (app.latest()["status"], app.latest()["as_of"]) == ("ok", THIRD)


def test_a_closure_that_the_calendar_lacks_makes_no_bar(app):
    app.load().replay(session(), session(THIRD))
    assert list(app.bars())[-2:] == [DAY, THIRD]
    assert [(r["session"], r["as_of"]) for r in app.records() if r["status"] == "stale"] == [(THIRD, DAY)]


def test_a_day_of_one_price_is_not_taken_for_a_calm_one(app):
    app.load().replay(session().assign(price=100.0))
    before, *_, after = app.records()
    assert after["status"] == "partial"
    assert after["variance"] >= before["variance"]


def test_a_session_is_judged_by_the_record_from_before_it(app):
    ticks = session()
    ticks["price"] *= np.linspace(1, 0.94, len(ticks))
    app.load().replay(ticks)
    earlier = app.records()[0]
    (alert,) = app.alerts("var_breach")
    assert (earlier["as_of"], alert["session"]) == ("2024-03-01", DAY)
    assert alert["threshold"] == var99(earlier)["price_floor"]
    first = ticks[ticks["price"] < alert["threshold"]].iloc[0]
    assert (pd.Timestamp(alert["ts"]), alert["value"]) == (first["ts"], first["price"])


def test_an_open_that_is_yesterdays_close_does_no_harm(app, other):
    history = daily()
    assert np.allclose(history["open"][1:], history["close"][:-1])
    app.load(history)("refit", "--proxy", "parkinson-jump")
    other.load(history)("refit", "--proxy", "parkinson")
    assert app.latest()["variance"] == pytest.approx(other.latest()["variance"], rel=1e-6)


def test_bad_input_is_counted_and_kept_and_the_rest_goes_through(app):
    good = session()
    lines = good.to_json(orient="records", lines=True, date_format="iso", double_precision=15).splitlines()
    stamp = f'"symbol": "ABC", "ts": "{DAY}T15:00:00Z"'
    bad = {
        '{"symbol": "ABC", "ts": ': "malformed",
        **{f'{{{stamp}, "price": {price}}}': "bad_price" for price in ("0", "-1", "NaN", "null")},
        '{"symbol": "ABC", "price": 100}': "bad_timestamp",
        f'{{{stamp}, "bid": 100.2, "ask": 100.1}}': "crossed_quote",
    }
    ticks = app.file("\n".join([*lines[:60], *bad, *lines[60:]]), "jsonl")
    page = app.file("<!DOCTYPE html><html><body>Too many requests</body></html>")
    result = app.load()("replay", page, ticks, ok=False)
    assert page.name in result.err
    assert prices_of(app.bars()[DAY]) == pytest.approx(ohlc(good))
    kept = {reject["origin"]: reject["reason"] for reject in app("rejects", "--json").rows}
    places = {f"{ticks}, line {line}": reason for line, reason in enumerate(bad.values(), 61)}
    assert kept == places | {str(page): "unreadable_file"}
    assert sum(app.rejects().values()) == len(bad) + 1


def test_trade_conditions_can_be_excluded(app, settings):
    settings('exclude_conditions = ["Z"]')
    ticks = session().assign(condition="@")
    ticks.loc[100:110, ["price", "condition"]] = 104.0, "Z"
    app.load().replay(ticks)
    assert prices_of(app.bars()[DAY]) == ohlc(ticks[ticks["condition"] == "@"])
    assert app.rejects() == {"excluded_condition": 11}
