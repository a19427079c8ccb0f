"""Seeded schedules of crashes, freezes, rebalances, failovers and outages, and what none may change."""

import json
import random
from collections import Counter
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pandas as pd
from sqlalchemy import select

from rangerisk.market.bars import unpack
from rangerisk.policy import Policy
from rangerisk.times import MINUTE, SECOND
from rangerisk_connectors.store import tables
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.queries import all_counts
from rangerisk_connectors.store.sql_store import SqlStore
from support.faulty_world import FaultyWorld, dump, restore
from support.market import App, at, daily, session, wander
from support.trades import with_resends_and_cancels
from support.world import partition_logs

DAYS = ("2024-03-04", "2024-03-05", "2024-03-06")
PARTITION = {"ABC": 0, "HALT": 0, "BTC": 1, "GAPPY": 1, "NEW": 2, "SPLIT": 2}
SYMBOLS = list(PARTITION)
START, END = at("2024-03-04 00:00", "UTC").value, at("2024-03-07 01:00", "UTC").value
BELLS = [
    moment.value for day in DAYS for moment in (at(f"{day} 16:00"), at(day, "UTC") + pd.Timedelta("24h"))
]
POLICY = Policy(idle_close=2, checkpoint_interval=2)
# Live, the clock moves with the ticks; otherwise they are all a backlog from the start.
KINDS = ("backlog", "live", "backlog", "live", "moving")
FAULTS = ("kill", "stop", "start", "freeze", "wake", "rebalance", "broker", "redis", "supplant", "failover")


def market():
    """Bad prints, a jump, a stray stamp, a halt, an outage with its backfill, a split and a new symbol.

    One partition's symbols have ids, with repeats, cancels and corrections. Some ticks come after the bell.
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
    last = ticks.loc[np.cumsum([len(frame) for frame in frames[: len(DAYS)]]) - 1]
    late = last.assign(price=last["price"] * 1.0001, arrival=[at(f"{day} 16:00:03") for day in DAYS])
    ticks = pd.concat([ticks, late], ignore_index=True)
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


def moving_market():
    """Each symbol changes partition every day. What counts then depends on which is read first."""
    ticks = pd.concat(
        session(day, symbol, every="2min").assign(partition=(place + number) % 3)
        for place, symbol in enumerate(("ABC", "HALT", "GAPPY"))
        for number, day in enumerate(DAYS)
    ).reset_index(drop=True)
    return partition_logs(ticks.assign(arrival=ticks["ts"]), SYMBOLS, ticks["partition"])


def impatient(postgres):
    """A store on which a write that would wait for the schedule's one thread fails instead."""
    return f"{postgres.new_store()}?options=-c%20lock_timeout%3D10ms"


