"""Reads every partition of the trades topic. Its place is kept in the store, so it joins no group."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from kafka import KafkaConsumer, TopicPartition
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.probe import Extent, Probe

_POLL_MS = 500
_MOST_MESSAGES = 1000
_PROBE_EVERY = 5.0  # seconds


class Fetched(NamedTuple):
    topic_id: str | None
    messages: list[tuple[int, int, bytes]]  # partition, offset and value, in each partition's order
    starts: Mapping[int, int]  # each partition's oldest offset


class TradesTopic:
    def __init__(self, cluster: Cluster) -> None:
        self.name = cluster.topic
        self._cluster, self._probe = cluster, Probe(cluster)
        self._consumer: Any = None
        self._extent: Extent | None = None
        self._probed_at = 0.0

    def fetch(self, topic_id: str | None, offsets: Mapping[int, int]) -> Fetched:
        """The next messages. A new connection starts at these offsets, if they are of this very topic."""
        # A consumer says nothing of a broker that is down, or of new partitions.
        if self._extent is None or time.monotonic() > self._probed_at + _PROBE_EVERY:
            old, new = self._extent, self._probe.ask()
            if old and (old.topic_id, old.starts.keys()) != (new.topic_id, new.starts.keys()):
                self._disconnect()
            self._extent, self._probed_at = new, time.monotonic()
        extent = self._extent
        with self._cluster.errors_explained():
            if self._consumer is None:
                self._connect(extent, offsets if topic_id == extent.topic_id else {})
            polled = self._consumer.poll(_POLL_MS, _MOST_MESSAGES)
        messages = [(one.partition, one.offset, one.value or b"") for some in polled.values() for one in some]
        return Fetched(extent.topic_id, messages, extent.starts)

    def close(self) -> None:
        """A later fetch connects again."""
        self._disconnect()
        self._probe.close()
        self._extent = None

    def _connect(self, extent: Extent, offsets: Mapping[int, int]) -> None:
        self._consumer = self._cluster.client(
            KafkaConsumer,
            group_id=None,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            allow_auto_create_topics=False,
        )
        self._consumer.assign([TopicPartition(self.name, number) for number in extent.starts])
        for number, start in extent.starts.items():
            self._consumer.seek(TopicPartition(self.name, number), max(start, offsets.get(number, start)))

    def _disconnect(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer:
            consumer.close(timeout_ms=_POLL_MS)
