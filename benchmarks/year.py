"""A year of one worker on a simulated clock: its memory, and its store's size with and without pruning."""

import multiprocessing
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from sqlalchemy import text

from harness import VOLATILITY, require, store_with_history, symbol_names
from rangerisk.evaluation.simulation import simulate_ticks
from rangerisk.market.calendars import Calendars
from rangerisk.times import MINUTE
from rangerisk.worker.loop import Worker
from rangerisk.worker.ports import Assignment, Delivery, Ends
from rangerisk_connectors.service.retention import prune
from rangerisk_connectors.service.runtime import Runtime
from rangerisk_connectors.settings import flags_only
from rangerisk_connectors.store.queries import all_counts
from support.servers import RedisServer

LAST_DAY = 19720  # 2023-12-29
SESSIONS, KEPT_DAYS, TICKS_A_SESSION = 252, 30, 390
PARTITION = "ticks:0"


class SimulatedFeed:
    def __init__(self):
        self.now, self._waiting, self._offset = 0, [], 0

    def send(self, batch):
        self._offset += len(batch)
        self._waiting.append(Delivery(PARTITION, batch, self._offset))

    def poll(self, timeout):
        deliveries, self._waiting = self._waiting, []
        return deliveries

    def assignment(self):
        return Assignment(1, (PARTITION,))

    def ends(self):
        return Ends(self.now, {PARTITION: self._offset})

    def seek(self, offsets):
        pass

    def refresh_ends(self):
        pass

    def commit(self, offsets):
        pass


def megabytes(database):
    """Of the process in memory, and of the store's file."""
    resident = next(line for line in Path("/proc/self/status").read_text().splitlines() if "VmRSS" in line)
    with database.reading() as connection:
        pages, size = (connection.scalar(text(f"PRAGMA {name}")) for name in ("page_count", "page_size"))
    return int(resident.split()[1]) * 1024 / 1e6, pages * size / 1e6


def run_year(count, pruning):
    """The figures at the end of each quarter."""
    symbols, rng, price = symbol_names(count), np.random.default_rng(4), np.full(count, 100.0)
    sessions = Calendars({}).get("XNYS").sessions_between(LAST_DAY + 1, LAST_DAY + 400)[:SESSIONS]
    feed, quarters = SimulatedFeed(), []
    with tempfile.TemporaryDirectory() as folder, RedisServer() as redis:
        store_with_history(store := Path(folder, "year.db"), count, LAST_DAY)
        with Runtime(flags_only(str(store), redis.url, None)) as runtime, runtime.outputs as outputs:
            runtime.refit(lambda unit: unit.states.values())
            worker = Worker(
                "year", runtime.store, feed, outputs, runtime.policy, lambda: feed.now, runtime.pool
            )
            for number, session in enumerate(sessions, 1):
                hours = session.open, session.close
                ticks = simulate_ticks(rng, symbols, VOLATILITY, price, *hours, TICKS_A_SESSION)
                price[ticks.symbol] = ticks.price
                feed.now = session.close
                feed.send(ticks)
                while worker.health.counts["fits"] < number * count:
                    worker.step()
                    feed.now += MINUTE
                    require(feed.now < session.close + 600 * MINUTE, "a session was not closed and refitted")
                if pruning:
                    prune(runtime.database, session.day - KEPT_DAYS)
                if number % (SESSIONS // 4) == 0:
                    quarters.append(megabytes(runtime.database))
            require(all_counts(runtime.database)["closes"].value == SESSIONS * count, "closes are missing")
            require(not any(outputs.faults().values()), "an output failed")
    return quarters


def main(count=200):
    for pruning in (False, True):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            memory, store = zip(*fresh.submit(run_year, count, pruning).result(), strict=True)
        growth = (store[-1] - store[0]) * 1000 / count / (SESSIONS * 3 / 4)
        kept = f"keeping {KEPT_DAYS} days" if pruning else "not pruned"
        print(f"{count} symbols for a year, {kept}, by quarter")
        print(f"  memory, MB: {', '.join(f'{own:.0f}' for own in memory)}")
        print(
            f"  store, MB: {', '.join(f'{own:.1f}' for own in store)} ({growth:.2f} kB a symbol and session)"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
