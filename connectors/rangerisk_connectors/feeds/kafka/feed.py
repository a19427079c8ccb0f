"""The worker's `Feed`: one member of a consumer group, reading from the offsets that the store gives."""

import logging
import time
from collections.abc import Callable, Mapping

from rangerisk.errors import RangeRiskError
from rangerisk.market.ticks import TickBatch
from rangerisk.worker.ports import Assignment, Delivery, Ends
from rangerisk_connectors.background import Background
from rangerisk_connectors.feeds.decoding import Decoder, DecoderWaiting
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.consumer import Consumer, Records
from rangerisk_connectors.feeds.kafka.probe import Extent, Probe
from rangerisk_connectors.readers.ticks.templates.decoder import compile_kernels

log = logging.getLogger(__name__)

_PROBE_EVERY = 0.25  # seconds
# How long an answer stands: once a later question has failed, and while one is only slow, as under a quota.
_LIFE_IF_FAILING, _LIFE = 3, 20
_RETRY, _DECODER_WAIT = 1.0, 0.05


class KafkaFeed:
    service = "kafka"

    def __init__(self, cluster: Cluster, group: str, session_timeout: float, decoder: Decoder) -> None:
        self._cluster, self._decoder = cluster, decoder
        self._group, self._session_timeout = group, session_timeout
        self._new_consumer = _consumer_class(cluster.reader)
        self._longest_rebalance = 3 * session_timeout + 30
        self._probe = Probe(cluster)
        self._prober = Background("kafka", self._probe.keep_up, _PROBE_EVERY)
        self._consumer: Consumer | None = None
        self._told: tuple[int, frozenset[int]] | None = None  # what the worker last heard of
        self._topic_id: str | None = None  # when the consumer was made
        self._positions: dict[int, int | None] = {}  # of the partitions being delivered
        self._out_of_range: dict[int, tuple[int, int | None]] = {}  # since when, and where the log was cut
        self._checked: Extent | None = None
        self._error: str | None = None
        self._failures = 0

    def __enter__(self) -> "KafkaFeed":
        self._prober.start()
        log.info("reading %s with %s", self._cluster.topic, self._cluster.reader)
        return self

    def __exit__(self, *_: object) -> None:
        self.rejoin()
        self._prober.stop(timeout=0.5)

    @property
    def problem(self) -> str | None:
        """Why ticks cannot be read just now."""
        if self._extent() is None:
            return self._prober.error or f"waiting for Kafka at {self._cluster.name}"
        return self._error

    @property
    def errors(self) -> int:
        return self._failures + self._prober.failures

    def assignment(self) -> Assignment | None:
        self._told = self._consumer.membership.assigned if self._consumer else None
        if self._told is None:
            return None
        return Assignment(self._told[0], tuple(map(self._name, sorted(self._told[1]))), self._topic_id)

    def seek(self, offsets: Mapping[str, int | None]) -> None:
        self._positions, self._out_of_range = {}, {}
        if self._consumer and self._told and self._is_current():  # if not, the worker hears of it next
            for partition in self._told[1]:
                self._consumer.pause(partition)
                if self._name(partition) in offsets:
                    self._resume(partition, offsets[self._name(partition)])

    def poll(self, timeout: float) -> list[Delivery]:
        try:
            if (consumer := self._joined()) is None:
                time.sleep(timeout)
                return []
            polled = consumer.poll(timeout)
        except RangeRiskError as error:
            self._fail(error)
            return []
        if not self._is_current():
            self._end_a_stalled_rebalance(consumer)
            return []
        offered = [self._deliver(*own) for own in polled.records.items() if own[0] in self._positions]
        for partition in polled.out_of_range.keys() & self._positions.keys():
            consumer.pause(partition)  # until the probe says what became of its offset
            self._out_of_range[partition] = time.time_ns(), polled.out_of_range[partition]
        self._error = None
        return [delivery for delivery in offered if delivery] + self._reconcile()

    def ends(self) -> Ends | None:
        if (extent := self._extent()) is None:
            return None
        offsets = {self._name(partition): end for partition, end in extent.ends.items()}
        return Ends(extent.asked_at, offsets, tuple(map(self._name, extent.unreached)), extent.compacted)

    def refresh_ends(self) -> None:
        self._prober.wake()

    def commit(self, offsets: Mapping[str, int]) -> None:
        own = {n: offsets[self._name(n)] for n in self._positions if self._name(n) in offsets}
        if own and self._consumer and self._is_current() and self._extent():
            self._consumer.commit(own)

    def rejoin(self) -> None:
        consumer, self._consumer = self._consumer, None
        self._told, self._positions = None, {}
        if consumer:
            consumer.close()

    def _extent(self) -> Extent | None:
        life = _LIFE_IF_FAILING if self._prober.error else _LIFE
        return self._probe.extent if self._probe.age < life else None

    def _joined(self) -> Consumer | None:
        if (extent := self._extent()) is not None:
            if extent.topic_id != self._topic_id:  # a client's knowledge of the old topic would mislead it
                self.rejoin()
            if self._consumer is None:
                compile_kernels()
                self._consumer = self._new_consumer(self._cluster, self._group, self._session_timeout)
                self._topic_id = extent.topic_id
        return self._consumer

    def _end_a_stalled_rebalance(self, consumer: Consumer) -> None:
        membership = consumer.membership
        if (
            membership.assigned is None
            and time.monotonic() > membership.waiting_since + self._longest_rebalance
        ):
            log.warning("the group has not taken this worker in: joining with a new client")
            self._failures += 1
            self.rejoin()

    def _is_current(self) -> bool:
        return bool(self._consumer and self._told and self._consumer.membership.assigned is self._told)

    def _resume(self, partition: int, offset: int | None) -> None:
        assert self._consumer
        self._consumer.read_from(partition, offset or 0)
        self._positions[partition] = offset

    def _deliver(self, partition: int, records: Records) -> Delivery | None:
        name, (values, keys, offsets) = self._name(partition), records
        try:
            batch = self._decoder.decode(values, lambda index: f"{name}@{offsets[index]}", keys)
        except DecoderWaiting:  # the partition stays behind, so no session closes without these
            assert self._consumer
            self._consumer.read_from(partition, int(offsets[0]))
            time.sleep(_DECODER_WAIT)
            return None
        offset = self._positions[partition] = int(offsets[-1]) + 1
        return Delivery(name, batch, offset)

    def _reconcile(self) -> list[Delivery]:
        """Deliveries with no ticks: for offsets that are gone, and for those that hold no records."""
        extent = self._probe.extent
        if extent is None or extent is self._checked or extent.topic_id != self._topic_id:
            return []
        self._checked, moved = extent, []
        for partition, position in self._positions.items():
            if partition not in extent.ends:
                continue
            start, end, gap = extent.starts[partition], extent.ends[partition], None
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
                moved.append(Delivery(self._name(partition), TickBatch.empty(), reached, gap))
        return moved

    def _position(self, partition: int) -> int | None:
        position = self._consumer.position(partition) if self._consumer else None
        return position if self._is_current() else None

    def _fail(self, error: RangeRiskError) -> None:
        """The client may have dropped records that it had fetched, so start again from the checkpoint."""
        message = f"cannot read {self._cluster.topic}: {error}"
        if message != self._error:
            log.error("%s; trying again", message)
        self._error = message
        self._failures += 1
        self.rejoin()
        time.sleep(_RETRY)

    def _name(self, partition: int) -> str:
        return f"{self._cluster.topic}:{partition}"


def _consumer_class(reader: str) -> Callable[[Cluster, str, float], Consumer]:
    if reader == "confluent-kafka":
        from rangerisk_connectors.feeds.kafka.confluent_consumer import ConfluentConsumer

        return ConfluentConsumer
    from rangerisk_connectors.feeds.kafka.python_consumer import PythonConsumer

    return PythonConsumer
