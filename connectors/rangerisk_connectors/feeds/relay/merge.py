"""Merges a topic's partitions by event time, keeping each partition's own order."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rangerisk.arrays import Bools, Ints
from rangerisk.market.ticks import CANCEL, TickBatch

NEVER = np.iinfo(np.int64).max
_COLUMNS = {"size": (np.nan, np.float64), "ids": (0, np.int64), "flags": (0, np.uint8)}


@dataclass
class Ticks:
    """Ticks with where they were in the source."""

    batch: TickBatch
    partition: Ints
    place: Ints  # rises with each tick of a partition
    labels: Any  # the ids as they were written

    def __len__(self) -> int:
        return len(self.batch)

    def select(self, rows: Bools | Ints | slice) -> "Ticks":
        return Ticks(self.batch.select(rows), self.partition[rows], self.place[rows], self.labels[rows])


def joined(parts: Sequence[Ticks]) -> Ticks:
    codes: dict[str, int] = {}
    batches, symbols = [part.batch for part in parts], []
    for batch in batches:
        used, index = np.unique(batch.symbol, return_inverse=True)
        renumbered = [codes.setdefault(batch.names[code], len(codes)) for code in used.tolist()]
        symbols.append(np.array(renumbered, np.int32)[index])
    ts, price = np.concatenate([own.ts for own in batches]), np.concatenate([own.price for own in batches])
    whole = TickBatch(list(codes), np.concatenate(symbols), ts, price)
    for name, (blank, kind) in _COLUMNS.items():
        columns = [getattr(batch, name) for batch in batches]
        if any(column is not None for column in columns):
            filled = [
                np.full(len(b), blank, kind) if c is None else c
                for b, c in zip(batches, columns, strict=True)
            ]
            setattr(whole, name, np.concatenate(filled))
    return Ticks(
        whole,
        *(np.concatenate([getattr(own, name) for own in parts]) for name in ("partition", "place", "labels")),
    )


@dataclass
class _Queue:
    ticks: Ticks | None = None
    latest: list[int] = field(default_factory=list)  # the turns of the last two ticks

    def turns(self) -> Ints:
        """When each is due. A lone stamp far ahead goes with its neighbours, so as not to delay them."""
        assert self.ticks is not None
        own = _turns(self.ticks.batch)
        following = np.concatenate([own[1:], [NEVER, NEVER]])
        return np.maximum.accumulate(np.minimum(own, np.maximum(following[:-1], following[1:])))


class Merge:
    def __init__(self) -> None:
        self._queues: dict[int, _Queue] = {}

    def add(self, partition: int, ticks: Ticks) -> None:
        if len(ticks):
            queue = self._queues.setdefault(partition, _Queue())
            queue.ticks = ticks if queue.ticks is None else joined([queue.ticks, ticks])
            queue.latest = [*queue.latest, *_turns(ticks.batch)[-2:].tolist()][-2:]

    def waiting(self, partition: int) -> int:
        return len(self._queues.get(partition, _Queue()).ticks or ())

    def first_place(self, partition: int) -> int | None:
        ticks = self._queues.get(partition, _Queue()).ticks
        return int(ticks.place[0]) if ticks else None

    def reached(self, partition: int) -> int:
        """The turn before which the partition is taken to have nothing more."""
        latest = self._queues.get(partition, _Queue()).latest
        return min(latest) if len(latest) == 2 else 0

    def take(self, behind: Collection[int]) -> Ticks | None:
        """The ticks that nothing still unread in those partitions can precede."""
        limit = min(map(self.reached, behind), default=NEVER)
        parts, turns = [], []
        for _, queue in sorted(self._queues.items()):
            if queue.ticks and (count := int((own := queue.turns()).searchsorted(limit, "right"))):
                parts.append(queue.ticks.select(slice(count)))
                turns.append(own[:count])
                queue.ticks = queue.ticks.select(slice(count, None)) or None
        return joined(parts).select(np.argsort(np.concatenate(turns), kind="stable")) if parts else None


def _turns(batch: TickBatch) -> Ints:
    """By time, with a cancel after any trade of the same instant, which may be its own."""
    return 2 * batch.ts + (0 if batch.flags is None else batch.flags & CANCEL > 0)
