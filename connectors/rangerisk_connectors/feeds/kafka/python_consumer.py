"""The `Consumer` on kafka-python, which fetches and keeps the group. `batches` reads what it fetches."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

from kafka.consumer.fetcher import Fetcher
from kafka.errors import KafkaError, LogTruncationError, OffsetOutOfRangeError

from kafka import ConsumerRebalanceListener, OffsetAndMetadata, TopicPartition
from rangerisk_connectors.feeds.kafka.batches import OldFormat, compile_kernels, read_fetch
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.consumer import (
    FETCH_BYTES,
    FETCH_WAIT_MS,
    METADATA_AGE_MS,
    Membership,
    Polled,
    Records,
    heartbeat_ms,
)

_REBALANCING = ValueError, KeyError, KafkaError  # the worker hears of it next, and seeks again


class _WholeFetch(Fetcher.PartitionRecords):
    """Hands over all of a partition's fetch as if it were one record."""

    next_fetch_offset: int

    def _maybe_skip_record(self, _: Records) -> bool:
        return False

    def _unpack_records(self, partition: Any, fetch: Any, *deserializers: Any) -> Iterator[Records]:
        aborted = [(own.first_offset, own.producer_id) for own in self.aborted_transactions]
        try:
            records, self.next_fetch_offset, epoch = read_fetch(fetch._buffer, self.fetch_offset, aborted)
        except OldFormat:
            old = super()._unpack_records(partition, fetch, *deserializers)
            if wanted := [(own.value, own.key, own.offset) for own in old if own.offset >= self.fetch_offset]:
                yield Records(*zip(*wanted, strict=True))
            return
        self.leader_epoch, self.bytes_read = epoch, fetch.size_in_bytes()
        if records:
            yield records
        self.drain()


class _Listener(ConsumerRebalanceListener):
    """Called on the client's own thread, where it may not wait."""

    def __init__(self, client: Any, membership: Membership) -> None:
        self._client, self._membership = client, membership

    def on_partitions_revoked(self, revoked: Collection[Any]) -> None:
        self._membership.revoke()
        # kafka-python 3.0 forgets a rebalance that new metadata began, if it outlasts one poll.
        self._client._coordinator.request_rejoin()

    def on_partitions_assigned(self, assigned: Collection[Any]) -> None:
        for partition in assigned:  # Kafka's committed offsets are never read
            self._client.seek(partition, 0)
        self._client.pause(*assigned)
        self._membership.assign(partition.partition for partition in assigned)


class PythonConsumer:
    def __init__(self, cluster: Cluster, group: str, session_timeout: float) -> None:
        compile_kernels()
        self._cluster, self.membership = cluster, Membership()
        timeout_ms = int(session_timeout * 1000)
        with cluster.errors_explained():
            self._client = cluster.consumer(
                group,
                session_timeout_ms=timeout_ms,
                heartbeat_interval_ms=heartbeat_ms(session_timeout),
                request_timeout_ms=timeout_ms + 20_000,
                connections_max_idle_ms=timeout_ms + 540_000,
                fetch_max_bytes=FETCH_BYTES,
                fetch_max_wait_ms=FETCH_WAIT_MS,
                max_poll_records=2**20,
                metadata_max_age_ms=METADATA_AGE_MS,
            )
        self._client._fetcher.PartitionRecords = _WholeFetch
        self._client.subscribe([cluster.topic], listener=_Listener(self._client, self.membership))

    def read_from(self, partition: int, offset: int) -> None:
        with suppress(*_REBALANCING):
            self._client.seek(self._named(partition), offset)
            self._client.resume(self._named(partition))

    def pause(self, partition: int) -> None:
        with suppress(*_REBALANCING):
            self._client.seek(self._named(partition), 0)  # forgets an offset that the broker refused
            self._client.pause(self._named(partition))

    def poll(self, timeout: float) -> Polled:
        with self._cluster.errors_explained():
            try:
                polled = self._client.poll(int(timeout * 1000))
            except LogTruncationError as error:
                cuts = error.divergent_offsets.items()
                return Polled({}, {named.partition: cut and cut.offset for named, cut in cuts})
            except OffsetOutOfRangeError as error:
                return Polled({}, {named.partition: None for named in error.args[0]})
        # Two fetches of a partition meet in one poll only around a change of leader.
        return Polled({named.partition: Records.joined(own) for named, own in polled.items()}, {})

    def position(self, partition: int) -> int | None:
        # An error here must not cost the records just polled; the next poll meets it again.
        with suppress(*_REBALANCING):
            return self._client.position(self._named(partition), timeout_ms=0)
        return None

    def commit(self, offsets: Mapping[int, int]) -> None:
        with suppress(KafkaError):
            self._client.commit_async(
                {self._named(n): OffsetAndMetadata(at, "", -1) for n, at in offsets.items()}
            )

    def close(self) -> None:
        with suppress(KafkaError, OSError):
            self._client.close(autocommit=False, timeout_ms=2000)

    def _named(self, partition: int) -> Any:
        return TopicPartition(self._cluster.topic, partition)
