"""A socket's messages from the last checkpoint on, so that a failed write can be made again."""

import threading
from typing import NamedTuple

MOST_BYTES = 256 * 2**20  # past this, reading waits
_OVERHEAD = 50  # bytes that Python adds to each message


class Outage(NamedTuple):
    cause: str
    resumed_at: int


class Backlog:
    """One thread adds. Places are counted from the first entry ever added."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._entries: list[bytes | Outage] = []
        self._first = self._bytes = 0
        self.closed = False  # no more will come

    @property
    def end(self) -> int:
        with self._changed:
            return self._first + len(self._entries)

    def add(self, entries: list[bytes] | list[Outage]) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._bytes < MOST_BYTES or self.closed)
            self._entries += entries
            self._bytes += sum(map(len, entries)) + _OVERHEAD * len(entries)
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify_all()

    def read(self, place: int, most: int, timeout: float) -> list[bytes] | Outage:
        """The outage at that place, or the messages from there to the next one."""
        with self._changed:
            self._changed.wait_for(lambda: self._first + len(self._entries) > place, timeout)
            entries = self._entries[place - self._first : place - self._first + most]
        messages: list[bytes] = []
        for entry in entries:
            if isinstance(entry, Outage):
                return messages or entry
            messages.append(entry)
        return messages

    def forget_before(self, place: int) -> None:
        with self._changed:
            count = max(place - self._first, 0)
            self._bytes -= sum(map(len, self._entries[:count])) + _OVERHEAD * count
            del self._entries[:count]
            self._first += count
            self._changed.notify_all()
