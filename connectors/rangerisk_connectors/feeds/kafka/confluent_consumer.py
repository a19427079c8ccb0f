"""The `Consumer` on confluent-kafka, whose librdkafka fetches and decompresses on threads of its own."""

import logging
import re
import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import groupby
from typing import Any

import numpy as np
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition
from kafka.errors import for_code

from rangerisk.errors import RangeRiskError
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
from rangerisk_connectors.readers.ticks.packed import Packed

_MOST_RECORDS = 50_000  # in one poll
_RECORDS_AT_ONCE = 1000  # so many objects stay in the processor's cache until they are packed
_LONGEST_SESSION_MS = 3_600_000  # that librdkafka takes
_CLOSE_WAIT = 2  # seconds
_OUT_OF_RANGE = KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION, KafkaError.OFFSET_OUT_OF_RANGE
_REFUSALS = KafkaError._AUTHENTICATION, KafkaError._SSL  # it retries all else, and the probe reports outages


class ConfluentConsumer:
    def __init__(self, cluster: Cluster, group: str, session_timeout: float) -> None:
        self._cluster, self.membership = cluster, Membership()
        self._positions: dict[int, int] = {}  # of the partitions being read
        self._moved = False  # whether the client has yet to be told of them
        self._refusal: KafkaError | None = None
        timeout_ms = int(session_timeout * 1000)
        if timeout_ms > _LONGEST_SESSION_MS:
            raise RangeRiskError("confluent-kafka refuses the session_timeout: it takes at most an hour")
        options = {
            "group.id": group,
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "auto.offset.reset": "error",
            "enable.partition.eof": True,
            "isolation.level": "read_committed",
            "check.crcs": True,
            "session.timeout.ms": timeout_ms,
            "heartbeat.interval.ms": heartbeat_ms(session_timeout),
            "max.poll.interval.ms": max(timeout_ms, 300_000),
            "fetch.max.bytes": FETCH_BYTES,
            "receive.message.max.bytes": 100_000_000,  # one record may be larger than a fetch
            "queued.max.messages.kbytes": FETCH_BYTES // 1024,
            "fetch.queue.backoff.ms": 10,
            "fetch.wait.max.ms": FETCH_WAIT_MS,
            "topic.metadata.refresh.interval.ms": METADATA_AGE_MS,
            "metadata.max.age.ms": 900_000,  # or it would forget the leaders three refreshes into an outage
            "enable.metrics.push": False,
            "error_cb": self._note_error,
            "logger": logging.getLogger("kafka.librdkafka"),
        }
        with self._errors_explained():
            self._client = Consumer(cluster.librdkafka_options() | options)
            self._client.subscribe([cluster.topic], on_assign=self._assigned, on_revoke=self._revoked)

    def read_from(self, partition: int, offset: int) -> None:
        self._positions[partition], self._moved = offset, True

    def pause(self, partition: int) -> None:
        self._moved |= self._positions.pop(partition, None) is not None

    def poll(self, timeout: float) -> Polled:
        with self._errors_explained():
            if self._moved:  # unlike `seek` and `resume`, this needs no fetcher to be running yet
                self._client.assign(self._named(self._positions))
                self._moved = False
            # `consume` waits until it has as many as were asked for.
            first = self._client.consume(1, timeout)
            if self._refusal:
                raise KafkaException(self._refusal)
            runs: dict[int, list[Records]] = defaultdict(list)
            out_of_range: dict[int, int | None] = {}
            for _ in range(_MOST_RECORDS // _RECORDS_AT_ONCE if first else 0):
                more = self._client.consume(_RECORDS_AT_ONCE, 0)
                self._take(first + more, runs, out_of_range)
                if len(more) < _RECORDS_AT_ONCE:
                    break
                first = more = []
        return Polled({number: Records.joined(own) for number, own in runs.items()}, out_of_range)

    def position(self, partition: int) -> int | None:
        return self._positions.get(partition)

    def commit(self, offsets: Mapping[int, int]) -> None:
        with suppress(KafkaException):
            self._client.commit(offsets=self._named(offsets), asynchronous=True)

    def close(self) -> None:
        """The client's own has no time limit, and waits for a broker that is down."""

        def close() -> None:
            with suppress(KafkaException, RangeRiskError):
                self._client.close()

        closing = threading.Thread(target=close, name="kafka-close", daemon=True)
        closing.start()
        closing.join(_CLOSE_WAIT)

    def _assigned(self, client: Any, partitions: list[Any]) -> None:
        client.assign([])  # Kafka's committed offsets are never read
        self._positions, self._moved = {}, False
        self.membership.assign(partition.partition for partition in partitions)

    def _revoked(self, *_: Any) -> None:
        self._positions, self._moved = {}, False
        self.membership.revoke()

    def _note_error(self, error: KafkaError) -> None:
        if error.fatal() or error.code() in _REFUSALS:
            self._refusal = error

    def _take(
        self, messages: list[Any], runs: dict[int, list[Records]], out_of_range: dict[int, int | None]
    ) -> None:
        events = list(filter(Message.error, messages))
        if events:
            messages = [message for message in messages if not message.error()]
        by_partition: dict[Any, list[Any]] = defaultdict(list)
        for number, run in groupby(messages, Message.partition):
            by_partition[number] += run
        for number, own in by_partition.items():
            if number in self._positions:
                runs[number].append(_records(own))
                self._positions[number] = own[-1].offset() + 1
        for event in events:
            error, number = event.error(), event.partition()
            if error.code() == KafkaError._PARTITION_EOF:
                if number in self._positions:
                    self._positions[number] = max(self._positions[number], event.offset())
            elif error.code() in _OUT_OF_RANGE:
                cut = re.search(r"broker end offset is (\d+)", error.str())
                out_of_range[number] = int(cut[1]) if cut else None
            else:
                raise KafkaException(error)

    def _named(self, offsets: Mapping[int, int]) -> list[TopicPartition]:
        return [TopicPartition(self._cluster.topic, number, offset) for number, offset in offsets.items()]

    @contextmanager
    def _errors_explained(self) -> Iterator[None]:
        try:
            yield
        except KafkaException as failure:
            error = failure.args[0]
            code = error.code() if isinstance(error, KafkaError) else 0
            text = error.str() if code else str(error)
            if code == KafkaError._AUTHENTICATION:
                code = KafkaError.SASL_AUTHENTICATION_FAILED
            # The brokers' codes are the same in both clients. librdkafka's own are negative.
            cause = for_code(code)(text) if code > 0 else OSError(f"{text}, to confluent-kafka")
            raise RangeRiskError(self._cluster.explain(cause)) from None


def _records(messages: list[Any]) -> Records:
    offsets = np.arange(messages[0].offset(), messages[0].offset() + len(messages))
    if offsets[-1] != messages[-1].offset():
        offsets[:] = list(map(Message.offset, messages))
    values, keys = (Packed.of(list(map(part, messages))) for part in (Message.value, Message.key))
    return Records(values, keys, offsets)
