"""A patch: how a partition's sessions differ from the copies that were last saved whole."""

import numpy as np
from msgspec import Struct

WORD, PLACE, COUNT = np.dtype("<u8"), np.dtype("<u2"), np.dtype("<u4")


class Differences(Struct, frozen=True):
    """The words that differ in some rows. Stored by field name."""

    sizes: bytes  # of each row as it is now, in words
    ends: bytes  # where each row's places and words end
    places: bytes
    words: bytes

    def applied(self, number: int, whole: bytes) -> bytes:
        """That row as it is now, given its last whole copy."""
        size = int(np.frombuffer(self.sizes, COUNT)[number]) * WORD.itemsize
        ends = np.frombuffer(self.ends, COUNT)
        own = slice(ends[number - 1] if number else 0, ends[number])
        row = np.frombuffer(bytearray(whole[:size].ljust(size, b"\0")), WORD)
        row[np.frombuffer(self.places, PLACE)[own]] = np.frombuffer(self.words, WORD)[own]
        return row.tobytes()


class Patch(Struct, frozen=True):
    """It replaces the partition's last one, and counts for a symbol until that is saved whole again."""

    symbols: list[str]
    lives: bytes  # a LIVE row for each, with no ticks where the whole copy's record stands
    sessions: Differences
    trades: Differences
    queues: dict[str, bytes]  # those that are not empty
