"""Sends ticks to a topic, keyed by symbol."""

from collections.abc import Iterable
from contextlib import closing, suppress

from kafka.errors import KafkaError, TopicAlreadyExistsError

from kafka import KafkaAdminClient, KafkaProducer
from rangerisk.errors import RangeRiskError
from rangerisk.market.ticks import TickBatch
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.readers.ticks.encoding import encode_ticks

DELIVERY_TIMEOUT = 60  # seconds
Headers = list[tuple[str, bytes]]


def ensure_topic(cluster: Cluster, partitions: int) -> None:
    with cluster.errors_explained(), closing(cluster.client(KafkaAdminClient)) as admin:
        if cluster.topic not in admin.list_topics():
            with suppress(TopicAlreadyExistsError):
                admin.create_topics({cluster.topic: {"num_partitions": partitions}})
            admin.wait_for_topics([cluster.topic])


class Sender:
    def __init__(self, cluster: Cluster, ticks_per_record: int, exempt: bool = False) -> None:
        self._cluster, self._ticks_per_record, self._exempt = cluster, ticks_per_record, exempt
        with cluster.errors_explained():
            self._producer = cluster.client(
                KafkaProducer,
                linger_ms=5,
                batch_size=2**18,
                max_in_flight_requests_per_connection=1,  # or the halves of a split batch could be overtaken
                delivery_timeout_ms=1000 * DELIVERY_TIMEOUT,
                request_timeout_ms=500 * DELIVERY_TIMEOUT,
                max_block_ms=1000 * DELIVERY_TIMEOUT,
                metrics_enabled=False,
            )
        self.ticks = self.records = 0

    def send(self, batch: TickBatch) -> None:
        """Return once the brokers have all of the batch."""
        records = encode_ticks(batch, self._ticks_per_record, self._exempt)
        self.send_records(((key, value, []) for key, value in records), len(batch))

    def send_records(self, records: Iterable[tuple[bytes, bytes, Headers]], ticks: int) -> None:
        """The same for keys, values and headers that hold that many ticks."""
        topic = self._cluster.topic
        try:
            sent = [self._producer.send(topic, value, key, headers) for key, value, headers in records]
            for outcome in sent:  # `flush` loses track of a batch that is split for being too large
                outcome.get(2 * DELIVERY_TIMEOUT)
        except (KafkaError, OSError) as error:
            raise RangeRiskError(
                f"{self._cluster.explain(error)}. It has taken from {self.ticks:,} to "
                f"{self.ticks + ticks:,} ticks, and a tick that is sent again counts twice"
            ) from None
        self.ticks += ticks
        self.records += len(sent)

    def send_to_each(self, partitions: Iterable[int], value: bytes) -> None:
        with self._cluster.errors_explained():
            for outcome in [self._producer.send(self._cluster.topic, value, partition=n) for n in partitions]:
                outcome.get(2 * DELIVERY_TIMEOUT)

    def close(self) -> None:
        with suppress(KafkaError):  # records are left only after a failure, which `send` has reported
            self._producer.close(timeout=1)
