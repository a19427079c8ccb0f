"""The topic that a relay writes."""

import time
from collections.abc import Iterable

from rangerisk.market.ticks import TickBatch
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.reader import TopicReader
from rangerisk_connectors.feeds.kafka.sender import Headers, Sender
from rangerisk_connectors.feeds.relay.report import RejectLog
from rangerisk_connectors.readers.ticks.encoding import encode_outage, encode_unpriced


class Target:
    def __init__(self, cluster: Cluster, ticks_per_record: int, exempt: bool) -> None:
        self.cluster, self.ticks_per_record, self.exempt = cluster, ticks_per_record, exempt
        self.reader, self.rejects = TopicReader(cluster), RejectLog()
        self._sender = Sender(cluster, ticks_per_record, exempt)

    @property
    def ticks(self) -> int:
        return self._sender.ticks

    def send(self, records: Iterable[tuple[bytes, bytes, Headers]], ticks: int) -> None:
        self._sender.send_records(records, ticks)

    def not_sent(self, batch: TickBatch) -> None:
        """Log the rejects. Prices at or below zero go on all the same, as they may put a VaR in doubt."""
        self.rejects.note(batch)
        self._sender.send_records(
            ((*record, []) for record in encode_unpriced(batch.rejects, self.exempt)), 0
        )

    def announce_outage(self, cause: str, resumed_at: int | None = None) -> None:
        """Tell each partition's reader that ticks are missing, so that their bars are partial."""
        self._sender.send_to_each(self.reader.ends(), encode_outage(cause, resumed_at or time.time_ns()))

    def close(self) -> None:
        self._sender.close()
        self.reader.close()