class Schedules:
    """On the store at that address, which each run starts afresh."""

    def __init__(self, folder, redis, store):
        self.redis, self.database, self.seen = redis, Database(store), Counter()
        self._logs = dict.fromkeys(KINDS, market()) | {"moving": moving_market()}
        with Database(str(seeded_store(folder))) as seeded:
            self._start = dump(seeded)
        self.undisturbed = {kind: self._run(0, kind, faults=False) for kind in ("backlog", "live")}

    def check(self, seed):
        kind = KINDS[seed % len(KINDS)]
        outcome = self._run(seed, kind)
        for name, expected in self.undisturbed.get(kind, {}).items():
            assert outcome[name] == expected, name
        if kind == "moving":
            counts, bars = outcome["counts"], unpack(b"".join(outcome["bars"].values()))
            assert counts["ticks"] == sum(len(log["ts"]) for log in self._logs[kind].values())
            assert bars["ticks"].sum() == counts["accepted"], "an accepted tick is in no bar"

    def _run(self, seed, kind, faults=True):
        self.redis.client.flushall()
        vars(self.database).pop("take_turn", None)
        restore(self.database, self._start)
        self.logs, self.held, self._failed_over = self._logs[kind], {}, False
        rng, now = random.Random(seed), START if kind == "live" else END
        world = FaultyWorld(
            self.database, self.redis.url, POLICY, SYMBOLS, self.logs, now, rng, seen=self.seen
        )
        # So few symbols would otherwise all be saved whole, and close in one part. Undisturbed, they are.
        whole, part = (rng.choice([0, 1, 1, 2]), rng.choice([1, 1000])) if faults else (1000, 1000)
        with (
            patch("rangerisk.stream.checkpoints.FEWEST_WHOLE", whole),
            patch("rangerisk.worker.sweep.SMALLEST_PART", part),
        ):
            for _ in range(rng.randint(1, 3) if faults else 1):
                world.start()
            world.poll_sizes = [0, 1, 20, 60] if kind == "moving" else [0, 1, 20, 100, 300]
            world.failure_rate = rng.choice([0.003, 0.01, 0.03]) * faults
            world.interleaving = rng.choice([0, 0.02, 0.06]) * faults
            for _ in range(rng.randrange(15, 30)):
                before = world.now
                self._pass_time(world)
                if faults and (bells := [bell for bell in BELLS if before < bell < world.now - MINUTE]):
                    self._wait_after(world, bells[0])
                if faults and rng.random() < 0.35:
                    self._disturb(world)
                if faults and rng.random() < 0.1:
                    world.operate()
                if kind == "moving" and rng.random() < 0.3:
                    world.correct()
                self._work(world)
            world.now, world.interleaving = max(world.now, END), 0.0
            world.settle(SECOND)
        self.check_redis_never_goes_back()
        world.check_that_nothing_was_missed()
        return self.outcome(world)

    def _pass_time(self, world):
        world.now += world.rng.choice([0, SECOND // 2, 3 * SECOND, 11 * SECOND])
        world.now = max(world.now, min(world.now + world.rng.choice([0, 90, 400]) * MINUTE, END))

    def _wait_after(self, world, bell):
        """Workers catch up while the sessions wait for late ticks, and so draft their closes."""
        later, sizes, world.poll_sizes = world.now, world.poll_sizes, [10**6]
        for step in range(1, world.rng.choice([4, 5, 9])):
            world.now = bell + step * SECOND // 2
            self._work(world)
        for _ in range(world.rng.choice([0, 4])):
            world.operate()
        world.now, world.poll_sizes = later, sizes

    def _disturb(self, world):
        rng, member = world.rng, world.rng.choice(world.members or [world.start()])
        fault = rng.choice([*FAULTS, "supplant"])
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
        elif fault == "supplant":
            self._supplant(world, member)
        elif fault == "failover":
            self._fail_over(world)

    def _supplant(self, world, old):
        """Others take a worker's partitions, and it goes on as if they were still its own."""
        world.act(old, old.worker.step)  # so that no checkpoint is due, and an alert may come first
        old.frozen, old.deaf_for = True, 6
        world.evict(old)
        self._work(world)
        old.frozen = False
        for turn in range(5):
            if old in world.members:
                world.act(old, old.worker.step)
            if old in world.members:
                world.publish(old)
                self.check_redis_never_goes_back()
            world.now += 3 * SECOND * (turn == 3)

    def _fail_over(self, world):
        """To a replica that lacks every partition's last checkpoint."""
        with world.calm():
            replica, claims = dump(self.database), world.claims
            for _ in range(2):
                self._pass_time(world)
                world.now += 2 * SECOND
                self._work(world)
        then = {row["name"]: row["saved_at"] for row in replica[tables.partitions]}
        if claims == world.claims and all(
            p.saved_at != then[p.name] for p in SqlStore(self.database).read_partitions()
        ):
            restore(self.database, replica)
            world.follow()
            self._failed_over = True
            self.seen["failovers"] += 1

    def _work(self, world):
        awake = [member for member in world.members if not member.frozen] or [world.start()]
        for member in world.rng.sample(awake, len(awake)):
            if member in world.members:
                world.act(member, member.worker.step)
            if member in world.members and world.rng.random() < 0.4:
                world.publish(member)
                world.follow()
                self.check_redis_never_goes_back()

    def in_redis(self, pattern):
        keys = self.redis.client.keys(f"rangerisk:{pattern}")
        return dict(zip(keys, map(json.loads, self.redis.client.mget(keys)), strict=True))

    def check_redis_never_goes_back(self):
        for key, value in self.in_redis("[vl]*").items():
            place = value["session"], value.get("revision") or value["ticks"] + 2 * value["cancelled"]
            assert place >= self.held.get(key, place), key
            self.held[key] = place
        epochs = self.redis.client.hgetall(f"rangerisk:epochs:{self.database.store_id}")
        for name, epoch in epochs.items():
            assert int(epoch) >= self.held.get(name, 0), f"a replaced worker has shown {name}"
            self.held[name] = int(epoch)

    def outcome(self, world):
        with world.database.reading() as connection:
            query = select(tables.journal.c.kind, tables.journal.c.data).order_by(tables.journal.c.id)
            journal = connection.execute(query).all()
        for kind, stream in (("var", "rangerisk:feed"), ("alert", "rangerisk:alerts")):
            sent = [fields["data"].encode() for _, fields in self.redis.client.xrange(stream)]
            # Redis keeps what it was sent from commits that were then lost.
            assert self._failed_over or sent == [data for own, data in journal if own == kind]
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
