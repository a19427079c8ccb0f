"""`run` from a full Kafka topic on both clients, beside Kafka Streams and Quix Streams, in CPU time.

Start-up is left out for all. `run` is timed from taking its partitions, so it pays for opening every session.
"""

import json
import os
import shutil
import tempfile
import time
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from confluent_kafka import Producer

from harness import (
    HERE,
    RANGERISK,
    VOLATILITY,
    Child,
    measure,
    peer,
    require,
    run_flags,
    store_with_history,
    symbol_names,
)
from rangerisk.evaluation.simulation import simulate_ticks
from rangerisk.market.bars import PRICES
from rangerisk.market.calendars import Calendars
from rangerisk_connectors.readers.ticks.encoding import encode_ticks
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.queries import all_counts
from rows import show_ratio, show_row
from support.servers import LOOPBACK, KafkaServer, RedisServer, wait_for

LAST_DAY = 19783  # 2024-03-01
SESSION = Calendars({}).get("XNYS").after(LAST_DAY)
FEW, MANY = 1000, 10_000  # symbols
TICKS, QUIX_TICKS = 6_000_000, 200_000
ROUNDS = 3
CLIENTS = ("confluent-kafka", "kafka-python")
STREAMS = HERE / "peers" / "kafka-streams" / "target"


class Topic(NamedTuple):
    name: str
    symbols: list[str]
    ticks: int
    bars: list[list[float]]  # each symbol's open, high, low and close, by numpy


