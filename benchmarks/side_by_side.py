"""Two workers on one PostgreSQL store: how much of a commit holds the turn, and how much runs beside others.

Usage: python benchmarks/side_by_side.py
"""

import json
import sys
import time

import numpy as np

from harness import Child, require
from rangerisk.times import SECOND
from rangerisk.worker.loop import Worker
from rangerisk.worker.warmup import compile_kernels
from rangerisk_connectors.service.runtime import Runtime
from rangerisk_connectors.settings import flags_only
from rangerisk_connectors.store.database import Database
from rows import show_row
from scale import HOURS, PARTITIONS, Market
from support.servers import PostgresServer

SYMBOLS, START_UP, SECONDS = 10_000, 8, 5


def work(url, number, begin):
    """A tick for every symbol and a checkpoint, again and again. Prints when each commit did what."""
    market, commits = Market(SYMBOLS, PARTITIONS[number::2]), []
    with Runtime(flags_only(url, None, None)) as runtime:
        compile_kernels(runtime.policy)
        commit, take_turn = runtime.store.commit, runtime.database.take_turn

        def timed_commit(*arguments):
            commits.append([time.time()])
            receipt = commit(*arguments)
            commits[-1].append(time.time())
            return receipt

        def timed_turn(connection):
            asked_at, version = time.time(), take_turn(connection)
            if commits and len(commits[-1]) == 1:
                commits[-1] += asked_at, time.time()
            return version

        runtime.store.commit, runtime.database.take_turn = timed_commit, timed_turn
        worker = Worker(
            "bench", runtime.store, market, runtime.outputs, runtime.policy, market.clock, runtime.pool
        )
        while time.time() < begin + SECONDS:
            market.jump(market.clock() + SECOND + 10 * worker.health.save_took)
            require(market.clock() < HOURS.close, "the session is over")
            market.trade(np.array([market.clock()]))
            worker.step()
        counts = worker.health.counts
        require(counts["accepted"] and not counts["conflicts"] + counts["store_errors"], f"{counts}")
    print(json.dumps([times for times in commits if times[0] > begin]))


def main():
    with PostgresServer("-c", "fsync=on") as postgres:
        Database(url := postgres.new_store()).close()
        begin = time.time() + START_UP
        with (
            Child(sys.executable, __file__, url, 0, begin) as one,
            Child(sys.executable, __file__, url, 1, begin) as two,
        ):
            own, others = (np.array(json.loads(child.finish().output)) for child in (one, two))
    # Commits that wrote while the other worker's was open, and did not wait for it to end.
    beside = ((others[:, 0] < own[:, 1, None]) & (own[:, 1, None] < others[:, 1])).any(axis=1)
    writing, waiting, holding = np.median(np.diff(np.vstack([own, others])), axis=0) * 1000
    show_row(
        f"two workers on PostgreSQL, {SYMBOLS:,} symbols",
        f"{beside.sum()} of one's {len(own)} commits wrote beside the other's; a median one writes for "
        f"{writing:.0f} ms, waits {waiting:.1f} ms for its turn and holds it {holding:.1f} ms",
        "side by side",
        beside.any() and holding < writing,
    )


if __name__ == "__main__":
    work(sys.argv[1], int(sys.argv[2]), float(sys.argv[3])) if sys.argv[1:] else main()
