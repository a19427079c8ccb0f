"""The Kafka feed alone: at offsets that the broker does not have, and in rebalances that go wrong."""

import time
from contextlib import contextmanager

import pytest

from kafka import TopicPartition
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.feed import KafkaFeed
from rangerisk_connectors.feeds.kafka.sender import Sender
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.messages import TickDecoder
from rangerisk_connectors.settings import Settings
from support.servers import wait_for


@pytest.fixture
def cluster(kafka):
    kafka.require("delete records")
    return Cluster(Settings(kafka=kafka.address, topic=kafka.new_topic(1)))


@contextmanager
def joined(cluster, session_timeout=10):
    with KafkaFeed(cluster, cluster.topic, session_timeout, TickDecoder(ReadOptions())) as feed:
        wait_for(lambda: feed.poll(0.2) or feed.assignment() or feed.errors, "the group")
        yield feed


def first_delivery(feed, cluster, offset):
    feed.seek({f"{cluster.topic}:0": offset})
    (delivery,) = wait_for(lambda: feed.poll(0.2), "a delivery")
    return delivery.offset, delivery.gap


def test_each_kind_of_missing_offset(kafka, cluster, market):
    with joined(cluster) as feed:
        assert first_delivery(feed, cluster, None) == (0, None)  # an empty partition has a place to lose
        feed.seek({})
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


def test_a_session_timeout_that_the_broker_refuses(cluster):
    with joined(cluster, session_timeout=7200) as feed:
        assert "refuses the session_timeout" in feed.problem


@pytest.mark.parametrize("remedy", ["request_rejoin", "a new client"])
def test_a_rebalance_that_outlasts_its_poll_still_ends(kafka, cluster, monkeypatch, remedy):
    with joined(cluster) as feed:
        wait_for(lambda: feed.poll(0.2) or feed.assignment().partitions, "the partition")
        if remedy == "a new client":
            monkeypatch.setattr(feed._consumer._coordinator, "request_rejoin", lambda: None)
            feed._longest_rebalance = 2
        with kafka.admin() as admin:
            admin.create_partitions({cluster.topic: 2})
        wait_for(lambda: feed.poll(0.001) or feed.assignment() is None, "the rebalance to begin")
        time.sleep(0.5)  # the broker answers while nobody polls
        wait_for(lambda: feed.poll(0.2) or len((feed.assignment() or [0, ()])[1]) == 2, "both partitions", 20)
        assert feed.errors == (remedy == "a new client")
