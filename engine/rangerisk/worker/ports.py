"""What the worker needs from the outside, besides a store. A test can stand in for any of it."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from msgspec import Struct

from rangerisk.market.ticks import TickBatch

# The reason of the reject that a relay's notice of an outage decodes to. Its `ts` is when the outage ended.
OUTAGE = "feed_outage"


class Assignment(NamedTuple):
    generation: int  # changes at every rebalance
    partitions: tuple[str, ...]  # named "topic:number"
    topic_id: str | None = None


class Delivery(NamedTuple):
    partition: str
    batch: TickBatch
    offset: int  # of the record after these
    gap: str | None = None  # what was lost just before them, in words
    resumed_at: int | None = None  # for a gap that was an outage: when it ended, by the wall clock


class Ends(NamedTuple):
    """Where every partition of the topic ended, at or after a moment of the wall clock."""

    asked_at: int
    offsets: Mapping[str, int]
    unreached: tuple[str, ...] = ()  # partitions with no leader or a silent one, which `offsets` lacks
    compacted: bool = False  # the brokers keep only each key's last record


class Feed(Protocol):
    def assignment(self) -> Assignment | None:
        """None while the group is rebalancing or out of reach."""

    def seek(self, offsets: Mapping[str, int | None]) -> None:
        """Deliver these partitions only, from these offsets; None is the earliest. A rebalance undoes it."""

    def poll(self, timeout: float) -> list[Delivery]: ...

    def ends(self) -> Ends | None:
        """The latest reply, without waiting; None while the brokers do not answer."""

    def refresh_ends(self) -> None:
        """Ask for them now, without waiting."""

    def commit(self, offsets: Mapping[str, int]) -> None:
        """For lag tools only: the store's offsets are the ones that count."""

    def rejoin(self) -> None: ...


class LiveUpdate(Struct, frozen=True, gc=False):  # a market's worth a second would keep the collector busy
    owner: str
    epoch: int
    data: bytes


class Outlet(Protocol):
    """Neither method waits or fails."""

    def wake(self) -> None:
        """The store has something new to publish."""

    def show(self, lives: Mapping[str, LiveUpdate], epochs: Mapping[str, int]) -> None: ...
