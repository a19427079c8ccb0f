"""`produce`, and the errors of every Kafka client."""

import json
import os
import signal
import socket
import threading
from contextlib import closing

import pytest

from kafka import KafkaConsumer
from rangerisk_connectors.feeds.kafka import connections, sender
from support.cli import cli
from support.servers import LOOPBACK, free_port, wait_for

PRICES = [100 + n / 1000 for n in range(600)]


@pytest.fixture
def ticks(tmp_path):
    rows = "".join(f"IBM,2024-03-18T14:{n // 60:02}:{n % 60:02}Z,{price}\n" for n, price in enumerate(PRICES))
    (path := tmp_path / "ticks.csv").write_text(f"symbol,ts,price\n{rows}BAC,2024-03-18T14:00:00Z,-1\n")
    return path


def prices_in(kafka, topic, records):
    options = {"auto_offset_reset": "earliest", "consumer_timeout_ms": 60_000, "fetch_max_wait_ms": 50}
    with closing(KafkaConsumer(topic, bootstrap_servers=kafka.address, **options)) as consumer:
        found = [next(consumer) for _ in range(records)]
    assert {record.key for record in found} == {b"IBM"}
    return [json.loads(line)["price"] for record in found for line in record.value.splitlines()]


def error_of(*args):
    return cli("produce", *args, ok=False).err.splitlines()[-1]


def test_it_creates_the_topic_and_sends_what_is_valid(kafka, ticks):
    where = "--kafka", kafka.address, "--topic", "made-by-produce"
    result = cli("produce", ticks, *where, "--partitions", 3, "--json")
    assert result.rows == [{"topic": where[-1], "ticks": 600, "records": 2, "rejects": {"bad_price": 1}}]
    assert prices_in(kafka, where[-1], records=2) == PRICES
    with kafka.admin() as admin:
        assert len(admin.describe_topics([where[-1]])[0]["partitions"]) == 3


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--topic", "ticks"], "name the brokers and the topic"),
        (["--kafka", LOOPBACK, "--topic", "ticks"], "--kafka takes HOST:PORT"),
        (["--kafka", f"{LOOPBACK}:99999", "--topic", "ticks"], "--kafka takes HOST:PORT"),
        (["--kafka", "{address}", "--topic", "my ticks"], "cannot be a topic's name"),
        (["--kafka", "{address}", "--topic", ".."], "cannot be a topic's name"),
    ],
)
def test_bad_flags(ticks, flags, words):
    assert words in error_of(ticks, *(flag.format(address=f"{LOOPBACK}:{free_port()}") for flag in flags))


def test_no_broker_is_one_error_and_leaves_no_thread_or_socket(ticks):
    def held():
        names = [thread.name for thread in threading.enumerate()]
        return sum("kafka" in name for name in names), len(os.listdir("/proc/self/fd"))

    address = f"{LOOPBACK}:{free_port()}"
    error_of(ticks, "--kafka", address, "--topic", "ticks")
    threads, files = held()
    for _ in range(5):
        assert f"Kafka at {address} does not answer" in error_of(
            ticks, "--kafka", address, "--topic", "ticks"
        )
    wait_for(
        lambda: held()[0] <= threads and held()[1] <= files, lambda: f"{threads, files}, not {held()}", 10
    )


def test_one_broker_that_answers_is_enough(kafka, ticks):
    brokers = ",".join([*(f"{LOOPBACK}:{free_port()}" for _ in range(3)), kafka.address])
    assert (
        cli("produce", ticks, "--kafka", brokers, "--topic", kafka.new_topic(), "--json").rows[0]["ticks"]
        == 600
    )


@pytest.mark.parametrize("protocol", ["PLAINTEXT", "SSL"])
def test_a_server_that_never_speaks(ticks, monkeypatch, protocol):
    monkeypatch.setattr(connections, "SETUP_TIMEOUT", 0.3)
    monkeypatch.setenv("RANGERISK_KAFKA_SECURITY__PROTOCOL", protocol)
    with socket.create_server((LOOPBACK, port := free_port())):
        assert "does not answer" in error_of(ticks, "--kafka", f"{LOOPBACK}:{port}", "--topic", "ticks")


def test_a_broker_that_freezes_half_way(kafka, ticks, monkeypatch):
    monkeypatch.setattr(sender, "DELIVERY_TIMEOUT", 1)
    send = sender.Sender.send

    def send_to_a_frozen_broker(*args):
        kafka.process.send_signal(signal.SIGSTOP)
        os.waitpid(kafka.process.pid, os.WUNTRACED)
        send(*args)

    monkeypatch.setattr(sender.Sender, "send", send_to_a_frozen_broker)
    try:
        error = error_of(ticks, "--kafka", kafka.address, "--topic", kafka.new_topic())
    finally:
        kafka.process.send_signal(signal.SIGCONT)
    assert "does not answer" in error and "a tick that is sent again counts twice" in error


def test_records_too_large_for_the_topic(kafka, ticks):
    kafka.require("limit a topic's records")
    small = [kafka.new_topic(configs={"max.message.bytes": "8000"}) for _ in range(2)]
    error = error_of(ticks, "--kafka", kafka.address, "--topic", small[0])
    assert "lower --ticks-per-record" in error and "taken from 0 to 600 ticks" in error
    cli("produce", ticks, "--kafka", kafka.address, "--topic", small[1], "--ticks-per-record", 20)
    assert prices_in(kafka, small[1], records=30) == PRICES


def test_a_missing_file_sends_nothing(kafka, ticks):
    assert "absent.csv" in error_of(ticks, "absent.csv", "--kafka", kafka.address, "--topic", "never-made")
    with kafka.admin() as admin:
        assert "never-made" not in admin.list_topics()
