"""`prune`: what goes, what stays, and that all who read the journal go on as if nothing had happened."""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import pandas as pd
import pytest

from rangerisk.times import DAY
from rangerisk_connectors.notify.webhook import Webhook
from rangerisk_connectors.redis.connection import RedisConnection
from rangerisk_connectors.redis.publisher import RedisPublisher
from rangerisk_connectors.service import retention
from rangerisk_connectors.service.outputs import Outputs
from rangerisk_connectors.service.retention import NightlyPrune
from rangerisk_connectors.settings import Settings
from rangerisk_connectors.store import pruning
from rangerisk_connectors.store.database import Database
from support.cli import cli
from support.market import daily
from support.market import session as ticks_of
from support.results import alerts, all_records, status
from support.servers import wait_for
from support.trial import DAYS, SYMBOLS, check_redis, outcome, session, stream

FUTURE = "2200-01-01"


@pytest.fixture
def replayed(market, tmp_path):
    return str(shutil.copy(market.replayed(True), tmp_path / "replayed.db"))


def prune(store, before, *flags):
    return cli("prune", "--before", before, *flags, "--store", store, "--json").rows[0]


def replay(market, store, start, end, *flags):
    path = market.write(market.history_file.with_name(f"{start}-{end}.csv"), start, end)
    cli("replay", path, "--keep-open", "--store", store, *flags)


def test_it_drops_what_a_dry_run_counts_and_nothing_else(replayed):
    before = outcome(replayed)
    counted = prune(replayed, session(3), "--dry-run")
    assert outcome(replayed) == before
    assert prune(replayed, session(3)) == counted | {"dry_run": False}
    kept = {
        name: [own for own in before[name] if own["session"] >= session(3)] for name in ("records", "alerts")
    }
    assert outcome(replayed) == before | kept
    assert all(counted[name] == len(before[name]) - len(own) > 0 for name, own in kept.items())
    assert counted["rejects"] == 0 < prune(replayed, FUTURE)["rejects"]  # they go by the day of the refusal
    assert cli("rejects", "--store", replayed, "--json").rows == []


@pytest.mark.parametrize("empty_store", ["sqlite", "postgres"], indirect=True)
def test_beside_a_writer_it_changes_no_result_and_redis_misses_nothing(
    market, store, redis_server, monkeypatch
):
    monkeypatch.setattr(pruning, "_ROWS_AT_ONCE", 5)
    monkeypatch.setattr(pruning, "_PAUSE", 0.001)
    redis, dropped = redis_server.client, 0
    with Database(store) as database, ThreadPoolExecutor(1) as thread:
        for day in range(DAYS):
            pruned = thread.submit(retention.prune, database, 80_000)
            replay(market, store, day, day + 1)
            dropped += pruned.result().records
            RedisPublisher(database, RedisConnection(redis_server.url), 1000).flush()
    prune(store, FUTURE)
    found, whole = outcome(store), market.undisturbed(True)
    last = {
        name: [own for own in whole[name] if own["session"] >= session(DAYS - 1)]
        for name in ("records", "alerts")
    }
    assert dropped and found == whole | last
    streamed = [(own["symbol"], own["session"], own["revision"]) for own in stream(redis, "feed")]
    assert len(set(streamed)) == len(streamed)
    redis.flushall()
    with Database(store) as database:
        RedisPublisher(database, RedisConnection(redis_server.url), 1000).flush()
    check_redis(redis, store)


def test_a_redis_whose_place_is_pruned_goes_on_from_there(market, store, redis_server):
    with Database(store) as database:
        publisher = RedisPublisher(database, RedisConnection(redis_server.url), 1000)
        cli("retire", SYMBOLS[0], "--store", store)  # its last record stays, and must not come twice
        cli("refit", SYMBOLS[1], "--window", 200, "--store", store)
        publisher.flush()
        sent = stream(redis_server.client, "feed")
        replay(market, store, 0, 2.5)
        prune(store, FUTURE)
        publisher.flush()
    later = stream(redis_server.client, "feed")[len(sent) :]
    assert {own["session"] for own in later} == {session(2)} and len(later) == 2 * (len(SYMBOLS) - 1)


def test_alerts_wait_for_a_receiver_until_it_is_long_out_of_use(market, store, receiver, monkeypatch):
    with Database(store) as database:
        hook = Webhook(database, receiver.url)
        replay(market, store, 0, 2.5)
        raised = alerts(store)
        assert prune(store, FUTURE)["alerts_kept"] == len(raised)
        now = time.time_ns()
        with monkeypatch.context() as patch:
            patch.setattr(time, "time_ns", lambda: now + 31 * DAY)
            forgetting = prune(store, FUTURE, "--dry-run")
            assert forgetting["receivers_forgotten"] == ["webhook"] and forgetting["alerts"]
        hook.flush()
        assert {alert["id"] for alert in receiver.accepted} == {alert["id"] for alert in raised}
        monkeypatch.setattr(time, "time_ns", lambda: now + 31 * DAY)
        hook.flush()  # with nothing to send, it is still in use
        assert prune(store, FUTURE)["receivers_forgotten"] == []
        monkeypatch.setattr(time, "time_ns", lambda: now + 62 * DAY)
        prune(store, FUTURE)
    assert status(store)["receivers"] == []


def test_a_doubt_and_a_breach_that_last_are_not_alerted_again_and_books_keep_their_figures(app, settings):
    settings('[books.Desk]\nlimit = 1\ncurrency = "USD"')
    halved = daily("HALF")
    halved.iloc[:-3, halved.columns.get_indexer(["open", "high", "low", "close"])] *= 2
    app.load(daily(), halved)
    app("refit")
    app("positions", "import", app.file(pd.DataFrame({"book": ["Desk"], "symbol": "ABC", "quantity": 100})))
    for day in ("04", "05", "06", "07"):
        app.replay(ticks_of(f"2024-03-{day}"))
    questions = [("portfolio",), ("review",), ("explain", "Desk"), ("var",)]
    answers, raised = [app(*own, "--json").rows for own in questions], app.status()["alerts"]
    assert raised["data_quality"] and raised["limit_breach"]
    assert prune(app.store, FUTURE)["book_records"]
    assert [app(*own, "--json").rows for own in questions] == answers
    app("refit", "--window", 200)
    assert app.status()["alerts"] == raised


def test_the_setting_prunes_at_the_start_and_then_each_night(market, store):
    def sessions():
        return sorted({record["session"] for record in all_records(store)})

    replay(market, store, 0, 2.5)
    with Database(store) as database:
        with Outputs(database, Settings(prune_after=1)):
            wait_for(lambda: sessions() == [session(1), session(2)], "the first pruning")
        now = datetime(2030, 1, 1, 12)
        nightly = NightlyPrune(database, 1, lambda: now)
        nightly.follow()
        replay(market, store, 2.5, 3.5)
        for hours, first in ((14, 1), (1, 2)):
            now += timedelta(hours=hours)
            nightly.follow()
            assert sessions()[0] == session(first)
