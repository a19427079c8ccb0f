"""The worker's `Feed`: one member of a consumer group, reading from the offsets that the store gives."""

import logging
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from kafka.errors import KafkaError, LogTruncationError, OffsetOutOfRangeError

from kafka import ConsumerRebalanceListener, KafkaConsumer, OffsetAndMetadata, TopicPartition
from rangerisk.market.ticks import TickBatch
from rangerisk.times import SECOND
from rangerisk.worker.ports import Assignment, Delivery, Ends
from rangerisk_connectors.background import Background
from rangerisk_connectors.feeds.decoding import Decoder, DecoderWaiting
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.probe import Extent, Probe

log = logging.getLogger(__name__)

_PROBE_EVERY = 0.25  # seconds
_PROBE_LIFE = 3 * SECOND
_RETRY, _DECODER_WAIT = 1.0, 0.05  # seconds
_TICKS_A_POLL = 100_000
_FEWEST_RECORDS, _MOST_RECORDS = 20, 8000


class _Membership(ConsumerRebalanceListener):
    """Called on the client's own thread, where it may not wait."""

    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer
        self.assigned: tuple[int, frozenset[Any]] | None = None  # since when, and which partitions
        self.waiting_since = time.monotonic()

    def on_partitions_revoked(self, revoked: Collection[Any]) -> None:
        self.waiting_since, self.assigned = time.monotonic(), None
        # kafka-python 3.0 forgets a rebalance that new metadata began, if it outlasts one poll.
        self._consumer._coordinator.request_rejoin()

    def on_partitions_assigned(self, assigned: Collection[Any]) -> None:
        for partition in assigned:  # Kafka's committed offsets are never read
            self._consumer.seek(partition, 0)
        self._consumer.pause(*assigned)
        self.assigned = time.monotonic_ns(), frozenset(assigned)


