"""Seeded schedules of crashes, freezes, rebalances and outages, each compared with the undisturbed run."""

import json
import os
import random
import shutil
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from sqlalchemy import select
from sqlalchemy.exc import IntegrityError

from rangerisk.policy import Policy
from rangerisk.times import MINUTE, SECOND
from rangerisk_connectors.store import tables
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.queries import all_counts
from rangerisk_connectors.store.sql_store import SqlStore
from support.market import App, at, daily, session, wander
from support.servers import RedisServer
from support.trades import with_resends_and_cancels
from support.world import World, partition_logs

SCHEDULES = int(os.environ.get("SCHEDULES", 240))
DAYS = ("2024-03-04", "2024-03-05", "2024-03-06")
PARTITION = {"ABC": 0, "HALT": 0, "BTC": 1, "GAPPY": 1, "NEW": 2, "SPLIT": 2}
SYMBOLS = list(PARTITION)
START, END = at("2024-03-04 00:00", "UTC").value, at("2024-03-07 01:00", "UTC").value
POLICY = Policy(idle_close=2, checkpoint_interval=2)


def market():
    """Bad prints, a jump, a stray stamp, a halt, an outage with its backfill, a split and a new symbol.

    One partition's symbols have ids, with repeats, cancels and corrections.
    """
    frames = [session(day, symbol, every="4min") for symbol in ("ABC", "GAPPY", "NEW") for day in DAYS]
    frames += [session(DAYS[0], "HALT", every="4min"), session(DAYS[0], "SPLIT", every="4min")]
    frames += [session(day, "SPLIT", 50, every="4min") for day in DAYS[1:]]
    frames.append(wander(pd.date_range(DAYS[0], "2024-03-06 23:59", freq="7min", tz="UTC"), "BTC"))
    ticks = pd.concat(frames, ignore_index=True)
    ticks["arrival"] = ticks["ts"]
    ticks.loc[ticks.index % 37 == 5, "price"] *= 1.04
    ticks.loc[(ticks["symbol"] == "ABC") & (ticks["ts"] > at(f"{DAYS[1]} 13:00")), "price"] *= 0.95
    ticks.loc[50, "ts"] += pd.Timedelta("24h")
    missed = (ticks["symbol"] == "GAPPY") & ticks["ts"].between(
        at(f"{DAYS[0]} 12:00"), at(f"{DAYS[0]} 14:00")
    )
    ticks.loc[missed, "arrival"] = at(f"{DAYS[1]} 11:01")
    tagged = ticks["symbol"].map(PARTITION) == 2
    with_ids = with_resends_and_cancels(
        np.random.default_rng(1), ticks[tagged].sort_values("arrival", kind="stable")
    )
    ticks = pd.concat([ticks[~tagged], with_ids], ignore_index=True)
    return partition_logs(ticks, SYMBOLS, ticks["symbol"].map(PARTITION))


def seeded_store(folder):
    seed = App(folder, "seed").load(*map(daily, ("ABC", "HALT", "GAPPY", "SPLIT", "IDLE")))
    seed.load(daily("BTC", "2024-03-03", calendar="24/7"), flags=["--calendar", "24/7"])("refit")
    return seed.store


