"""One worker through a session's last minute, its close and its refit, at two sizes of market.

The feed is in memory, so that the figures are the worker's own. The store is SQLite, and Redis is real.

Usage: python benchmarks/scale.py [FEW MANY]
"""

import gc
import json
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from harness import RANGERISK, measure, require, store_with_history, symbol_names
from rangerisk.market.calendars import Calendars
from rangerisk.market.ticks import TickBatch
from rangerisk.times import MINUTE, SECOND, iso_day
from rangerisk.worker.loop import Worker
from rangerisk.worker.ports import Assignment, Delivery, Ends
from rangerisk.worker.warmup import compile_kernels
from rangerisk_connectors.service.live import SWITCH_INTERVAL
from rangerisk_connectors.service.runtime import Runtime
from rangerisk_connectors.settings import flags_only
from rows import show_row
from support.servers import RedisServer

DAY = 19_786  # 2024-03-04
HOURS = Calendars({}).get("XNYS").session(DAY)
PARTITIONS = tuple(f"ticks:{number}" for number in range(4))
DISTINCT = 1000  # histories; a larger market repeats them under other names
SETTLING_ROUNDS, LAST_ROUNDS = 8, 5  # of a tick for every symbol, then a checkpoint


class Market:
    """The worker's feed and clock. The clock runs at its true pace, between jumps."""

    def __init__(self, count, own=PARTITIONS):
        names = symbol_names(count)
        self._names = {name: names[number :: len(PARTITIONS)] for number, name in enumerate(PARTITIONS)}
        self._own, self._offsets, self._waiting = own, dict.fromkeys(own, 0), []
        self._rng = np.random.default_rng(2)
        self.hurried = True
        self.jump(HOURS.open)

    def jump(self, now):
        self._ahead = now - time.monotonic_ns()

    def clock(self):
        return time.monotonic_ns() + self._ahead

    def trade(self, stamps):
        """A tick at each stamp for every symbol."""
        for partition in self._own:
            names = self._names[partition]
            symbol = np.tile(np.arange(len(names), dtype=np.int32), len(stamps))
            price = 100 + self._rng.normal(0, 0.05, len(symbol))
            self._offsets[partition] += len(symbol)
            batch = TickBatch(names, symbol, np.repeat(stamps, len(names)), price)
            self._waiting.append(Delivery(partition, batch, self._offsets[partition]))

    def assignment(self):
        return Assignment(1, self._own, "id")

    def poll(self, timeout):
        deliveries, self._waiting = self._waiting, []
        time.sleep(0 if deliveries or self.hurried else timeout)
        return deliveries

    def ends(self):
        return Ends(self.clock(), dict(self._offsets))

    def seek(self, offsets):
        pass

    def refresh_ends(self):
        pass

    def commit(self, offsets):
        pass


def work(store, redis_url, count):
    """In a process of its own, so that its memory can be measured."""
    market = Market(count)
    with Runtime(flags_only(store, redis_url, None)) as runtime, runtime.outputs as outputs:
        policy, took = replace(runtime.policy, idle_close=3600), {}
        compile_kernels(policy)
        sys.setswitchinterval(SWITCH_INTERVAL)
        gc.freeze()
        worker = Worker("bench", runtime.store, market, outputs, policy, market.clock, runtime.pool)

        def until(name, is_done):
            started, cpu = time.perf_counter(), time.process_time()
            while not is_done():
                worker.step()
            took[name] = time.perf_counter() - started, time.process_time() - cpu

        def trade(stamps):
            market.jump(max(int(stamps[-1]), market.clock() + 10 * worker.health.save_took + SECOND))
            market.trade(stamps)
            wanted = worker.health.counts["ticks"] + len(stamps) * count
            until("ticks", lambda: worker.health.counts["ticks"] == wanted)

        for stamps in np.array_split(np.arange(HOURS.open, HOURS.close - 2 * MINUTE, 4 * MINUTE), 4):
            trade(stamps)
        for number in range(SETTLING_ROUNDS):
            trade(np.array([HOURS.close - 2 * MINUTE + number * SECOND]))
        last = np.zeros(2)
        for number in range(LAST_ROUNDS):
            trade(np.array([HOURS.close - (LAST_ROUNDS - number) * SECOND]))
            last += took["ticks"]
        took["ticks"] = last.tolist()
        checkpoint = worker.health.save_took / SECOND

        market.jump(max(HOURS.close + MINUTE, market.clock() + MINUTE))
        until("drafts", lambda: len(worker._run._pipeline.drafts) == count)
        market.hurried, published = False, outputs.redis.published
        market.jump(HOURS.close + 3 * 60 * MINUTE)
        until("close", lambda: outputs.redis.published >= published + count)
        until("refit", lambda: outputs.redis.published >= published + 2 * count)
        worker.stop()
    print(json.dumps({"took": took, "checkpoint": checkpoint}))


def make_store(path, count, last_day=DAY - 1, calendar="XNYS"):
    store_with_history(path, min(count, DISTINCT), last_day, calendar)
    measure(RANGERISK, "refit", "--store", path)
    names = symbol_names(count)
    with closing(sqlite3.connect(path)) as store, store:
        store.executescript("PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF")
        rows = store.execute("SELECT version, calendar, session, final, body FROM accounts ORDER BY symbol")
        originals = [(*row[:-1], msgspec.msgpack.decode(row[-1])) for row in rows]
        for number in range(DISTINCT, count):
            name, (*columns, state) = names[number], originals[number % DISTINCT]
            state["symbol"] = state["record"]["symbol"] = name
            store.execute(
                "INSERT INTO accounts (symbol, version, calendar, session, final, body) VALUES (?,?,?,?,?,?)",
                (name, *columns, msgspec.msgpack.encode(state)),
            )
            store.execute(
                "INSERT INTO bars SELECT ?, block, packed FROM bars WHERE symbol = ?",
                (name, names[number % DISTINCT]),
            )


def run(redis, count):
    with tempfile.TemporaryDirectory() as folder:
        make_store(store := Path(folder, "store.db"), count)
        redis.client.flushall()
        cost = measure(sys.executable, __file__, "work", store, redis.url, count)
    keys = [f"rangerisk:var:{name}" for name in symbol_names(count)]
    found = {(r["as_of"], r["stage"], r["status"]) for r in map(json.loads, redis.client.mget(keys))}
    require(found == {(iso_day(DAY), "refit", "ok")}, f"Redis holds {found}")
    figures = json.loads(cost.output)
    stages = ", ".join(
        f"{name} {wall:.2f} s ({cpu:.2f} of CPU)" for name, (wall, cpu) in figures["took"].items()
    )
    print(f"{count:,} symbols: last {stages}")
    print(
        f"  a checkpoint {figures['checkpoint'] * 1000:.0f} ms; peak memory {cost.megabytes:,.0f} MB",
        flush=True,
    )
    return sum(wall for wall, _ in figures["took"].values()), cost.megabytes


def main(counts=(10_000, 100_000)):
    with RedisServer() as redis:
        (short, small), (long, large) = (run(redis, count) for count in counts)
    growth = counts[1] / counts[0] * 1.2
    show_row(
        f"{counts[1]:,} symbols through a session's end and its refit, against {counts[0]:,}",
        f"{long / short:.1f} times the time, {large / small:.1f} times the memory, {large / 1024:.1f} GB",
        f"{growth:g} times, 4 GB",
        max(long / short, large / small) <= growth and large < 4096,
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["work"]:
        work(sys.argv[2], sys.argv[3], int(sys.argv[4]))
    else:
        main(*[[*map(int, sys.argv[1:])]] if sys.argv[1:] else ())
