"""`run` from a full Kafka topic, beside Quix Streams and a bare poll loop. Start-up is left out for all."""

import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from harness import (
    RANGERISK,
    VOLATILITY,
    Child,
    measure,
    peer,
    require,
    run_flags,
    show_ratio,
    store_with_history,
    stored_bars,
    symbol_names,
)
from rangerisk.evaluation.simulation import simulate_ticks
from rangerisk.market.bars import PRICES
from rangerisk.market.calendars import Calendars
from rangerisk.market.ticks import TickBatch
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.sender import Sender
from rangerisk_connectors.settings import Settings
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.queries import all_counts
from support.servers import LOOPBACK, KafkaServer, RedisServer, wait_for

LAST_DAY = 19783  # 2024-03-01
SYMBOLS = symbol_names(1000)
SESSION = Calendars({}).get("XNYS").after(LAST_DAY)
SINGLES, BUNDLED = 1_000_000, 10_000_000
ROUNDS = 5


def fill(kafka, total, ticks_per_record, symbols=SYMBOLS):
    topic, rng = kafka.new_topic(partitions=4), np.random.default_rng(3)
    ticks = simulate_ticks(rng, symbols, VOLATILITY, 100, SESSION.open, SESSION.close, total // len(symbols))
    with closing(Sender(Cluster(Settings(kafka=kafka.address, topic=topic)), ticks_per_record)) as sender:
        for start in range(0, total, 500_000):
            part = slice(start, start + 500_000)
            sender.send(
                TickBatch(
                    symbols, ticks.symbol[part], ticks.ts[part], ticks.price[part].round(4), ticks.size[part]
                )
            )
    return topic


def consume(kafka, redis, folder, topic, total, symbols=SYMBOLS):
    """Ticks for each second of CPU, and the bars."""
    store = Path(tempfile.mkdtemp(dir=folder), "store.db")
    store_with_history(store, len(symbols), LAST_DAY)
    measure(RANGERISK, "refit", "--store", store)
    where = run_flags(kafka, redis, topic, store)
    redis.client.flushall()
    with (
        Child(RANGERISK, "run", *where, "--idle-close", 4, "--http", f"{LOOPBACK}:0") as worker,
        Database(str(store)) as database,
    ):

        def count(name):
            return all_counts(database).get(name, (0,))[0]

        while "took" not in worker.log:
            require(worker.process.poll() is None, worker.log)
            started = worker.cpu
            time.sleep(0.005)
        wait_for(lambda: count("ticks") == total, "the ticks", 600)
        rate = total / (worker.cpu - started)
        wait_for(lambda: count("closes") == len(symbols), "the close")
    return rate, stored_bars(store, symbols, SESSION.day)[:, 0]


def show_rates(what, own, other, target):
    show_ratio(what, own / other, target, f"{own:,.0f} ticks a second of CPU against {other:,.0f}")


def main():
    """Gives the peak rate for each number of symbols."""
    with tempfile.TemporaryDirectory() as name, KafkaServer() as kafka, RedisServer() as redis:
        folder = Path(name)
        topic, rounds = fill(kafka, SINGLES, 1), []
        for _ in range(ROUNDS):  # in turns, as one pair's ratio varies by a fifth
            rate, bars = consume(kafka, redis, folder, topic, SINGLES)
            rounds.append((rate, peer("bare_poll.py", kafka.address, topic, SINGLES)[1]["rate"]))
        ours, bare = np.median(rounds, axis=0)
        _, quix = peer("quix_ohlc.py", kafka.address, topic, SINGLES, len(SYMBOLS))
        for name in PRICES:
            require(
                bars[name].tolist() == [quix["bars"][s][name] for s in SYMBOLS],
                f"the {name} differs from Quix's",
            )
        bundled, bars = consume(kafka, redis, folder, fill(kafka, BUNDLED, 500), BUNDLED)
        require(bars["ticks"].sum() == BUNDLED, "ticks are missing from the bars")
        many = symbol_names(10_000)
        wide, _ = consume(kafka, redis, folder, fill(kafka, SINGLES, 1, many), SINGLES, many)

    show_rates("run, a tick a record, against Quix Streams", ours, quix["rate"], 3)
    show_rates("run, a tick a record, against a bare poll loop", ours, bare, 0.7)
    print("  each round:", *(f"{own / other:.2f}" for own, other in rounds))
    show_rates("run, 500 ticks a record, against Quix Streams", bundled, quix["rate"], 30)
    print(f"run, a tick a record, of {len(many):,} symbols: {wide:,.0f} ticks a second of CPU", flush=True)
    return {len(SYMBOLS): ours, len(many): wide}


if __name__ == "__main__":
    main()