class Runs:
    def __init__(self, folder, redis):
        self.folder, self.redis, self.logs = folder, redis, market()
        self.seed_store = seeded_store(folder)
        self.undisturbed = {live: self.run(0, live, faults=False) for live in (False, True)}

    def run(self, seed, live, faults=True):
        """Live, the clock moves with the ticks; otherwise they are all a backlog from the start."""
        self.redis.client.flushall()
        with Database(str(shutil.copy(self.seed_store, self.folder / "run.db"))) as database:
            rng = random.Random(seed)
            world = World(database, self.redis.url, POLICY, SYMBOLS, self.logs, START if live else END, rng)
            world.start()
            world.poll_sizes = [0, 1, 20, 100, 300]
            world.failure_rate = rng.choice([0.003, 0.01, 0.03]) * faults
            self.held = {}
            for _ in range(rng.randrange(20, 40)):
                world.now += rng.choice([0, SECOND // 2, 3 * SECOND, 11 * SECOND])
                if live:
                    world.now = max(world.now, min(world.now + rng.choice([0, 90, 400]) * MINUTE, END))
                if faults and rng.random() < 0.3:
                    self.disturb(world)
                self.work(world)
            world.now = max(world.now, END)
            world.settle(SECOND)
            self.check_redis_never_goes_back()
            return self.outcome(world)

    def disturb(self, world):
        rng, member = world.rng, world.rng.choice(world.members or [world.start()])
        fault = rng.choice(["kill", "stop", "start", "freeze", "wake", "rebalance", "broker", "redis"])
        if fault == "stop":
            world.act(member, member.worker.stop)
        if fault in ("kill", "stop") and member in world.members:
            world.remove(member)
        elif fault == "start" and len(world.members) < 4:
            world.start()
        elif fault == "freeze":
            member.frozen, member.deaf_for = True, 3
            world.evict(member)
        elif fault == "wake":
            for sleeper in world.members:
                sleeper.frozen = False
        elif fault == "rebalance":
            member.deaf_for = rng.choice([0, 2])
            world.rebalance(world.group)
        elif fault == "broker":
            world.broker_up = not world.broker_up
        elif fault == "redis":
            self.redis.client.flushall()
            self.held = {}

    def work(self, world):
        awake = [member for member in world.members if not member.frozen] or [world.start()]
        for member in world.rng.sample(awake, len(awake)):
            world.act(member, member.worker.step)
            if member in world.members and world.rng.random() < 0.4:
                world.publish(member)
                self.check_redis_never_goes_back()

    def in_redis(self, pattern):
        keys = self.redis.client.keys(f"rangerisk:{pattern}")
        return dict(zip(keys, map(json.loads, self.redis.client.mget(keys)), strict=True))

    def check_redis_never_goes_back(self):
        for key, value in self.in_redis("[vl]*").items():
            place = value["session"], value.get("revision") or value["ticks"]
            assert place >= self.held.get(key, place), key
            self.held[key] = place

    def outcome(self, world):
        with world.database.reading() as connection:
            journal = connection.execute(select(tables.journal.c.kind, tables.journal.c.data)).all()
        for kind, stream in (("var", "rangerisk:feed"), ("alert", "rangerisk:alerts")):
            sent = [fields["data"].encode() for _, fields in self.redis.client.xrange(stream)]
            assert sent == [data for own, data in journal if own == kind]
        assert world.committed == {name: len(log["ts"]) for name, log in self.logs.items()}
        entries = [json.loads(data) for _, data in journal]
        counts = all_counts(world.database)
        return {
            "bars": SqlStore(world.database).read_bars(SYMBOLS),
            "counts": {
                k: c.value for k, c in counts.items() if k.startswith(("ticks", "acc", "rej", "closes"))
            },
            "records": sorted(map(timeless, (entry for entry in entries if "levels" in entry)), key=str),
            "alerts": sorted(
                (entry for entry in entries if entry.get("kind", "stale_feed") != "stale_feed"), key=str
            ),
            "redis": {key: timeless(value) for key, value in self.in_redis("[vs]*").items()},
            "live bars": {
                key: (v["session"], v["ticks"], v["close"]) for key, v in self.in_redis("live:*").items()
            },
        }


def timeless(record):
    with suppress(KeyError):
        del record["published_at"]
    return record


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    with RedisServer() as redis:
        yield Runs(tmp_path_factory.mktemp("simulation"), redis)


@pytest.mark.parametrize("live", [False, True])
def test_the_undisturbed_run_meets_every_case(runs, live):
    outcome = runs.undisturbed[live]
    assert {f"reject:{name}" for name in ("off_market", "future", "repeat", "cancelled")} <= outcome[
        "counts"
    ].keys()
    assert outcome["counts"]["closes"] == 16
    assert {record["stage"] for record in outcome["records"]} == {"close", "refit", "restated"}
    assert {alert["kind"] for alert in outcome["alerts"]} == {"vol_spike", "var_breach", "data_quality"}
    statuses = {value["symbol"]: value["status"] for value in outcome["redis"].values() if "symbol" in value}
    assert statuses == {
        "ABC": "ok",
        "BTC": "ok",
        "GAPPY": "ok",
        "HALT": "stale",
        "IDLE": "stale",
        "SPLIT": "review",
    }


@pytest.mark.parametrize("seed", range(SCHEDULES))
def test_faults_change_nothing(runs, seed):
    live = seed % 2 == 1
    outcome = runs.run(seed, live)
    for name, expected in runs.undisturbed[live].items():
        assert outcome[name] == expected, name


def test_the_schedules_would_catch_a_store_without_fencing(runs, monkeypatch):
    def goes_wrong(seed):
        try:
            return runs.run(seed, live=True) != runs.undisturbed[True]
        except (AssertionError, IntegrityError):
            return True

    monkeypatch.setattr("rangerisk_connectors.store.sql_store._check_epochs", lambda *_: None)
    # The store's other checks stop most stale writes too, so few schedules need this one.
    assert any(map(goes_wrong, (173, *range(1, 200, 2))))
