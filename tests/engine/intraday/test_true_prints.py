"""True trades that look like bad prints, and bad prints that look confirmed."""

import numpy as np
import pandas as pd
import pytest

from rangerisk.market.ticks import CLOSING, TRUSTED, Reject
from rangerisk.worker.replay import Input
from rangerisk_connectors.service.runtime import Runtime
from rangerisk_connectors.settings import load_settings
from support.market import PRICES, daily, in_order, ohlc, prices_of, session, tick, var99
from support.trades import batch_of, replay_in_batches, with_ids

DAY = "2024-03-04"


def doubts(app):
    return [doubt["kind"] for doubt in app.latest()["doubts"]]


def with_run(moves, apart="0s", place=400):
    """A calm day, with trades at these multiples of the price just after one of its ticks."""
    ticks = session()
    stamps = ticks["ts"][place] + pd.Timedelta("1s") + pd.Timedelta(apart) * np.arange(len(moves))
    run = pd.DataFrame({"symbol": "ABC", "ts": stamps, "price": ticks["price"][place] * np.array(moves)})
    return in_order(ticks, run)


@pytest.mark.parametrize("apart", ["0s", "600ms"])
@pytest.mark.parametrize(
    "moves",
    [
        1 - 0.02 * np.arange(1, 11),
        1 + 0.01 * np.arange(1, 4),
        1 + 0.002 * 1.3 ** np.arange(15),
        np.repeat(1 - 0.03 * np.arange(1, 6), 5),
        [*(1 - 0.02 * np.arange(1, 9)), 0.96],
        1 - 0.005 * np.arange(1, 41),
        [0.98, 0.96, 0.965, 0.94, 0.92, 0.925, 0.9, 0.88],
    ],
)
@pytest.mark.parametrize("ids", [False, True])
def test_a_sweep_through_the_book_is_accepted(app, moves, apart, ids):
    ticks = with_run(moves, apart)
    replay_in_batches(app.load(), with_ids(ticks) if ids else ticks)
    assert prices_of(app.bars()[DAY]) == ohlc(ticks)
    assert (len(app.alerts("var_breach")), app.latest()["status"]) == (1, "ok")


@pytest.mark.parametrize("moves", [[1.02, 1.04, 1.06], [0.99, 0.98, 0.97, 0.96]])
def test_a_sweep_just_after_the_open_is_accepted(app, moves):
    ticks = with_run(moves, "1ms", place=0)
    app.load().replay(ticks)
    assert prices_of(app.bars()[DAY]) == ohlc(ticks)


@pytest.mark.parametrize(("again", "close", "kinds"), [("53.002", None, ["close"]), ("55", 90, [])])
def test_a_last_print_that_comes_again_a_moment_later_is_one_print(app, again, close, kinds):
    app.load().replay(in_order(session(), tick(f"{DAY} 15:59:53", 90), tick(f"{DAY} 15:59:{again}", 90)))
    assert (app.bars()[DAY]["close"], doubts(app)) == (close or ohlc(session())[-1], kinds)


def test_a_bad_print_at_the_end_of_a_sweep_is_not_part_of_it(app):
    app.load().replay(with_run([0.99, 0.98, 0.97, 0.96, 0.1]))
    assert app.bars()[DAY]["low"] > 95


def test_a_jump_and_then_small_steps_is_refused_and_leaves_a_doubt(app):
    app.load().replay(with_run([0.85, 0.849, 0.848]))
    assert (prices_of(app.bars()[DAY]), doubts(app)) == (ohlc(session()), ["sweep"])


def test_bad_prints_that_lead_nowhere_are_everyday(app):
    app.load().replay(with_run([0.9, 0.8, 0.85, 0.8]))
    assert (prices_of(app.bars()[DAY]), app.latest()["status"]) == (ohlc(session()), "ok")


@pytest.mark.parametrize("price", [98.5, 101.5, 92, 109])
def test_an_auctions_single_print_is_the_close(app, settings, price):
    settings("[calendars.XNYS]\nauction = 720")
    ticks = session()
    app.load().replay(ticks[:-1], tick(f"{DAY} 16:10", price), ticks[-1:])
    assert (app.bars()[DAY]["close"], app.latest()["status"], app.rejects()) == (price, "ok", {})


def test_a_wild_print_in_the_auction_window_leaves_a_doubt(app, settings):
    settings("[calendars.XNYS]\nauction = 720")
    app.load().replay(session(), tick(f"{DAY} 16:10", 10))
    assert (prices_of(app.bars()[DAY]), doubts(app)) == (ohlc(session()), ["close"])


@pytest.mark.parametrize("clock", ["16:00:00", "16:00:02", "16:02:00"])
def test_a_closing_print_is_the_close_even_after_the_session_has_closed(app, clock):
    later = [tick(f"{DAY} 16:00:{second:02}", 100) for second in (0, 10, 11, 12)]
    replay_in_batches(
        app.load(), in_order(session(), tick(f"{DAY} {clock}", 97).assign(flags=CLOSING), *later)
    )
    bar, latest = app.bars()[DAY], app.latest()
    assert (bar["low"], bar["close"], latest["close"], latest["status"]) == (97, 97, 97, "ok")


