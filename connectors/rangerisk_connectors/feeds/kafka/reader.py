"""Reads all of a topic's partitions by itself, outside any consumer group."""

import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

from kafka.errors import KafkaError

from kafka import OffsetAndMetadata, TopicPartition
from rangerisk.errors import RangeRiskError
from rangerisk_connectors.feeds.kafka.cluster import Cluster

_TIMEOUT_MS = 10_000
_RECORDS_A_POLL = 4000


class TopicReader:
    """A `group` is only somewhere to commit offsets to: it is never joined."""

    def __init__(self, cluster: Cluster, group: str | None = None) -> None:
        self._cluster = cluster
        with cluster.errors_explained():
            self._consumer = cluster.consumer(group, fetch_max_wait_ms=100)

    def ends(self) -> dict[int, int]:
        with self._cluster.errors_explained():
            numbers = self._consumer.partitions_for_topic(self._cluster.topic)
            if not numbers:
                raise RangeRiskError(f"Kafka at {self._cluster.name} has no topic {self._cluster.topic!r}")
            found = self._consumer.end_offsets(list(map(self._named, numbers)), _TIMEOUT_MS)
        return {partition.partition: end for partition, end in found.items()}

    def start_at(self, offsets: Mapping[int, int]) -> None:
        with self._cluster.errors_explained():
            self._consumer.assign(list(map(self._named, offsets)))
            self.pause_only(())
            for partition, offset in offsets.items():
                self.seek(partition, offset)

    def seek(self, partition: int, offset: int) -> None:
        self._consumer.seek(self._named(partition), offset)

    def position(self, partition: int) -> int:
        with self._cluster.errors_explained():
            return int(self._consumer.position(self._named(partition), _TIMEOUT_MS) or 0)

    def pause_only(self, partitions: Collection[int]) -> None:
        wanted, paused = set(map(self._named, partitions)), set(self._consumer.paused())
        self._consumer.pause(*wanted - paused)
        self._consumer.resume(*paused - wanted)

    def poll(self, timeout: float) -> dict[int, list[Any]]:
        with self._cluster.errors_explained():
            polled = self._consumer.poll(int(timeout * 1000), _RECORDS_A_POLL)
        return {partition.partition: records for partition, records in polled.items() if records}

    def read_to_end(self, starts: Mapping[int, int], stopping: threading.Event) -> Iterator[Any]:
        """The records from those offsets to where the partitions end now."""
        ends = self.ends()
        unread = {partition for partition, start in starts.items() if start < ends[partition]}
        if unread:
            self.start_at({partition: starts[partition] for partition in unread})
        while unread:
            if stopping.is_set():
                raise RangeRiskError(f"stopped while reading {self._cluster.topic}")
            for records in self.poll(0.2).values():
                yield from records
            unread = {partition for partition in unread if self.position(partition) < ends[partition]}
        self._consumer.unsubscribe()

    def committed_note(self, partition: int) -> str:
        with self._cluster.errors_explained():
            found = self._consumer.committed(self._named(partition), metadata=True, timeout_ms=_TIMEOUT_MS)
        return str(found.metadata or "") if found else ""

    def commit(self, offsets: Mapping[int, tuple[int, str]]) -> None:
        """Each with a note."""
        noted = {self._named(n): OffsetAndMetadata(offset, note, -1) for n, (offset, note) in offsets.items()}
        with self._cluster.errors_explained():
            self._consumer.commit(noted, _TIMEOUT_MS)

    def close(self) -> None:
        with suppress(KafkaError, OSError):
            self._consumer.close(autocommit=False, timeout_ms=2000)

    def _named(self, partition: int) -> Any:
        return TopicPartition(self._cluster.topic, partition)
