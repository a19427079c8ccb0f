"""Ticks as they travel: columns, with the input that was refused beside them."""

from dataclasses import dataclass, field

import numpy as np

from rangerisk.arrays import Floats, Ints


@dataclass(frozen=True, slots=True)
class Reject:
    """A piece of input that was not used."""

    reason: str  # one of a fixed set of snake_case words: it becomes a metric label
    detail: str  # what was wrong, in words
    raw: str = ""  # the input itself, cut to a bounded length
    symbol: str | None = None
    origin: str | None = None  # file and line, or partition and offset


@dataclass(slots=True)
class TickBatch:
    """Valid ticks in order of arrival: prices are finite and positive, times are in 1970 to 2100."""

    names: list[str]  # each once; some may have no tick in this batch
    symbol: Ints  # int32 index into names
    ts: Ints  # int64 nanoseconds since the epoch
    price: Floats
    size: Floats | None = None  # NaN where a tick has none
    rejects: list[Reject] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.ts)

    @classmethod
    def empty(cls) -> "TickBatch":
        return cls([], np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros(0))
