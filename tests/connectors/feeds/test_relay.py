"""`relay` and `inspect` on a real broker, and the merge by itself."""

import json
import subprocess
import threading
from contextlib import closing

import numpy as np
import pytest

from kafka import KafkaProducer
from rangerisk.errors import RangeRiskError
from rangerisk.market.ticks import CANCEL, TickBatch
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.reader import TopicReader
from rangerisk_connectors.feeds.live_decoder import LiveDecoder
from rangerisk_connectors.feeds.relay import from_topic
from rangerisk_connectors.feeds.relay.merge import Merge, Ticks
from rangerisk_connectors.feeds.relay.target import Target
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.settings import Settings
from support.cli import EXECUTABLE, cli
from support.results import bars, status
from support.samples import OPENING
from support.sockets import Exchange
from support.trial import KEEP_OPEN, SYMBOLS
from support.workers import worker


def cluster_of(kafka, topic):
    return Cluster(Settings(kafka=kafka.address, topic=topic))


def written(kafka, topic):
    """By key, the ticks in the topic."""
    found = {}
    with closing(TopicReader(cluster_of(kafka, topic))) as reader:
        for record in reader.read_to_end(dict.fromkeys(reader.ends(), 0), threading.Event()):
            found.setdefault(record.key and record.key.decode(), []).extend(
                map(json.loads, record.value.splitlines())
            )
    return found


@pytest.fixture
def unkeyed(kafka):
    """A topic with every symbol on every partition, and by symbol what it holds."""
    random, topic, expected = np.random.default_rng(5), kafka.new_topic(3), {}
    parts = [[], [], []]
    for n in range(6000):
        tick = {"symbol": SYMBOLS[n % 5], "ts": OPENING + n * 10**6, "price": 100 + n / 8, "id": f"t{n}"}
        if n % 97 == 96:
            tick = {"symbol": tick["symbol"], "ts": tick["ts"], "id": f"t{n - 50}", "cancel": True}
        expected.setdefault(tick["symbol"], []).append(tick)
        parts[random.choice(3, p=[0.8, 0.15, 0.05])].append(tick)
    producer = KafkaProducer(bootstrap_servers=kafka.address, linger_ms=50)
    for partition, ticks in enumerate(parts):
        for at in range(0, len(ticks), 7):
            producer.send(topic, json.dumps(ticks[at : at + 7]).encode(), partition=partition)
    producer.close()
    return topic, expected


class Crashing(Target):
    """Dies in the middle of a round, once it has written so many records."""

    def __init__(self, cluster, records, stopping):
        super().__init__(cluster, 40, False)
        self.left, self._stopping = records, stopping

    def send(self, records, ticks):
        records = list(records)
        super().send(records[: self.left], ticks)
        self.left -= len(records)
        if self.left < 0:
            raise RangeRiskError("crashed")
        if any(b'"t5999"' in value for _, value, _ in records):
            self._stopping.set()


def test_crashes_lose_and_double_nothing(kafka, unkeyed, monkeypatch):
    kafka.require("keep notes on committed offsets")
    monkeypatch.setattr("rangerisk_connectors.feeds.kafka.reader._RECORDS_A_POLL", 60)
    monkeypatch.setattr(from_topic, "_COMMIT_EVERY", 0)
    monkeypatch.setattr(from_topic, "_MOST_WAITING", 200)
    (source, expected), topic, stopping = unkeyed, kafka.new_topic(2), threading.Event()
    timer, crashes = threading.Timer(90, stopping.set), 0
    timer.start()
    for records in (3, 41, 0, 58, 17, 10**6):
        with closing(Crashing(cluster_of(kafka, topic), records, stopping)) as target:
            relay = from_topic.TopicRelay(
                cluster_of(kafka, source), LiveDecoder(Settings(), ReadOptions()), target
            )
            try:
                relay.run(stopping)
            except RangeRiskError as error:
                assert str(error) == "crashed"
                crashes += 1
    timer.cancel()
    assert crashes == 5 and written(kafka, topic) == expected


def test_inspect_sees_the_keying_and_joins_no_group(kafka, unkeyed):
    topic, expected = unkeyed
    with kafka.admin() as admin:
        before = admin.list_groups()
        result = cli("inspect", "--kafka", kafka.address, "--topic", topic, "--json")
        assert all(group in before for group in admin.list_groups())
    assert [row["symbol"] for row in result.rows] == sorted(expected)
    assert "rangerisk relay" in result.err and "cancels: 61" in result.err


def test_an_outage_before_the_relay_makes_the_bar_partial(kafka, market, store):
    def send(connection, start, end):
        batch = market.between(start, end)
        for n, ts, price in zip(batch.symbol.tolist(), batch.ts.tolist(), batch.price.tolist(), strict=True):
            connection.send(json.dumps({"sym": SYMBOLS[n], "ts": ts, "cents": round(price * 100)}))
        ticks = len(market.between(0.0, end))
        process.wait_for(lambda: status(store)["ticks"] == ticks, f"{ticks} ticks")

    # Both have the same settings, so the scale must not be applied twice.
    settings = store.replace("risk.db", "feed.toml")
    with open(settings, "w", encoding="utf-16") as file:
        file.write('price_scale = 0.01\n[fields]\nprice = "cents"')
    topic = kafka.new_topic(2)
    with Exchange() as exchange, worker(kafka, topic, store, "--config", settings, env=KEEP_OPEN) as process:
        flags = "--kafka", kafka.address, "--topic", topic, "--from", exchange.url, "--config", settings
        with subprocess.Popen([EXECUTABLE, "relay", *flags]) as relay:
            try:
                process.ready()
                send(exchange.connection(1), 0, 1.5)
                exchange.connection(1).close()
                send(exchange.connection(2), 1.5, 1.6)
                send(exchange.connection(2), 1.6, 2.1)
            finally:
                relay.terminate()
        assert (relay.returncode, process.terminate()) == (0, 0)
    whole, broken = bars(store, "ASH")[-2:]
    assert (whole["partial"], broken["partial"]) == (False, True)
    assert float(whole["close"]) == round(float(market.undisturbed(True)["bars"]["ASH"][0]["close"]), 2)


def ticks_of(partition, stamps, cancels=()):
    count = len(stamps)
    flags = np.isin(np.arange(count), cancels).astype(np.uint8) * CANCEL
    batch = TickBatch(["A"], np.zeros(count, np.int32), np.array(stamps), np.ones(count), flags=flags)
    return Ticks(batch, np.full(count, partition), np.arange(count), np.full(count, None))


def test_the_merge_waits_for_a_partition_that_is_behind():
    merge = Merge()
    merge.add(0, ticks_of(0, [10, 10**15, 20, 30, 40], cancels=[2]))  # with one stamp far ahead
    assert merge.take([1]) is None
    merge.add(1, ticks_of(1, [15, 20, 35, 36]))
    first = merge.take([1])
    assert first.batch.ts.tolist() == [10, 15, 20, 10**15, 20, 30, 35]
    assert first.partition.tolist() == [0, 1, 1, 0, 0, 0, 1]  # the cancel follows the trade of its instant
    assert merge.take([]).batch.ts.tolist() == [36, 40]
