"""Many records' values in one buffer, so that a kernel can read them with no Python object for each."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rangerisk.arrays import Ints


@dataclass(frozen=True)
class Packed(Sequence[bytes | None]):
    content: bytes
    starts: Ints
    stops: Ints  # before its start, where a value is None

    @classmethod
    def of(cls, values: Sequence[Any]) -> "Packed":
        if isinstance(values, Packed):
            return values
        try:
            content, absent = b"".join(values), []
        except TypeError:
            absent = [index for index, value in enumerate(values) if value is None]
            content = b"".join(values := [value or b"" for value in values])
        lengths = np.fromiter(map(len, values), np.int64, len(values))
        stops = lengths.cumsum()
        starts = stops - lengths
        stops[absent] -= 1
        return cls(content, starts, stops)

    @classmethod
    def joined(cls, runs: Iterable[Sequence[Any]]) -> "Packed":
        parts = list(map(cls.of, runs))
        shifts = np.repeat(np.cumsum([0, *(len(part.content) for part in parts[:-1])]), list(map(len, parts)))
        starts, stops = np.concatenate([p.starts for p in parts]), np.concatenate([p.stops for p in parts])
        return cls(b"".join(part.content for part in parts), starts + shifts, stops + shifts)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Any) -> Any:
        start, stop = self.starts[index], self.stops[index]
        if np.ndim(start):
            return Packed(self.content, start, stop)
        return self.content[start:stop] if stop >= start else None

    def __iter__(self) -> Iterator[bytes | None]:
        content, spans = self.content, zip(self.starts.tolist(), self.stops.tolist(), strict=True)
        return iter([content[start:stop] if stop >= start else None for start, stop in spans])
