"""Asks the brokers where the topic ends. A consumer's empty poll cannot tell quiet from unreachable."""

import logging
import math
import time
from contextlib import suppress
from typing import Any, NamedTuple

from kafka.admin import ConfigResource
from kafka.errors import (
    KafkaError,
    LeaderNotAvailableError,
    RetriableError,
    UnknownTopicOrPartitionError,
    for_code,
)

from kafka import IsolationLevel, KafkaAdminClient, OffsetSpec, TopicPartition
from rangerisk.errors import RangeRiskError
from rangerisk.grouping import grouped
from rangerisk_connectors.feeds.kafka.cluster import Cluster

log = logging.getLogger(__name__)

_TIMEOUT_MS = 5000
_POLICY_EVERY = 60  # seconds
_LONGEST_REST, _EASING = 4.0, 0.9
_LEADERS_WAIT, _LEADERS_EVERY = 10.0, 0.1  # seconds


class _NoLeader(RangeRiskError):
    """The brokers answer, but not for every partition of the topic."""


class Extent(NamedTuple):
    """The topic as it was at or after a moment of the wall clock. Offsets are by partition number."""

    asked_at: int
    topic_id: str | None
    starts: dict[int, int]
    ends: dict[int, int]
    unreached: tuple[int, ...] = ()  # partitions with no leader, or a silent one
    compacted: bool = False


class Probe:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._admin: Any = None
        self.extent: Extent | None = None  # the latest answer
        self._answered_at = self._policy_at = -math.inf
        self._rest = 0.0  # seconds between questions, while a broker's quota wants fewer
        self._compacted: bool | None = False  # None where the brokers do not say

    @property
    def age(self) -> float:
        """Seconds since the latest answer."""
        return time.monotonic() - self._answered_at

    def keep_up(self) -> None:
        """A broker sends no records to a client that is over its quota, so leave the fetches room."""
        if self.age >= self._rest:
            self._ask()

    def ask(self) -> Extent:
        """For those who need every partition. A new leader is named some time before it can answer."""
        deadline = time.monotonic() + _LEADERS_WAIT
        while time.monotonic() < deadline:
            with suppress(_NoLeader):
                return self._ask_all()
            time.sleep(max(self._rest, _LEADERS_EVERY))
        return self._ask_all()

    def _ask_all(self) -> Extent:
        if unreached := (extent := self._ask()).unreached:
            named = ", ".join(f"{self._cluster.topic}:{number}" for number in unreached)
            raise _NoLeader(f"Kafka at {self._cluster.name} has no leader that answers for {named}")
        return extent

    def _ask(self) -> Extent:
        cluster, asked_at = self._cluster, time.time_ns()
        with cluster.errors_explained():
            try:
                self._admin = self._admin or cluster.client(KafkaAdminClient, request_timeout_ms=_TIMEOUT_MS)
                topic = self._describe()
                starts, ends = self._admin._manager.run(self._offsets, topic["partitions"])
                if time.monotonic() > self._policy_at + _POLICY_EVERY:
                    self._read_policy()
            except RangeRiskError:
                raise
            except Exception:
                self.close()
                raise
        if not ends:
            raise _NoLeader(cluster.explain(LeaderNotAvailableError()))
        topic_id = str(topic["topic_id"]) if topic.get("topic_id") else None
        ends = {number: end for number, end in ends.items() if number in starts}
        unreached = tuple(sorted({own["partition_index"] for own in topic["partitions"]} - ends.keys()))
        self._answered_at = time.monotonic()
        self.extent = Extent(asked_at, topic_id, starts, ends, unreached, bool(self._compacted))
        return self.extent

    def close(self) -> None:
        admin, self._admin = self._admin, None
        if admin:
            admin.close()

    def _describe(self) -> Any:
        topic = self._admin.describe_topics([self._cluster.topic])[0]
        if topic["error_code"] == UnknownTopicOrPartitionError.errno:
            self._policy_at = -math.inf
            raise RangeRiskError(f"Kafka at {self._cluster.name} has no topic {self._cluster.topic!r} yet")
        if topic["error_code"]:
            raise for_code(topic["error_code"])()
        return topic

    async def _offsets(self, partitions: list[Any]) -> tuple[dict[int, int], dict[int, int]]:
        """Of those that answer. The client's own way asks the leaders in turn, and fails if any does."""
        manager, starts, ends, asked = self._admin._manager, {}, {}, []  # type: ignore[var-annotated]
        failure: KafkaError | None = None
        led = grouped((own for own in partitions if own["leader_id"] >= 0), lambda own: own["leader_id"])
        for leader, own in led.items():
            named = [TopicPartition(self._cluster.topic, partition["partition_index"]) for partition in own]
            for which, found in ((OffsetSpec.EARLIEST, starts), (OffsetSpec.LATEST, ends)):
                # What an open transaction holds back counts as lag, so no session closes early.
                request = self._admin._list_partition_offsets_request(
                    dict.fromkeys(named, which), IsolationLevel.READ_UNCOMMITTED.value
                )
                if manager.cluster.broker_metadata(leader) is None:
                    await manager.cluster.refresh_metadata()
                asked.append((manager.send(request, node_id=leader), found))
        deadline, throttled = time.monotonic() + _TIMEOUT_MS / 1000, False
        for future, found in asked:
            try:
                response = await manager.wait_for(future, max(deadline - time.monotonic(), 0.01) * 1000)
            except KafkaError as error:
                failure = error
                continue
            throttled |= bool(response.throttle_time_ms)
            for answer in response.topics[0].partitions:
                if not answer.error_code:
                    found[answer.partition_index] = answer.offset
                elif not isinstance(refusal := for_code(answer.error_code)(), RetriableError):
                    raise refusal
        self._pace(throttled)
        if failure and not ends:
            raise failure
        return starts, ends

    def _pace(self, throttled: bool) -> None:
        if throttled and not self._rest:
            log.warning("Kafka at %s holds this client to a request quota: asking less", self._cluster.name)
        self._rest = min(2 * self._rest + 1, _LONGEST_REST) if throttled else self._rest * _EASING

    def _read_policy(self) -> None:
        topic, policy = self._cluster.topic, None
        self._policy_at = time.monotonic()
        with suppress(KafkaError, KeyError):
            found = self._admin.describe_configs([ConfigResource("TOPIC", topic)], config_filter="all")
            policy = found["topic"][topic]["cleanup.policy"]["value"]
        if policy is None and self._compacted is not None:
            log.warning("cannot tell whether %s is compacted: let this user DescribeConfigs on it", topic)
        self._compacted = None if policy is None else "compact" in policy
