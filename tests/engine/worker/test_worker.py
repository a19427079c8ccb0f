"""One undisturbed worker under a controlled wall clock."""

import gc
import json
import math
import random
import sqlite3
import tracemalloc
from contextlib import ExitStack, closing

import pandas as pd
import pytest

from rangerisk.policy import Policy
from rangerisk.times import SECOND
from rangerisk_connectors.settings import load_settings
from rangerisk_connectors.store.database import Database
from support.market import at, daily, in_order, ohlc, prices_of, session, tick, var99
from support.world import World, partition_logs

DAY, NEXT = "2024-03-04", "2024-03-05"


@pytest.fixture
def live(app, redis_server):
    """Starts a worker on these ticks, each arriving at its own time unless it has an `arrival`."""
    with ExitStack() as stack:

        def start(ticks, now=f"{DAY} 09:00", policy=None):
            ticks = ticks.reset_index(drop=True)
            ticks["arrival"] = ticks["arrival"].fillna(ticks["ts"]) if "arrival" in ticks else ticks["ts"]
            symbols = list(ticks["symbol"].unique())
            logs = partition_logs(ticks, symbols, ticks.get("partition", pd.Series(0, ticks.index)))
            database = stack.enter_context(Database(str(app.store)))
            world = World(
                database, redis_server.url, policy or Policy(), symbols, logs, at(now).value, random.Random(0)
            )
            world.start()
            return world

        yield start


def run_until(world, moment, step=600):
    while world.now < at(moment).value:
        world.now = min(world.now + step * SECOND, at(moment).value)
        for member in world.members:
            for _ in range(8):  # enough for a slow refit
                member.worker.step()
    for member in world.members:
        member.worker._run.checkpoint()


def test_a_quiet_end_closes_once_the_symbol_has_been_idle(app, live):
    app.load()
    world = live(in_order(session(), tick(f"{DAY} 15:59:58", 100.01)))
    run_until(world, f"{DAY} 16:00")
    run_until(world, f"{DAY} 16:00:25", step=5)
    assert app.latest()["session"] == DAY
    run_until(world, f"{DAY} 16:00:35", step=5)
    assert (app.latest()["session"], app.latest()["stage"], app.latest()["close"]) == (
        NEXT,
        "refit",
        100.01,
    )


def test_nothing_closes_while_the_broker_is_out_of_reach(app, live):
    app.load()
    world = live(session())
    run_until(world, f"{DAY} 15:00")
    world.broker_up = False
    run_until(world, f"{DAY} 18:00")
    assert app.latest()["session"] == DAY
    world.broker_up = True
    run_until(world, f"{DAY} 18:02", step=20)
    assert (prices_of(app.bars()[DAY]), app.latest()["status"]) == (ohlc(session()), "ok")


def test_a_day_with_no_ticks_at_all_goes_stale(app, live):
    app.load()
    run_until(live(session()), f"{NEXT} 17:00")
    record = app.latest()
    assert (record["status"], record["session"], record["as_of"]) == ("stale", "2024-03-06", DAY)


def test_no_symbol_goes_stale_in_a_partition_that_has_reached_only_an_old_end(app, live):
    app.load(daily("ABC"), daily("IDLE"))
    ticks = in_order(session(), session(DAY, "IDLE"), tick(f"{NEXT} 08:00", 1, "EARLY"), session(NEXT))
    world = live(ticks.assign(partition=(ticks["symbol"] == "IDLE").astype(int)))
    run_until(world, f"{DAY} 17:00")
    for moment, records in ((f"{NEXT} 08:01", 0), (f"{NEXT} 17:00", 1)):
        world.now, world.poll_sizes = at(moment).value, [records]
        world.members[0].worker.step()
    world.members[0].worker._run.checkpoint()
    assert (app.latest("ABC")["status"], app.latest("IDLE")["status"]) == ("ok", "stale")


def test_a_delay_holds_back_the_refit(app, live):
    app.load()
    world = live(session(), policy=Policy(refit_delay=3600))
    run_until(world, f"{DAY} 16:55")
    assert (app.latest()["stage"], app.status()["feeds"][0]["complete"]) == ("close", False)
    run_until(world, f"{DAY} 17:05")
    assert (app.latest()["stage"], app.status()["feeds"][0]["complete"]) == ("refit", True)


def test_a_silent_symbol_and_a_silent_feed_are_one_alert_each(app, live):
    symbols = ["QUIET", "A", "B", "C"]
    ticks = in_order(*(session(symbol=symbol, every="5s") for symbol in symbols))
    lull = ticks["ts"].between(at(f"{DAY} 10:00"), at(f"{DAY} 10:10")) & (ticks["symbol"] == "QUIET")
    outage = ticks["ts"].between(at(f"{DAY} 10:20"), at(f"{DAY} 10:40"))
    run_until(live(ticks[~lull & ~outage], f"{DAY} 09:45"), f"{DAY} 10:50", step=30)
    raised = [(alert["kind"], alert["symbol"], alert["ts"][11:16]) for alert in app.alerts()]
    assert raised == [("stale_feed", "QUIET", "15:02"), ("stale_feed", "*", "15:22")]


