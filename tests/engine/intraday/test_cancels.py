"""Repeats count once, and a cancelled trade leaves the bar as if it had never come."""

import json

import numpy as np
import pandas as pd
import pytest

from rangerisk.market.ticks import CLOSING
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.sql_store import SqlStore
from support.market import at, ohlc, prices_of, session, tick
from support.trades import cancels, replay_in_batches, with_ids

DAY, NEXT = "2024-03-04", "2024-03-05"


def run(app, *frames, **options):
    return replay_in_batches(app.load(), pd.concat(frames), **options)


def doubts(app):
    return [(doubt["kind"], doubt["date"]) for doubt in app.latest()["doubts"]]


def busted(change=0.93, count=5):
    """A day with a few trades far from the market that agree with each other, and those trades."""
    ticks = with_ids(session(every="10s"))
    ticks.loc[600 : 600 + count - 1, "price"] *= change
    return ticks, ticks.iloc[600 : 600 + count]


@pytest.mark.parametrize("seed", range(8))
def test_a_bar_is_that_of_the_trades_that_stand(app, other, settings, seed):
    settings("[screen]\nenabled = false")
    rng = np.random.default_rng(seed)
    ticks = with_ids(session(every="20s"))
    ticks["ts"] = ticks["ts"].dt.floor("1min")  # for ties
    ticks["price"] = ticks["price"].round(2 + seed % 3)
    ticks = ticks.iloc[np.argsort(np.arange(len(ticks)) + rng.uniform(0, 30 * (seed % 2), len(ticks)))]
    parts, gone, start = [], set(), 0
    for stop in (3, 150, 700, 1100, len(ticks)):
        standing = ticks.iloc[:stop].query("id not in @gone")
        ranked = standing.nlargest(16, "price"), standing.nsmallest(16, "price"), standing.nsmallest(1, "ts")
        recent = standing[standing["id"].isin(ticks["id"].iloc[max(0, stop - 200) : stop])]
        chosen = pd.concat([own.sample(min(3, len(own)), random_state=rng) for own in (*ranked, recent)])
        chosen = pd.concat([chosen, standing.tail(2)]).drop_duplicates("id")
        parts += [
            ticks.iloc[start:stop],
            cancels(chosen, at(f"{DAY} 15:59:59")),
            ticks.iloc[max(start, stop - 150) : stop],
        ]
        gone, start = gone | set(chosen["id"]), stop
    length = sum(map(len, parts))
    run(app, *parts, cuts=np.sort(rng.integers(0, length, 20)), restarts=np.sort(rng.integers(1, length, 2)))
    standing = ticks[~ticks["id"].isin(gone)]
    run(other, standing.drop(columns=["id", "flags"]))
    assert prices_of(app.bars()[DAY]) == ohlc(standing)
    assert app.bars()[DAY] == other.bars()[DAY]
    assert app.rejects() == {"cancelled": len(gone), "repeat": length - len(ticks) - len(gone)}
    assert app.latest() == other.latest()


@pytest.mark.parametrize("change", [0.8, 1.3])
@pytest.mark.parametrize(
    ("count", "delay"), [(1, 0), (2, 0), (1, 1500), (5, 0), (5, 2), (5, 1500), (16, 1500)]
)
def test_busted_trades_go_whether_accepted_held_or_refused(app, other, change, count, delay):
    ticks, bad = busted(change, count)
    place = 600 + count + delay
    run(app, ticks.iloc[:place], cancels(bad, ticks["ts"].iloc[place]), ticks.iloc[place:])
    run(other, ticks.drop(bad.index))
    assert app.bars()[DAY] == other.bars()[DAY]
    assert (app.latest()["status"], app.rejects()["cancelled"]) == ("ok", count)


def test_a_correction_replaces_its_trade_each_time(app):
    ticks = with_ids(session())
    trade = ticks.nlargest(1, "price")
    higher, highest = (trade.assign(price=trade["price"] + rise) for rise in (0.02, 0.05))
    versions = [part for new in (trade, highest, higher) for part in (cancels(trade), new)]
    run(app, ticks, *versions, *versions[-2:])
    assert (app.bars()[DAY]["high"], app.bars()[DAY]["ticks"]) == (higher["price"].item(), len(ticks))


def test_a_cancel_that_overtakes_its_trade_still_counts(app):
    ticks, bad = busted()
    run(app, ticks.iloc[:500], cancels(bad), ticks.iloc[500:])
    assert prices_of(app.bars()[DAY]) == ohlc(ticks.drop(bad.index))


def test_a_cancel_that_cannot_move_the_four_prices_is_only_counted(app):
    ticks = with_ids(session(every="10s"))
    middling = ticks.iloc[100:1000].sort_values("price").iloc[[450]]
    run(app, ticks.iloc[:-1], cancels(middling), ticks.iloc[-1:], cancels(middling, at(f"{DAY} 18:00")))
    assert (app.latest()["status"], app.rejects()) == ("ok", {"unmatched_cancel": 2})


