"""Rows as they were last saved whole, against which a checkpoint finds what has changed."""

from collections.abc import Sequence

import numpy as np

from rangerisk.arrays import Ints, Rows
from rangerisk.jit import kernel

_GROWTH = 128  # words


class Shadow:
    """It compares words and knows nothing of their meaning, so it cannot miss a change."""

    def __init__(self) -> None:
        self._words = np.zeros((0, 0), np.uint64)

    def remember(self, rows: Ints, saved: Sequence[bytes]) -> None:
        self.reserve(int(rows.max(initial=-1)) + 1, -(-max(map(len, saved), default=0) // 8))
        if len(rows) and (width := self._words.shape[1] * 8):
            raw = self._words.data.cast("B")
            for row, own in zip(rows.tolist(), saved, strict=True):
                raw[row * width : (row + 1) * width] = own.ljust(width, b"\0")

    def compare(self, rows: Ints, table: Rows, sources: Ints, sizes: Ints) -> tuple[Ints, Ints, Ints]:
        """With the first `sizes` words of the table's rows at `sources`.

        Gives the places and values of the words that differ, and where each row's end.
        """
        self.reserve(int(rows.max(initial=-1)) + 1, int(sizes.max(initial=0)))
        room = int(sizes.sum()) + 1  # only the pages that get used take memory
        places, words, ends = (
            np.empty(room, np.uint16),
            np.empty(room, np.uint64),
            np.empty(len(rows), np.uint32),
        )
        now = table.view(np.uint64).reshape(len(table), table.itemsize // 8)
        count = _compare(self._words, rows, now, sources, sizes, places, words, ends)
        return places[:count], words[:count], ends

    def reserve(self, rows: int, width: int) -> None:
        """Room for so many rows of so many words. Growing later copies them all."""
        old = self._words
        if rows > old.shape[0] or width > old.shape[1]:
            rows = old.shape[0] if rows <= old.shape[0] else max(rows, old.shape[0] * 5 // 4)
            self._words = np.zeros((rows, max(old.shape[1], -(-width // _GROWTH) * _GROWTH)), np.uint64)
            self._words[: old.shape[0], : old.shape[1]] = old


@kernel(_nrt=False)
def _compare(
    before: Ints, rows: Ints, now: Ints, sources: Ints, sizes: Ints, places: Ints, words: Ints, ends: Ints
) -> int:
    count = 0
    for index in range(len(rows)):
        old, new = before[rows[index]], now[sources[index]]
        for place in range(sizes[index]):
            if old[place] != new[place]:
                places[count], words[count] = place, new[place]
                count += 1
        ends[index] = count
    return count