class KafkaFeed:
    service = "kafka"

    def __init__(self, cluster: Cluster, group: str, session_timeout: float, decoder: Decoder) -> None:
        self._cluster, self._decoder = cluster, decoder
        self._options = {
            "group_id": group,
            "enable_auto_commit": False,
            "auto_offset_reset": "none",
            "allow_auto_create_topics": False,
            "isolation_level": "read_committed",
            "session_timeout_ms": int(session_timeout * 1000),
            "heartbeat_interval_ms": int(min(session_timeout / 3, 1) * 1000),
            "request_timeout_ms": int(session_timeout * 1000) + 20_000,
            "connections_max_idle_ms": int(session_timeout * 1000) + 540_000,
            "fetch_max_wait_ms": 100,
            "metadata_max_age_ms": 2000,
            "metrics_enabled": False,
        }
        self._longest_rebalance = 3 * session_timeout + 30
        self._probe = Probe(cluster)
        self._prober = Background("kafka", self._probe.ask, _PROBE_EVERY)
        self._consumer: Any = None
        self._membership = _Membership(None)
        self._told: tuple[int, frozenset[Any]] | None = None  # what the worker last heard of
        self._topic_id: str | None = None
        self._positions: dict[Any, int | None] = {}  # of the partitions being delivered
        self._out_of_range: dict[Any, tuple[int, int | None]] = {}  # since when, and where the log was cut
        self._checked: Extent | None = None
        self._records_a_poll = _FEWEST_RECORDS
        self._error: str | None = None
        self._failures = 0

    def __enter__(self) -> "KafkaFeed":
        self._prober.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.rejoin()
        self._prober.stop(timeout=0.5)

    @property
    def problem(self) -> str | None:
        """Why ticks cannot be read just now."""
        if self.ends() is None:
            return self._prober.error or f"waiting for Kafka at {self._cluster.name}"
        return self._error

    @property
    def errors(self) -> int:
        return self._failures + self._prober.failures

    def assignment(self) -> Assignment | None:
        self._told, extent = self._membership.assigned, self._probe.extent
        if self._told is None or extent is None:
            return None
        self._topic_id = extent.topic_id
        return Assignment(self._told[0], tuple(map(_name, sorted(self._told[1]))), extent.topic_id)

    def seek(self, offsets: Mapping[str, int | None]) -> None:
        self._positions, self._out_of_range = {}, {}
        with suppress(ValueError, KeyError, KafkaError):  # a rebalance has begun: the worker hears of it next
            for partition in self._told[1] if self._told else ():
                self._consumer.pause(partition)
                if _name(partition) in offsets:
                    self._resume(partition, offsets[_name(partition)])

    def poll(self, timeout: float) -> list[Delivery]:
        try:
            if self._consumer is None and not self._join():
                time.sleep(timeout)
                return []
            polled = self._consumer.poll(int(timeout * 1000), self._records_a_poll)
            if not self._is_current():
                self._end_a_stalled_rebalance()
                return []
            offered = (self._deliver(*own) for own in polled.items() if own[0] in self._positions)
            deliveries = [delivery for delivery in offered if delivery]
            if polled:
                self._size_polls(sum(map(len, polled.values())), deliveries)
            self._error = None
            return deliveries + self._reconcile()
        except LogTruncationError as error:
            self._hold({partition: cut and cut.offset for partition, cut in error.divergent_offsets.items()})
        except OffsetOutOfRangeError as error:
            self._hold(dict.fromkeys(error.args[0]))
        except (KafkaError, OSError) as error:
            self._fail(error)
        return []

    def ends(self) -> Ends | None:
        extent = self._probe.extent
        if extent is None or time.time_ns() - extent.asked_at > _PROBE_LIFE:
            return None
        return Ends(extent.asked_at, {f"{self._cluster.topic}:{n}": end for n, end in extent.ends.items()})

    def commit(self, offsets: Mapping[str, int]) -> None:
        own = {
            p: OffsetAndMetadata(offsets[_name(p)], "", -1) for p in self._positions if _name(p) in offsets
        }
        if own and self._is_current() and self.ends():
            with suppress(KafkaError):
                self._consumer.commit_async(own)

    def rejoin(self) -> None:
        consumer, self._consumer, self._membership = self._consumer, None, _Membership(None)
        self._told, self._positions = None, {}
        if consumer:
            with suppress(KafkaError, OSError):
                consumer.close(autocommit=False, timeout_ms=2000)

    def _join(self) -> bool:
        if self.ends():
            self._consumer = self._cluster.client(KafkaConsumer, **self._options)
            self._membership = _Membership(self._consumer)
            self._consumer.subscribe([self._cluster.topic], listener=self._membership)
        return self._consumer is not None

    def _end_a_stalled_rebalance(self) -> None:
        membership = self._membership
        if (
            membership.assigned is None
            and time.monotonic() > membership.waiting_since + self._longest_rebalance
        ):
            log.warning("the group has not taken this worker in: joining with a new client")
            self._failures += 1
            self.rejoin()

    def _is_current(self) -> bool:
        return self._told is not None and self._membership.assigned is self._told

    def _resume(self, partition: Any, offset: int | None) -> None:
        self._consumer.seek(partition, offset or 0)
        self._consumer.resume(partition)
        self._positions[partition] = offset

    def _deliver(self, partition: Any, records: list[Any]) -> Delivery | None:
        name = _name(partition)
        values, keys = [record.value for record in records], [record.key for record in records]
        try:
            batch = self._decoder.decode(values, lambda index: f"{name}@{records[index].offset}", keys)
        except DecoderWaiting:  # the partition stays behind, so no session closes without these
            with suppress(ValueError, KeyError):  # a rebalance has begun, which goes back to the checkpoint
                self._consumer.seek(partition, records[0].offset)
            time.sleep(_DECODER_WAIT)
            return None
        offset = self._positions[partition] = records[-1].offset + 1
        return Delivery(name, batch, offset)

    def _size_polls(self, records: int, deliveries: list[Delivery]) -> None:
        """Large polls are efficient, but one poll's work should not hold up alerts."""
        ticks = max(sum(len(delivery.batch) for delivery in deliveries), records)
        self._records_a_poll = min(max(_TICKS_A_POLL * records // ticks, _FEWEST_RECORDS), _MOST_RECORDS)

    def _hold(self, cuts: Mapping[Any, int | None]) -> None:
        """Wait for the probe to say what became of these offsets."""
        for partition in cuts.keys() & self._positions.keys():
            with suppress(ValueError, KeyError, KafkaError):
                self._consumer.seek(partition, self._positions[partition] or 0)
                self._consumer.pause(partition)
                self._out_of_range[partition] = time.time_ns(), cuts[partition]

    def _reconcile(self) -> list[Delivery]:
        """Deliveries with no ticks: for offsets that are gone, and for those that hold no records."""
        extent = self._probe.extent
        if extent is None or extent is self._checked or extent.topic_id != self._topic_id:
            return []
        self._checked, moved = extent, []
        for partition, position in self._positions.items():
            if partition.partition not in extent.ends:
                continue
            start, end, gap = extent.starts[partition.partition], extent.ends[partition.partition], None
            if partition not in self._out_of_range:
                reached = self._position(partition) if (position or 0) < end else position
                if position is None and start == 0:
                    reached = reached or 0  # from here on, records that expire unread are a gap
            elif extent.asked_at > self._out_of_range[partition][0]:
                cut = self._out_of_range.pop(partition)[1]
                end = end if cut is None else max(start, min(cut, end))
                reached = min(max(position or 0, start), end)
                self._resume(partition, reached)
                if position is not None and position < start:
                    gap = f"offsets {position} to {start - 1} expired before they were read"
                elif position is not None and position > end:
                    gap = f"the broker's log was cut back from offset {position} to {end}"
            else:
                continue
            if reached is not None and (
                gap or reached > (position or 0) or (position is None and reached == start)
            ):
                self._positions[partition] = reached
                moved.append(Delivery(_name(partition), TickBatch.empty(), reached, gap))
        return moved

    def _position(self, partition: Any) -> int | None:
        # An error here must not cost the records just polled; the next poll meets it again.
        with suppress(KeyError, KafkaError):
            position = self._consumer.position(partition, timeout_ms=0)
            return position if self._is_current() else None
        return None

    def _fail(self, error: Exception) -> None:
        """The client may have dropped records that it had fetched, so start again from the checkpoint."""
        message = f"cannot read {self._cluster.topic}: {self._cluster.explain(error)}"
        if message != self._error:
            log.error("%s; trying again", message)
        self._error = message
        self._failures += 1
        self.rejoin()
        time.sleep(_RETRY)


def _name(partition: TopicPartition) -> str:
    return f"{partition.topic}:{partition.partition}"