def fill(kafka, count, total, ticks_per_record=1):
    name, symbols, rng = kafka.new_topic(partitions=4), symbol_names(count), np.random.default_rng(3)
    ticks = simulate_ticks(rng, symbols, VOLATILITY, 100, SESSION.open, SESSION.close, total // count)
    by_symbol = np.argsort(ticks.symbol, kind="stable").reshape(count, -1)
    ticks.price = ticks.price.round(4)
    # The screen holds a large move until later ticks agree, so each symbol ends on three at one price.
    ticks.price[by_symbol[:, -2:]] = ticks.price[by_symbol[:, -3:-2]]
    options = {"partitioner": "murmur2", "linger.ms": 100, "batch.size": 2**18, "enable.idempotence": True}
    producer = Producer({"bootstrap.servers": kafka.address, "queue.buffering.max.messages": 0, **options})
    step = 100_000 * ticks_per_record
    for start in range(0, total, step):
        for key, value in _records(ticks.select(slice(start, start + step)), ticks_per_record):
            producer.produce(name, value, key)
        producer.poll(0)
    require(producer.flush(120) == 0, "the broker did not take the ticks")
    prices = ticks.price[by_symbol]
    bars = np.column_stack([prices[:, 0], prices.max(axis=1), prices.min(axis=1), prices[:, -1]])
    return Topic(name, symbols, total, bars.tolist())


def _records(ticks, ticks_per_record):
    """What `produce` writes. Single ticks are written here, which takes a third of the time."""
    if ticks_per_record > 1:
        return encode_ticks(ticks, ticks_per_record)
    keys = np.array([name.encode() for name in ticks.names], object)[ticks.symbol].tolist()
    rows = zip(keys, ticks.ts.tolist(), ticks.price.tolist(), ticks.size.tolist(), strict=True)
    return zip(keys, map(b'{"symbol":"%s","ts":%d,"price":%.4f,"size":%.1f}'.__mod__, rows), strict=True)


def seeded_store(folder, count):
    store_with_history(path := folder / f"seed-{count}.db", count, LAST_DAY)
    measure(RANGERISK, "refit", "--store", path)
    return path


def run_rate(kafka, redis, seed, topic, client):
    """Ticks for each second of CPU, up to the checkpoint that holds the last. The sessions stay open."""
    with tempfile.TemporaryDirectory() as folder:
        store, config = shutil.copy(seed, folder), Path(folder, "settings.toml")
        config.write_text(f'kafka_client = "{client}"\nidle_close = 3600\n')
        flags = *run_flags(kafka, redis, topic.name, store), "--config", config, "--http", f"{LOOPBACK}:0"
        redis.client.flushall()
        measure(RANGERISK, "refit", topic.symbols[0], "--store", store, "--redis", redis.url)  # fills Redis
        with Child(RANGERISK, "run", *flags) as worker, Database(store) as database:

            def is_running():
                require(worker.process.poll() is None, worker.log)
                return True

            def live_records():
                texts = redis.client.mget([f"rangerisk:live:{symbol}" for symbol in topic.symbols])
                lives = [json.loads(text) for text in texts if text]
                return sum(live["ticks"] for live in lives) == topic.ticks and lives

            while is_running() and "took" not in worker.log:
                started = worker.cpu
                time.sleep(0.005)
            wait_for(
                lambda: is_running() and all_counts(database).get("ticks", (0,))[0] == topic.ticks,
                "the ticks",
                600,
            )
            rate = topic.ticks / (worker.cpu - started)
            lives = wait_for(live_records, "every tick to be in a bar")
    require([[live[name] for name in PRICES] for live in lives] == topic.bars, f"bars differ on {client}")
    return rate


def streams_rate(kafka, topic):
    require((STREAMS / "DailyBars.class").exists(), "`make bench` has not built the Kafka Streams peer")
    classpath = f"{STREAMS}{os.pathsep}{(STREAMS / 'classpath').read_text()}"
    with tempfile.TemporaryDirectory() as state:
        cost = measure("java", "-cp", classpath, "DailyBars", kafka.address, topic.name, topic.ticks, state)
    result = json.loads(cost.output)
    require([result["bars"].get(symbol) for symbol in topic.symbols] == topic.bars, "Streams' bars differ")
    return result["rate"]


def quix_rate(kafka, topic):
    _, result = peer("quix_ohlc.py", kafka.address, topic.name, topic.ticks, len(topic.symbols))
    bars = [[result["bars"][symbol][name] for name in PRICES] for symbol in topic.symbols]
    require(bars == topic.bars, "Quix's bars differ")
    return result["rate"]


def show_rates(what, own, other, target):
    show_ratio(what, own / other, target, f"{own:,.0f} ticks a second of CPU against {other:,.0f}")


def show_growth(client, few, many, most=1.3):
    what = f"cost a tick on {client}, from {FEW:,} to {MANY:,} symbols"
    figure = f"{few / many:.2f} times, {1e9 / few:.0f} ns to {1e9 / many:.0f} ns"
    show_row(what, figure, f"at most {most:g} times", few / many <= most)


def main():
    with tempfile.TemporaryDirectory() as folder, KafkaServer() as kafka, RedisServer() as redis:
        seeds = {count: seeded_store(Path(folder), count) for count in (FEW, MANY)}
        topics = {count: fill(kafka, count, TICKS) for count in seeds}
        # They take turns, and each counts its best round: a shared machine's speed varies by the minute.
        streams, rates = 0, dict.fromkeys(product(CLIENTS, seeds), 0)
        for _ in range(ROUNDS):
            streams = max(streams, streams_rate(kafka, topics[MANY]))
            for (client, count), best in rates.items():
                rates[client, count] = max(best, run_rate(kafka, redis, seeds[count], topics[count], client))
        quix = quix_rate(kafka, fill(kafka, FEW, QUIX_TICKS))
        bundled = run_rate(kafka, redis, seeds[FEW], fill(kafka, FEW, TICKS, 500), CLIENTS[0])

    for client, target in zip(CLIENTS, (1.5, 0.34), strict=True):
        what = f"run on {client}, {MANY:,} symbols, a tick a record, against Kafka Streams"
        show_rates(what, rates[client, MANY], streams, target)
    for client in CLIENTS:
        show_growth(client, rates[client, FEW], rates[client, MANY])
    show_rates(
        f"run, {FEW:,} symbols, a tick a record, against Quix Streams", rates[CLIENTS[0], FEW], quix, 3
    )
    show_rates("run, 500 ticks a record, against Quix Streams", bundled, quix, 30)


if __name__ == "__main__":
    main()
