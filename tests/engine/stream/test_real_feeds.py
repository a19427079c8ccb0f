"""What real feeds do, and the right result for each."""

import json

import numpy as np
import pandas as pd
import pytest

from support.market import at, daily, in_order, ohlc, prices_of, session, tick, var99

DAY, NEXT, THIRD = "2024-03-04", "2024-03-05", "2024-03-06"


@pytest.mark.parametrize("moment", ["09:30:00", "12:00:10", "15:59:59"])
@pytest.mark.parametrize("price", [97, 103, 1, 10_000])
def test_an_off_market_print_is_screened_out(desk, moment, price):
    desk.load().replay(in_order(tick(f"{DAY} {moment}", price), session()))
    assert prices_of(desk.bars()[DAY]) == ohlc(session())
    assert sum(desk.rejects().values()) == 1
    assert json.loads(desk("rejects", "--json").rows[0]["raw"])["price"] == price
    assert desk.alerts("var_breach") == desk.alerts("vol_spike") == []


def test_a_block_that_prints_several_times_in_an_instant_is_screened_out(desk):
    desk.load().replay(in_order(*[tick(f"{DAY} 12:00:10", 103)] * 4, session()))
    assert prices_of(desk.bars()[DAY]) == ohlc(session())


def test_a_true_jump_is_accepted_with_the_ticks_that_were_held(desk):
    ticks = session()
    ticks.loc[400:, "price"] *= 1.08
    desk.load().replay(ticks)
    bar = desk.bars()[DAY]
    assert (prices_of(bar), bar["ticks"], desk.rejects()) == (ohlc(ticks), len(ticks), {})


def test_a_crash_and_its_rebound_are_accepted(desk):
    ticks = session(every="2s")
    ticks.loc[6000:6199, "price"] *= 1 - 0.09 * (1 - np.abs(np.linspace(-1, 1, 200)))
    desk.load().replay(ticks)
    assert (prices_of(desk.bars()[DAY]), desk.rejects()) == (ohlc(ticks), {})


def test_an_illiquid_symbols_sparse_ticks_are_accepted(desk):
    trades = {"09:47": 100.4, "10:55": 99.5, "12:31": 100.6, "14:02": 99.8, "15:41": 101.0}
    ticks = in_order(*(tick(f"{DAY} {clock}", price) for clock, price in trades.items()))
    desk.load().replay(ticks)
    assert (prices_of(desk.bars()[DAY]), desk.rejects()) == (ohlc(ticks), {})
    assert (desk.latest()["status"], desk.alerts()) == ("ok", [])


def test_equal_timestamps_all_count_and_ties_go_by_arrival(desk):
    first, last = [tick(f"{DAY} 09:30", 100.02)], [tick(f"{DAY} 16:00", price) for price in (100.05, 99.97)]
    desk.load().replay(in_order(*first, session(), session(), *last))
    bar = desk.bars()[DAY]
    assert (bar["ticks"], bar["open"], bar["close"]) == (2 * 780 + 3, 100.02, 99.97)


@pytest.mark.parametrize("position", [0, 1, 400, 779, 780])
@pytest.mark.parametrize("ahead", ["2h", "24h", "365D"])
def test_a_stamp_in_the_future_closes_nothing(desk, other, position, ahead):
    ticks = in_order(session(), session(NEXT))
    stray = ticks.iloc[[position]].assign(ts=lambda own: own["ts"] + pd.Timedelta(ahead))
    desk.load().replay(ticks.iloc[:position], stray, ticks.iloc[position:])
    other.load().replay(ticks)
    assert "late" not in desk.rejects()
    assert list(desk.bars())[-2:] == [DAY, NEXT]
    assert prices_of(desk.bars()[DAY]) == prices_of(other.bars()[DAY])
    assert desk.latest()["session"] == THIRD


def test_a_last_stamp_a_year_ahead_makes_no_bar(desk):
    desk.load().replay(session(), tick("2025-03-04 12:00", 100))
    assert (list(desk.bars())[-1], desk.rejects()) == (DAY, {"future": 1})


def test_ticks_outside_the_session_are_counted_and_the_bell_is_inside(desk):
    outside = [tick(f"{DAY} {clock}", 90) for clock in ("04:00", "09:29:59.999", "16:00:00.001", "19:00")]
    desk.load().replay(in_order(*outside, session(), tick(f"{DAY} 16:00", 100.05)))
    assert (desk.bars()[DAY]["close"], desk.rejects()) == (100.05, {"outside_session": 4})


def test_a_setting_extends_the_session_for_the_closing_auction(desk, settings):
    settings("[calendars.XNYS]\nauction = 120")
    desk.load().replay(session(), tick(f"{DAY} 16:01:30", 100.1), tick(f"{DAY} 16:02:01", 100.2))
    assert desk.bars()[DAY]["close"] == 100.1


def test_a_late_tick_is_kept_as_a_reject_and_changes_nothing(desk, other):
    desk.load().replay(
        session(), session(NEXT).iloc[:50], tick(f"{DAY} 15:00", 100.2), session(NEXT).iloc[50:]
    )
    other.load().replay(session(), session(NEXT))
    assert (desk.records(), desk.bars()) == (other.records(), other.bars())
    assert [reject["reason"] for reject in desk("rejects", "--json").rows] == ["late"]


