"""Whole copies and patches together hold exactly what the worker does."""

import json
import random
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace
from sqlalchemy import func, select

from rangerisk.policy import Policy
from rangerisk.times import MINUTE, SECOND
from rangerisk_connectors.books.rows import read_lives
from rangerisk_connectors.store import tables
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.queries import live_records
from rangerisk_connectors.store.sql_store import SqlStore
from rangerisk_connectors.web.prices import newest_prices
from support.market import at, daily, in_order, session
from support.trades import with_resends_and_cancels
from support.world import LateFuture, World, partition_logs

DAY = "2024-03-04"
SYMBOLS = [f"S{number}" for number in range(12)]


@pytest.fixture
def start(app, redis_server, monkeypatch):
    monkeypatch.setattr("rangerisk.stream.checkpoints.FEWEST_WHOLE", 1)
    app.load(*map(daily, SYMBOLS[:3]))("refit")
    with ExitStack() as stack:

        def started(ids=False):
            ticks = in_order(*(session(DAY, symbol, every="2min") for symbol in SYMBOLS))
            ticks["arrival"] = ticks["ts"]
            ticks = with_resends_and_cancels(np.random.default_rng(0), ticks) if ids else ticks
            logs = partition_logs(ticks, SYMBOLS, np.zeros(len(ticks), int))
            database, now = stack.enter_context(Database(str(app.store))), at(f"{DAY} 09:31").value
            world = World(database, redis_server.url, Policy(), SYMBOLS, logs, now, random.Random(0))
            world.start()
            return world

        yield started


def work(world, minutes):
    worker = world.members[0].worker
    world.now += minutes * MINUTE
    for _ in range(3):
        worker.step()
    worker._run.checkpoint()
    return worker._run._pipeline


def versions(world, table):
    with world.database.reading() as connection:
        return list(connection.scalars(select(table.c.version)))


@pytest.mark.parametrize("ids", [False, True])
def test_the_store_holds_every_byte_of_every_row_and_each_live_record(start, redis_server, ids):
    world, patched = start(ids), 0
    for round in range(30):
        if round % 9 == 8:
            world.remove(world.members[0])
            world.start()
        pipeline = work(world, 15)
        table, saved = pipeline.table, SqlStore(world.database).read_sessions(SYMBOLS)
        assert len(saved) == len(SYMBOLS)
        for own in saved:
            row = pipeline.index.rows[own.symbol]
            assert own.state == table.save(np.array([row]))[0]
            assert (own.queue, own.trades) == (table.queued(row).pack(), table.trades.save(row))
            patched += own.patched
        world.publish(world.members[0])
        with world.database.reading() as connection:
            lives = live_records(connection)
            assert {s: live.close for s, live in read_lives(connection, SYMBOLS).items()} == {
                symbol: json.loads(live)["close"] for symbol, live in lives.items()
            }
        if not ids:  # after a cancel, Redis keeps the record with more ticks
            assert lives == {s: redis_server.client.get(f"rangerisk:live:{s}").encode() for s in SYMBOLS}
    assert patched > 200


def test_a_checkpoint_writes_what_changed_and_a_quiet_market_ends_with_no_patch(start):
    world = start()
    for minutes in (360, *[0] * len(SYMBOLS)):
        work(world, minutes)
    assert versions(world, tables.patches) == []
    before = versions(world, tables.sessions)
    work(world, 2)
    with world.database.reading() as connection:
        whole = connection.scalar(select(func.sum(func.length(tables.sessions.c.state))))
        patch = connection.scalar(select(func.length(tables.patches.c.changes)))
    assert patch < whole / 10
    assert sum(version > max(before) for version in versions(world, tables.sessions)) <= 4  # one a checkpoint


def test_a_patch_too_large_for_the_store_gives_way_to_whole_copies(start, monkeypatch):
    world = start()
    work(world, 10), work(world, 2)
    assert versions(world, tables.patches)
    monkeypatch.setattr("rangerisk.stream.checkpoints._MOST_WORDS", 500)
    worker = world.members[0].worker
    world.now += 300 * MINUTE
    worker.step()
    pipeline = worker._run._pipeline
    assert versions(world, tables.patches) == []
    stored = {own.symbol: own.state for own in SqlStore(world.database).read_sessions(SYMBOLS)}
    assert stored == dict(
        zip(pipeline.index.rows, pipeline.table.save(pipeline.index.rows_of()), strict=True)
    )


def test_the_dashboards_prices_are_those_of_the_live_records(start):
    world = start()
    work(world, 10), work(world, 100)
    with world.database.reading() as connection:
        lives = read_lives(connection, SYMBOLS)
    prices = newest_prices(world.database, [*SYMBOLS, "UNKNOWN"], 0.99)
    assert len(prices) == len(SYMBOLS) and sum(own["used"] is not None for own in prices) == 3
    for own in prices:
        live = lives[own["symbol"]]
        assert (own["price"], own["ts"], own["liveSession"]) == (live.close, live.ts, live.session)
        assert own["used"] == pytest.approx(live.var_used)
        assert own["move"] == pytest.approx(live.log_return and np.expm1(live.log_return))


@pytest.mark.parametrize(("parts_a_write", "expected"), [(0, [4, 8, 12]), (1, [4, 8, 12]), (2, [4, 12, 12])])
def test_a_close_is_committed_in_parts(start, monkeypatch, app, parts_a_write, expected):
    def submit(function, *arguments):
        future = LateFuture(lambda: function(*arguments))
        future.denials = parts_a_write
        return future

    monkeypatch.setattr("rangerisk.worker.sweep.SMALLEST_PART", 4)
    app.load(*map(daily, SYMBOLS[3:]))("refit")
    world = start()
    work(world, 388)
    worker, closed = world.members[0].worker, []
    worker._run._writer = SimpleNamespace(submit=submit)
    world.now += 5 * MINUTE
    for _ in range(3):
        worker.step()
        closed.append(worker.health.counts["closes"])
    assert closed == expected


def test_the_ends_are_asked_for_when_a_close_falls_due(start, monkeypatch):
    world = start()
    work(world, 388)
    member, asked, waits = world.members[0], [], []
    due, poll = at(f"{DAY} 16:00:05").value + 1, member.poll
    monkeypatch.setattr(member, "refresh_ends", lambda: asked.append(world.now))
    monkeypatch.setattr(member, "poll", lambda timeout: waits.append(timeout) or poll(timeout))
    for world.now in (due - SECOND, due - SECOND // 100, due):
        assert not member.worker.health.counts["closes"]
        member.worker.step()
    assert asked == [due] and waits[:2] == [0.05, 0.01]
    assert member.worker.health.counts["closes"] == len(SYMBOLS)


def test_other_records_do_not_keep_a_close_going(start):
    world = start()
    pipeline, worker = work(world, 388), world.members[0].worker
    world.now += 5 * MINUTE
    for _ in range(4):  # as a long queue of refits would
        state = pipeline.unit.states[SYMBOLS[0]]
        pipeline.unit.issue(state, replace(state.record, revision=state.record.revision + 1))
        worker.step()
    assert worker.health.counts["closes"] == len(SYMBOLS) and not worker._run._closing.is_closing
