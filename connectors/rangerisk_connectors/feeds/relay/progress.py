"""How far a relay has got, as its own output records it.

Each record that it writes says in a header which of the source's ticks it ends with. A symbol's records keep
their order in the target, so after a crash the target itself tells exactly what has been written. The
offsets committed to Kafka only spare a new relay from reading both topics from their starts.
"""

from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from rangerisk.arrays import Ints
from rangerisk_connectors.feeds.kafka.sender import Headers
from rangerisk_connectors.feeds.relay.merge import Ticks
from rangerisk_connectors.readers.ticks.encoding import encode_records

TICK_BITS = 22  # a place is a record's offset, and in these low bits the tick's number within the record

_HEADER = "rangerisk-relay"


class Mark(msgspec.Struct, array_like=True):
    source: str
    places: dict[int, int]  # by the source's partition


class Checkpoint(msgspec.Struct, array_like=True):
    """The note on a partition's committed offset."""

    source: str
    place: int  # all before it has been written
    target: str
    ends: list[int]  # of the target's partitions; whatever lies past the place was written after these


def places_of(offsets: Ints, records: Ints) -> Ints:
    """`records` gives each tick's index in `offsets`."""
    return (offsets[records] << TICK_BITS) + np.arange(len(records)) - records.searchsorted(records)


class Progress:
    def __init__(self, source: str) -> None:
        self._source = source
        self._written: dict[tuple[str, int], int] = {}  # the last place, by symbol and partition
        self._starts: dict[int, int] = {}
        self._furthest: dict[int, int] = {}

    def start_at(self, partition: int, place: int) -> None:
        self._starts[partition] = place

    def recall(self, key: bytes | None, headers: Iterable[tuple[str, bytes]]) -> None:
        """Take note of a record that is in the target."""
        for name, value in headers:
            if (
                name == _HEADER
                and key
                and (mark := msgspec.json.decode(value, type=Mark)).source == self._source
            ):
                for partition, place in mark.places.items():
                    self._written[key.decode(), partition] = place
                    self._furthest[partition] = max(self._furthest.get(partition, -1), place)

    def has_passed(self, partition: int, place: int) -> bool:
        """Whether all that an earlier relay wrote of this partition lies before the place."""
        return place > self._furthest.get(partition, -1)

    def unwritten(self, partition: int, ticks: Ticks) -> Ticks:
        start = self._starts.get(partition, 0)
        if not len(ticks) or (ticks.place[0] >= start and self.has_passed(partition, int(ticks.place[0]))):
            return ticks
        last = np.array([self._written.get((name, partition), -1) for name in ticks.batch.names], np.int64)
        return ticks.select((ticks.place >= start) & (ticks.place > last[ticks.batch.symbol]))

    def records(self, ticks: Ticks, per_record: int, exempt: bool) -> Iterator[tuple[bytes, bytes, Headers]]:
        for key, value, rows in encode_records(ticks.batch, per_record, exempt, ticks.labels):
            places = dict(zip(ticks.partition[rows].tolist(), ticks.place[rows].tolist(), strict=True))
            yield key, value, [(_HEADER, msgspec.json.encode(Mark(self._source, places)))]
