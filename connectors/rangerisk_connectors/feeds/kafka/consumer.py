"""What the feed needs of a Kafka client."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from rangerisk.arrays import Ints
from rangerisk_connectors.feeds.decoding import Values
from rangerisk_connectors.readers.ticks.packed import Packed

FETCH_BYTES = 4 * 2**20  # large polls are efficient, but one poll's work should not hold up alerts
FETCH_WAIT_MS = 500  # records end the wait at once; a shorter one would only use up a request quota
METADATA_AGE_MS = 2000  # how soon new partitions are noticed


class Records(NamedTuple):
    """One or more of a partition's, in order."""

    values: Values
    keys: Values
    offsets: Sequence[int] | Ints

    @classmethod
    def joined(cls, runs: Sequence["Records"]) -> "Records":
        if len(runs) == 1:
            return runs[0]
        values, keys, offsets = zip(*runs, strict=True)
        return cls(Packed.joined(values), Packed.joined(keys), np.concatenate(offsets))


class Polled(NamedTuple):
    """By partition number."""

    records: Mapping[int, Records]
    out_of_range: Mapping[int, int | None]  # with where the broker's log was cut, if it says


class Membership:
    """A client's place in its group. The client's own thread may change it."""

    def __init__(self) -> None:
        self.assigned: tuple[int, frozenset[int]] | None = None  # since when, and which partitions
        self.waiting_since = time.monotonic()

    def assign(self, partitions: Iterable[int]) -> None:
        self.assigned = time.monotonic_ns(), frozenset(partitions)

    def revoke(self) -> None:
        self.waiting_since, self.assigned = time.monotonic(), None


class Consumer(Protocol):
    """Made from a cluster, a group and a session timeout. After a rebalance it reads nothing until told to.

    Making one and `poll` raise RangeRiskError, after which only `close` may be called. The rest never fail.
    """

    membership: Membership

    def read_from(self, partition: int, offset: int) -> None: ...

    def pause(self, partition: int) -> None: ...

    def poll(self, timeout: float) -> Polled: ...

    def position(self, partition: int) -> int | None:
        """An offset before which all has been polled. It passes transactions' markers too."""

    def commit(self, offsets: Mapping[int, int]) -> None: ...

    def close(self) -> None: ...


def heartbeat_ms(session_timeout: float) -> int:
    return int(min(session_timeout / 3, 1) * 1000)