def test_trusted_prices_are_not_screened(app):
    ticks = in_order(session(), tick(f"{DAY} 12:00:10", 95).assign(flags=TRUSTED))
    replay_in_batches(app.load(), ticks)
    assert (prices_of(app.bars()[DAY]), app.rejects()) == (ohlc(ticks), {})


def test_a_thin_stocks_last_trade_leaves_a_doubt_and_one_alert(app):
    trades = {"09:47": 100.4, "10:55": 99.5, "12:31": 100.6, "15:02": 99.8, "15:41": 110.0}
    app.load().replay(*(tick(f"{DAY} {clock}", price) for clock, price in trades.items()))
    assert (app.latest()["status"], doubts(app), len(app.alerts("data_quality"))) == ("review", ["close"], 1)


@pytest.mark.parametrize("ids", [False, True])
@pytest.mark.parametrize("copies", [2, 15])
@pytest.mark.parametrize("clocks", [["09:30:00"], ["12:00:10", "12:00:15"], ["15:59:53"]])
def test_copies_of_a_bad_print_do_not_confirm_it(app, clocks, copies, ids):
    bad = pd.concat([tick(f"{DAY} {clock}", 105) for clock in clocks])
    replay_in_batches(app.load(), in_order(*[with_ids(bad) if ids else bad] * copies, session()))
    assert prices_of(app.bars()[DAY]) == ohlc(session())
    assert sum(app.rejects().values()) == copies * len(clocks)


def test_a_copy_of_a_stray_stamp_does_not_confirm_it(app):
    ticks, stray = session(), tick(f"{DAY} 16:00", 100.1)
    app.load().replay(ticks[:100], stray, stray, ticks[100:])
    assert (prices_of(app.bars()[DAY]), app.rejects()) == (ohlc(ticks), {"future": 2})


@pytest.mark.parametrize("price", [90.0, 110.0])
def test_a_day_locked_at_a_limit_is_a_whole_bar_as_from_a_daily_file(app, other, price):
    app.load().replay(session().assign(price=price))
    other.load(daily(), pd.DataFrame([{"symbol": "ABC", "date": DAY, **dict.fromkeys(PRICES, price)}]))(
        "refit"
    )
    assert (prices_of(app.bars()[DAY]), app.bars()[DAY]["partial"]) == ([price] * 4, False)
    assert var99(app.latest())["var"] == pytest.approx(var99(other.latest())["var"])


@pytest.mark.parametrize(
    ("places", "price", "doubted"),
    [
        (range(700, 780), -5.0, True),
        (range(300, 304), -5.0, True),
        (range(780), -5.0, True),
        (range(770, 780), 0.0, True),
        (range(50, 700, 50), 0.0, False),
        ([300], -1.0, False),
    ],
)
def test_several_ticks_at_or_below_zero_leave_a_doubt(app, places, price, doubted):
    ticks = session()
    batch = batch_of(ticks.drop(places))
    batch.rejects = [Reject("bad_price", "", "", "ABC", None, ts.value, price) for ts in ticks["ts"][places]]
    with Runtime(load_settings(store=str(app.load().store))) as runtime:
        runtime.replay([Input("ticks", "ticks", [batch].__iter__)])
    assert doubts(app) == ["nonpositive_ticks"] * doubted
    assert (app.latest()["status"] == "review") == doubted


def test_a_closing_print_that_is_delivered_late_is_the_close_once(app):
    closing = tick(f"{DAY} 16:00", 97).assign(flags=CLOSING)
    replay_in_batches(app.load(), pd.concat([session(), *[tick(f"{DAY} 16:01", 100)] * 3, closing, closing]))
    assert (app.bars()[DAY]["close"], app.bars()[DAY]["ticks"], app.rejects()["late"]) == (97, 781, 1)


def test_two_series_under_one_symbol_leave_a_doubt(app):
    ticks = session()
    ticks.loc[2:770:3, "price"] *= 1.3
    app.load().replay(ticks)
    assert (doubts(app), len(app.alerts("data_quality"))) == (["screen"], 1)


@pytest.mark.parametrize(
    ("first", "last", "change", "doubted"),
    [(400, 404, 0.8, True), (400, 779, 0.01, True), (0, 50, 10, True), (400, 779, 0.7, False)],
)
def test_a_leap_is_accepted_and_doubted_if_it_comes_back_or_changes_the_units(
    app, first, last, change, doubted
):
    ticks = session()
    ticks.loc[first:last, "price"] *= change
    app.load().replay(ticks)
    assert (prices_of(app.bars()[DAY]), "leap" in doubts(app)) == (ohlc(ticks), doubted)
