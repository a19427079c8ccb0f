"""The Kafka feed without a worker, on either client."""

from contextlib import closing, contextmanager

import pytest
from kafka.partitioner.default import murmur2

from rangerisk_connectors.feeds.kafka.feed import KafkaFeed
from rangerisk_connectors.feeds.kafka.sender import Sender
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.messages import TickDecoder
from support.servers import wait_for

CLIENTS = ("confluent-kafka", "kafka-python")
on_both_clients = pytest.mark.parametrize("kafka_client", CLIENTS, indirect=True)


def partition_of(symbol, partitions):
    return (murmur2(symbol.encode()) & 0x7FFFFFFF) % partitions


@contextmanager
def joined(cluster, session_timeout=10, group=None):
    """A feed that is in its group, or has failed to get there."""
    with KafkaFeed(cluster, group or cluster.topic, session_timeout, TickDecoder(ReadOptions())) as feed:
        # kafka-python may join before it knows the topic, and is then given no partitions at first.
        poll_until(feed, lambda: getattr(feed.assignment(), "partitions", ()) or feed.errors, "the group")
        yield feed


def send_prices(cluster, prices, symbol=b"A"):
    tick = b'{"symbol":"%s","ts":1700000000,"price":%d}'
    with closing(Sender(cluster, 1)) as sender:
        sender.send_records([(symbol, tick % (symbol, price), []) for price in prices], len(prices))


def poll_until(feed, condition, what):
    def holds():
        feed.poll(0.2)
        return condition()

    return wait_for(holds, lambda: f"{what}: {feed.problem}", 60)


def read(feed, count):
    """The prices of at least that many ticks."""
    prices = []

    def has_enough():
        prices.extend(price for delivery in feed.poll(0.2) for price in delivery.batch.price.tolist())
        return len(prices) >= count

    wait_for(has_enough, lambda: f"{count} ticks, not {len(prices)}: {feed.problem}", 60)
    return prices