def test_more_cancels_among_the_extremes_than_are_kept_leave_a_doubt(app):
    ticks, bad = busted(count=100)
    run(app, ticks, cancels(bad))
    assert (app.latest()["status"], doubts(app)) == ("review", [("cancel", DAY)])


def test_a_cancel_in_a_session_that_began_without_ids_leaves_a_doubt(app):
    ticks, bad = busted()
    run(app, ticks.assign(id=0), cancels(bad))
    assert doubts(app) == [("cancel", DAY)]


@pytest.mark.parametrize("next_day", [0, 300])
def test_a_cancel_after_the_close_leaves_a_doubt_with_the_bar_without_it(app, other, next_day):
    ticks, bad = busted()
    evening = [tick(f"{DAY} 17:0{minute}", 100) for minute in range(3)]
    morning = with_ids(session(NEXT), 10_000)
    late = cancels(bad, at(f"{DAY} 17:30"))
    replay_in_batches(app.load(), pd.concat([ticks, *evening, morning[:next_day], late, morning[next_day:]]))
    run(other, ticks.drop(bad.index), morning)
    (doubt,) = app("review", "--json").rows
    assert (doubt["kind"], doubt["date"], app.rejects()["cancelled"]) == ("cancel", DAY, 5)
    assert doubt["other_var"] == pytest.approx(other.latest()["levels"][-1]["var"], rel=0.02)


def test_a_cancel_days_later_leaves_a_doubt_too(app):
    ticks, bad = busted(0.75)
    later = [with_ids(session(f"2024-03-0{day}"), day * 10_000) for day in (5, 6)]
    run(app, ticks, *later, cancels(bad, at("2024-03-06 15:59")))
    assert ("cancel", DAY) in doubts(app) and app.rejects()["cancelled"] == 5


def test_yesterdays_cancel_leaves_todays_trade_of_that_id(app):
    ticks, bad = busted()
    today = with_ids(session(NEXT, every="10s"))
    run(app, ticks, today[:700], cancels(bad), today[700:])
    assert (app.bars()[NEXT]["ticks"], doubts(app)) == (len(today), [("cancel", DAY)])


def test_a_cancel_that_may_be_for_a_bar_without_ids_is_a_doubt_the_next_day_too(app):
    ticks, bad = busted()
    today = with_ids(session(NEXT), 10_000)
    late = cancels(bad, at(f"{NEXT} 10:00"))
    stream = pd.concat([ticks.assign(id=0), today[:100], late, today[100:]])
    replay_in_batches(app.load(), stream, restarts=[len(stream) - 1])
    assert any(
        "may be in its bar was cancelled" in alert["message"] for alert in app("alerts", "--json").rows
    )


def test_a_backfill_honours_repeats_and_cancels(app, other):
    ticks, bad = busted()
    missed = ticks.index.isin(range(400, 1200))
    following = with_ids(session(NEXT), 10_000)
    late = [ticks[missed], ticks[missed], cancels(bad)]
    run(app, ticks[~missed], following[:100], *late, following[100:])
    run(other, ticks.drop(bad.index), following)
    assert app.bars() == other.bars()


def test_a_cancelled_closing_print_is_no_close(app):
    ticks = with_ids(session())
    closing = tick(f"{DAY} 16:00", 103).assign(id=-1, flags=CLOSING)
    run(app, ticks, closing, cancels(closing))
    assert prices_of(app.bars()[DAY]) == ohlc(ticks)


def test_a_feed_without_ids_keeps_no_trades(app):
    both = pd.concat([with_ids(session(symbol="IDS")), session()])
    app.load().replay(session().iloc[:1], flags=["--keep-open"])
    replay_in_batches(app, pd.concat([both, tick(f"{DAY} 16:00", 100)]), restarts=[len(both)])
    with Database(str(app.store)) as database:
        kept = {saved.symbol: saved.trades for saved in SqlStore(database).read_sessions(["ABC", "IDS"])}
    assert kept["ABC"] is None
    assert kept["IDS"]


def test_a_cancel_after_the_backfill_has_restated_the_bar_leaves_a_doubt(app):
    ticks, bad = busted()
    run(app, ticks.drop(range(400, 1200)))
    for part in (ticks[400:1200], cancels(bad)):
        replay_in_batches(app, part)
    assert doubts(app) == [("cancel", DAY)]


def test_redis_shows_the_range_without_a_cancelled_trade_at_once(app, redis_server):
    ticks, gone = busted()
    flags = "--keep-open", "--redis", redis_server.url
    app.load().replay(ticks[["symbol", "ts", "price", "id"]], flags=flags)
    app.replay(gone[["symbol", "ts", "id"]].assign(price=None, cancel=True), flags=flags)
    live = json.loads(redis_server.client.get("rangerisk:live:ABC"))
    assert (live["ticks"], live["cancelled"]) == (len(ticks) - len(gone), len(gone))
    assert live["low"] == pytest.approx(ticks.drop(gone.index)["price"].min())
