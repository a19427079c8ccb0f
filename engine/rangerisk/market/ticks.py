"""Ticks as they travel: columns, with the input that was refused beside them."""

from dataclasses import dataclass, field

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints

# Bits of a tick's flags. A correction is a CANCEL, and then a tick with the same id.
CANCEL = 1  # takes the trade with this id out; its own price is NaN or ignored
CLOSING = 2  # an official closing print, by `closing_conditions`
TRUSTED = 4  # needs no screening, as a minute bar's high or low
NO_ID = 0


@dataclass(frozen=True, slots=True)
class Reject:
    """A piece of input that was not used."""

    reason: str  # one of a fixed set of snake_case words: it becomes a metric label
    detail: str  # what was wrong, in words
    raw: str = ""  # the input itself, cut to a bounded length
    symbol: str | None = None
    origin: str | None = None  # file and line, or partition and offset
    # Set only for a well-formed tick whose price is at or below zero, which may be true.
    ts: int | None = None
    price: float | None = None


@dataclass(slots=True)
class TickBatch:
    """Valid ticks in order of arrival. Times are in 1970 to 2100; a trade's price is finite and positive."""

    names: list[str]  # each once; some may have no tick here. Batches may share a list, which then only grows
    symbol: Ints  # int32 index into names
    ts: Ints  # int64 nanoseconds since the epoch
    price: Floats
    size: Floats | None = None  # NaN where a tick has none
    rejects: list[Reject] = field(default_factory=list)
    ids: Ints | None = None  # int64 hash of the trade id, or NO_ID; None when the feed has none
    flags: Ints | None = None  # uint8; None when all are 0

    def __len__(self) -> int:
        return len(self.ts)

    def select(self, rows: Bools | Ints | slice, rejects: list[Reject] | None = None) -> "TickBatch":
        """Those ticks with all their columns, and only the rejects given here."""
        size, ids, flags = self.size, self.ids, self.flags
        return TickBatch(
            self.names,
            self.symbol[rows],
            self.ts[rows],
            self.price[rows],
            None if size is None else size[rows],
            rejects or [],
            None if ids is None else ids[rows],
            None if flags is None else flags[rows],
        )

    @classmethod
    def empty(cls) -> "TickBatch":
        return cls([], np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros(0))