def test_a_feed_that_dies_cannot_lower_the_var_and_the_backfill_completes_the_bar(desk, other):
    ticks = session()
    seen = ticks["ts"] < at(f"{DAY} 11:00")
    desk.load().replay(ticks[seen])
    before, *after = desk.records()
    assert desk.bars()[DAY]["coverage"] == pytest.approx(1.5 / 6.5, abs=0.001)
    for record in after:
        assert record["status"] == "partial"
        assert var99(record)["var"] >= var99(before)["var"]

    desk.replay(ticks[~seen])
    other.load().replay(ticks)
    assert desk.bars() == other.bars()
    assert desk.latest() == other.latest() | {"stage": "restated", "revision": 3}
    assert desk.records()[:3] == [before, *after]


def test_a_backfill_of_the_whole_day_counts_no_tick_twice_even_days_later(desk, other):
    ticks = session()
    gap = ticks["ts"].between(at(f"{DAY} 11:02"), at(f"{DAY} 14:03"))
    desk.load().replay(ticks[~gap], session(NEXT))
    assert desk.bars()[DAY]["partial"]
    desk.replay(ticks)
    other.load().replay(ticks, session(NEXT))
    assert desk.bars() == other.bars()
    assert desk.latest()["levels"] == other.latest()["levels"]
    assert desk.rejects() == {"late": (~gap).sum()}


def test_a_halt_makes_no_bar_and_the_record_goes_stale(desk):
    both = [session(day, symbol) for day, symbol in ((DAY, "ABC"), (DAY, "DEF"), (NEXT, "DEF"))]
    desk.load(daily("ABC"), daily("DEF"), daily("UNNAMED")).replay(in_order(*both))
    fresh, stale = desk.records("ABC")[-2:]
    assert (stale["status"], stale["session"], stale["as_of"]) == ("stale", THIRD, DAY)
    assert stale["levels"] == fresh["levels"]
    assert NEXT not in desk.bars()
    assert (desk.latest("DEF")["status"], desk.latest("UNNAMED")["session"]) == ("ok", DAY)

    desk.replay(session(THIRD))
    assert (desk.latest()["status"], desk.latest()["as_of"]) == ("ok", THIRD)


def test_a_closure_that_the_calendar_lacks_makes_no_bar(desk):
    desk.load().replay(session(), session(THIRD))
    assert list(desk.bars())[-2:] == [DAY, THIRD]
    assert [(r["session"], r["as_of"]) for r in desk.records() if r["status"] == "stale"] == [(THIRD, DAY)]


def test_a_day_of_one_price_is_not_taken_for_a_calm_one(desk):
    desk.load().replay(session().assign(price=100.0))
    before, *_, after = desk.records()
    assert after["status"] == "partial"
    assert after["variance"] >= before["variance"]


def test_a_session_is_judged_by_the_record_from_before_it(desk):
    ticks = session()
    ticks["price"] *= np.linspace(1, 0.94, len(ticks))
    desk.load().replay(ticks)
    earlier = desk.records()[0]
    (alert,) = desk.alerts("var_breach")
    assert (earlier["as_of"], alert["session"]) == ("2024-03-01", DAY)
    assert alert["threshold"] == var99(earlier)["price_floor"]
    first = ticks[ticks["price"] < alert["threshold"]].iloc[0]
    assert (pd.Timestamp(alert["ts"]), alert["value"]) == (first["ts"], first["price"])


def test_an_open_that_is_yesterdays_close_does_no_harm(desk, other):
    history = daily()
    assert np.allclose(history["open"][1:], history["close"][:-1])
    desk.load(history)("refit", "--proxy", "parkinson-jump")
    other.load(history)("refit", "--proxy", "parkinson")
    assert desk.latest()["variance"] == pytest.approx(other.latest()["variance"], rel=1e-6)


def test_bad_input_is_counted_and_kept_and_the_rest_goes_through(desk):
    good = session()
    lines = good.to_json(orient="records", lines=True, date_format="iso", double_precision=15).splitlines()
    stamp = f'"symbol": "ABC", "ts": "{DAY}T15:00:00Z"'
    bad = {
        '{"symbol": "ABC", "ts": ': "malformed",
        **{f'{{{stamp}, "price": {price}}}': "bad_price" for price in ("0", "-1", "NaN", "null")},
        '{"symbol": "ABC", "price": 100}': "bad_timestamp",
        f'{{{stamp}, "bid": 100.2, "ask": 100.1}}': "crossed_quote",
    }
    ticks = desk.file("\n".join([*lines[:60], *bad, *lines[60:]]), "jsonl")
    page = desk.file("<!DOCTYPE html><html><body>Too many requests</body></html>")
    result = desk.load()("replay", page, ticks, ok=False)
    assert page.name in result.err
    assert prices_of(desk.bars()[DAY]) == pytest.approx(ohlc(good))
    kept = {reject["origin"]: reject["reason"] for reject in desk("rejects", "--json").rows}
    places = {f"{ticks}, line {line}": reason for line, reason in enumerate(bad.values(), 61)}
    assert kept == places | {str(page): "unreadable_file"}
    assert sum(desk.rejects().values()) == len(bad) + 1


def test_trade_conditions_can_be_excluded(desk, settings):
    settings('exclude_conditions = ["Z"]')
    ticks = session().assign(condition="@")
    ticks.loc[100:110, ["price", "condition"]] = 104.0, "Z"
    desk.load().replay(ticks)
    assert prices_of(desk.bars()[DAY]) == ohlc(ticks[ticks["condition"] == "@"])
    assert desk.rejects() == {"excluded_condition": 11}