def test_no_feed_is_stale_over_lunch_or_overnight(app, live):
    app.load(daily(calendar="XTKS"), flags=["--calendar", "XTKS"])
    halves = [
        session(hours=own, zone="Asia/Tokyo", every="5s") for own in (("09:00", "11:30"), ("12:30", "15:00"))
    ]
    run_until(live(pd.concat(halves), "2024-03-03 21:00"), f"{DAY} 02:00", step=100)
    assert (app.alerts(), app.latest()["as_of"]) == ([], DAY)


def test_a_symbol_on_two_partitions_is_never_two_silent_half_bars(app, live):
    app.load()
    ticks = in_order(session(), session(NEXT))
    ticks["partition"] = (ticks["ts"] > at(f"{DAY} 15:50")).astype(int)
    world = live(ticks)
    world.start()
    run_until(world, f"{NEXT} 17:00")
    assert [app.bars()[day]["partial"] for day in (DAY, NEXT)] == [True, False]
    assert app.bars()[NEXT]["ticks"] == 780
    assert "Key records by symbol" in app.alerts("data_quality")[0]["message"]
    assert app.rejects() == {"wrong_partition": 19}
    assert any("partitioner=murmur2_random" in alert["message"] for alert in app.alerts("data_quality"))


def test_a_restart_reads_from_the_checkpoint_not_from_the_open(app, live):
    world = live(session())
    run_until(world, f"{DAY} 15:00")
    world.remove(world.members[0])
    successor = world.start()
    run_until(world, f"{DAY} 15:10")
    assert successor.worker.health.counts["ticks"] == 20


def test_a_store_that_loses_its_last_commits_is_caught_up_again(app, live):
    app.load()
    world = live(in_order(session(), session(NEXT)))
    run_until(world, f"{DAY} 15:00")
    with closing(sqlite3.connect(app.store)) as store, closing(sqlite3.connect(":memory:")) as replica:
        store.backup(replica)
        run_until(world, f"{NEXT} 10:00")
        replica.backup(store)
    run_until(world, f"{NEXT} 17:00")
    assert [app.bars()[day]["ticks"] for day in (DAY, NEXT)] == [780, 780]


def test_the_live_record_follows_the_session(app, live, redis_server):
    before = app.load()("refit", "--json").rows[0]
    ticks = session().iloc[:400].assign(price=lambda own: own["price"] * 0.99)
    world = live(ticks)
    run_until(world, f"{DAY} 12:50")
    world.publish(world.members[0])
    shown = json.loads(redis_server.client.get("rangerisk:live:ABC"))
    assert (prices_of(shown), shown["session"], shown["ts"]) == (ohlc(ticks), DAY, f"{DAY}T17:49:30.000Z")
    assert shown["log_return"] == pytest.approx(math.log(shown["close"] / 100))
    assert shown["var_used"] == pytest.approx((1 - shown["close"] / 100) / var99(before)["var"])
    assert 0.3 < shown["spike_ratio"] < 1.5
    variance = before["params"]["omega"] + before["params"]["beta"] * before["variance"]
    variance += before["params"]["alpha"] * math.log(shown["high"] / shown["low"]) ** 2 / (4 * math.log(2))
    quantile = math.log(1 - var99(before)["var"]) * math.sqrt(variance / before["variance"])
    assert shown["var_if_closed"] == pytest.approx(1 - math.exp(quantile))


def test_a_release_reaches_the_live_record_and_a_forecast_that_is_carried_over(
    app, live, settings, redis_server
):
    settings('model = "argarch-har"\nexternal = "VIX"')
    app.load(daily(), daily("HALTED"), daily("VIX", until=NEXT, close=20))
    app("events", "import", app.file(f"symbol,date\nABC,{DAY}\nHALTED,{NEXT}"))
    before = {record["symbol"]: record for record in app("refit", "--json").rows}
    world = live(session(), policy=load_settings().policy())
    run_until(world, f"{DAY} 15:59:50")
    world.publish(world.members[0])
    shown = json.loads(redis_server.client.get("rangerisk:live:ABC"))
    run_until(world, f"{DAY} 17:00")
    stepped = next(record for record in app.records("ABC") if record["stage"] == "close")
    assert "release raises" in before["ABC"]["reason"] and "release raises" in stepped["reason"]
    assert shown["expected_variance"] == pytest.approx(before["ABC"]["variance"], rel=0.01)
    assert shown["var_if_closed"] == pytest.approx(var99(stepped)["var"])
    carried = app.latest("HALTED")
    assert (carried["session"], carried["status"]) == (NEXT, "stale")
    assert carried["variance"] == pytest.approx(3 * before["HALTED"]["variance"])


@pytest.mark.slow
def test_memory_is_flat_over_many_sessions(app, live):
    symbols = [f"S{number}" for number in range(20)]
    days = [day for day in daily(until="2024-06-28")["date"] if day >= DAY]
    app.load(*map(daily, symbols))
    world = live(pd.concat([session(day, symbol, every="4min") for day in days for symbol in symbols]))
    member, used = world.members[0], {}
    tracemalloc.start()
    try:
        for number, day in enumerate(days):
            run_until(world, f"{day} 17:00", step=12 * 3600)
            world.publish(member)
            if number in (20, len(days) - 1):
                gc.collect()
                used[number] = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert member.worker.health.counts["closes"] >= (len(days) - 1) * len(symbols)
    # Keeping so much as one record for each close would add over a megabyte.
    assert used[len(days) - 1] - used[20] < 200_000
