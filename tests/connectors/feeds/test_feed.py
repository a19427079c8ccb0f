"""The Kafka feed alone: at offsets that the broker does not have, and in rebalances that go wrong."""

import sys
import time

import pytest

from kafka import TopicPartition
from rangerisk.errors import InputError
from rangerisk_connectors.feeds.decoding import DecoderWaiting
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.sender import Sender
from rangerisk_connectors.settings import Settings
from support.feeds import joined, on_both_clients, read, send_prices
from support.servers import wait_for


@pytest.fixture
def cluster(kafka, kafka_client):
    kafka.require("delete records")
    return Cluster(Settings(kafka=kafka.address, topic=kafka.new_topic(1)))


def first_delivery(feed, cluster, offset):
    feed.seek({f"{cluster.topic}:0": offset})
    (delivery,) = wait_for(lambda: feed.poll(0.2), "a delivery")
    return delivery.offset, delivery.gap


@on_both_clients
def test_each_kind_of_missing_offset(kafka, cluster, market):
    with joined(cluster) as feed:
        assert first_delivery(feed, cluster, None) == (0, None)  # an empty partition has a place to lose
        feed.seek({})
        assert not feed.poll(1.5)  # or a fetch that is still waiting would get the records before they go
        sender = Sender(cluster, 1)
        sender.send(market.between(0, 0.002))
        sender.close()
        with kafka.admin() as admin:
            admin.delete_records({TopicPartition(cluster.topic, 0): 5})
        end = sender.records
        assert first_delivery(feed, cluster, 0) == (5, "offsets 0 to 4 expired before they were read")
        assert first_delivery(feed, cluster, None) == (5, None)  # a new store has lost nothing
        assert first_delivery(feed, cluster, 99) == (
            end,
            f"the broker's log was cut back from offset 99 to {end}",
        )


@on_both_clients
def test_a_session_timeout_that_the_broker_refuses(cluster):
    with joined(cluster, session_timeout=7200) as feed:
        assert "refuses the session_timeout" in feed.problem


@pytest.mark.parametrize(
    ("kafka_client", "remedy"),
    [("kafka-python", "request_rejoin"), ("kafka-python", "a new client"), ("confluent-kafka", None)],
    indirect=["kafka_client"],
)
def test_a_rebalance_that_outlasts_its_poll_still_ends(kafka, cluster, monkeypatch, remedy):
    with joined(cluster) as feed:
        if remedy == "a new client":
            monkeypatch.setattr(feed._consumer._client._coordinator, "request_rejoin", lambda: None)
            feed._longest_rebalance = 2
        with kafka.admin() as admin:
            admin.create_partitions({cluster.topic: 2})
        wait_for(lambda: feed.poll(0.001) or feed.assignment() is None, "the rebalance to begin")
        time.sleep(0.5)  # the broker answers while nobody polls
        wait_for(lambda: feed.poll(0.2) or len((feed.assignment() or [0, ()])[1]) == 2, "both partitions", 20)
        assert feed.errors == (remedy == "a new client")


@on_both_clients
def test_going_back_and_a_decoder_that_waits_lose_and_repeat_nothing(cluster, monkeypatch):
    send_prices(cluster, range(1, 3001))
    with joined(cluster) as feed:
        decode, waits = feed._decoder.decode, [DecoderWaiting("later")] * 2

        def decode_when_ready(*records):
            if waits:
                raise waits.pop()
            return decode(*records)

        monkeypatch.setattr(feed._decoder, "decode", decode_when_ready)
        for offset in (1500, 7, 2999):  # inside a batch
            feed.seek({f"{cluster.topic}:0": offset})
            assert read(feed, 3000 - offset) == list(range(offset + 1, 3001))
        assert not waits and not feed.poll(0.3)


def test_confluent_kafka_reads_where_it_is_installed(monkeypatch):
    def reader(**chosen):
        return Cluster(Settings(kafka="localhost:9092", topic="ticks", **chosen)).reader

    assert (reader(), reader(kafka_client="kafka-python")) == ("confluent-kafka", "kafka-python")
    monkeypatch.setitem(sys.modules, "confluent_kafka", None)
    assert reader() == "kafka-python"
    with pytest.raises(InputError, match=r"rangerisk\[fast\]"):
        reader(kafka_client="confluent-kafka")
