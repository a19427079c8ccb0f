"""Asks the brokers where the topic ends. A consumer's empty poll cannot tell quiet from unreachable."""

import time
from typing import Any, NamedTuple

from kafka.errors import UnknownTopicOrPartitionError, for_code

from kafka import IsolationLevel, KafkaAdminClient, OffsetSpec, TopicPartition
from rangerisk.errors import RangeRiskError
from rangerisk_connectors.feeds.kafka.cluster import Cluster

_TIMEOUT_MS = 5000


class Extent(NamedTuple):
    """The topic as it was at or after a moment of the wall clock. Offsets are by partition number."""

    asked_at: int
    topic_id: str | None
    starts: dict[int, int]
    ends: dict[int, int]


class Probe:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._admin: Any = None
        self.extent: Extent | None = None  # the latest answer

    def ask(self) -> Extent:
        cluster, asked_at = self._cluster, time.time_ns()
        with cluster.errors_explained():
            try:
                self._admin = self._admin or cluster.client(KafkaAdminClient, request_timeout_ms=_TIMEOUT_MS)
                topic = self._describe()
                partitions = [
                    TopicPartition(cluster.topic, p["partition_index"]) for p in topic["partitions"]
                ]
                starts, ends = (
                    self._offsets(partitions, at) for at in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
                )
            except RangeRiskError:
                raise
            except Exception:
                self.close()
                raise
        topic_id = topic.get("topic_id")
        self.extent = Extent(asked_at, str(topic_id) if topic_id else None, starts, ends)
        return self.extent

    def close(self) -> None:
        admin, self._admin = self._admin, None
        if admin:
            admin.close()

    def _describe(self) -> Any:
        topic = self._admin.describe_topics([self._cluster.topic])[0]
        if topic["error_code"] == UnknownTopicOrPartitionError.errno:
            raise RangeRiskError(f"Kafka at {self._cluster.name} has no topic {self._cluster.topic!r} yet")
        if topic["error_code"]:
            raise for_code(topic["error_code"])()
        return topic

    def _offsets(self, partitions: list[Any], which: Any) -> dict[int, int]:
        asked = dict.fromkeys(partitions, which)
        # An open transaction holds back the records behind it. They count as lag, so no session closes early.
        found = self._admin.list_partition_offsets(asked, IsolationLevel.READ_UNCOMMITTED, _TIMEOUT_MS)
        return {partition.partition: answer.offset for partition, answer in found.items()}
