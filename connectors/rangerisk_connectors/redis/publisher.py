"""Copies the store's journal, and the live records, to Redis.

Redis holds its own place in the journal, and moves it in the same script that applies the entries. So any
process may publish, none publishes twice, and a Redis that has lost its data says so by having no place.
"""

import uuid
from collections.abc import Mapping, Sequence

import msgspec

from rangerisk.worker.ports import LiveUpdate
from rangerisk_connectors.redis.connection import RedisConnection
from rangerisk_connectors.redis.lives import Lives
from rangerisk_connectors.store.database import Database, in_batches
from rangerisk_connectors.store.outbox import Entry, backlog_after, contents

_ENTRIES_AT_ONCE = 1000  # Redis serves nobody else while a script runs
_FILLING = "filling:"


class RedisPublisher:
    """`show` and `note_commit` may be called from any thread, and the rest from one."""

    def __init__(self, database: Database, connection: RedisConnection, stream_length: int) -> None:
        self._database, self._connection, self._stream_length = database, connection, stream_length
        self._publish = connection.script("publish")
        self._cursor, self._withdrawn = (
            f"rangerisk:{name}:{database.store_id}" for name in ("cursor", "withdrawn")
        )
        self._lives = Lives(database, connection, self._withdrawn)
        self._feeds_shown = self._has_news = False
        self.published = 0

    def show(self, lives: Mapping[str, LiveUpdate], epochs: Mapping[str, int]) -> None:
        self._lives.add(lives, epochs)

    def note_commit(self) -> None:
        self._has_news = True

    def flush(self) -> None:
        """Bring Redis up to date, or raise."""
        with self._connection.errors_explained():
            self._publish_all()
            self._lives.flush(between=self._publish_news)

    def _publish_news(self) -> None:
        if self._has_news:
            self._publish_all()

    def _publish_all(self) -> None:
        self._has_news = False
        while not self._publish_some():
            pass

    def _publish_some(self) -> bool:
        held = self._connection.client.get(self._cursor)
        mark = held.decode(errors="replace") if isinstance(held, bytes) else held or ""
        backlog = backlog_after(self._database, mark, _ENTRIES_AT_ONCE, not self._feeds_shown)
        if backlog is None:
            self._refill(mark)
            return False
        states = backlog.feeds or []
        feeds = [Entry(0, "session", state.calendar, msgspec.json.encode(state)) for state in states]
        if backlog.entries or feeds:
            following = backlog.entries[-1].mark if backlog.entries else mark
            if not self._apply(mark, following, backlog.entries + feeds):
                return False
            self.published += len(backlog.entries)
        self._feeds_shown = backlog.feeds is not None
        return backlog.feeds is not None

    def _refill(self, mark: str) -> None:
        # If Redis is emptied again half way, the mark goes too and the filling starts over.
        filling = mark if mark.startswith(_FILLING) else _FILLING + uuid.uuid4().hex
        self._feeds_shown = False
        if self._apply(mark, filling, []):
            latest, start = contents(self._database, self._stream_length)
            if all(self._apply(filling, filling, entries) for entries in in_batches(latest)):
                self._apply(filling, start, [])

    def _apply(self, old: str, new: str, entries: Sequence[Entry]) -> bool:
        arguments: list[str | int | bytes] = [old, new, self._stream_length, pack_entries(entries)]
        return bool(self._publish([self._cursor, self._withdrawn], arguments))


def pack_entries(entries: Sequence[Entry]) -> bytes:
    """As one argument of the script, because the client packs each in Python."""
    named = ((kind.encode(), key.encode(), data) for _, kind, key, data in entries)
    return b"".join([b"%b %d %d %b%b" % (kind, len(key), len(data), key, data) for kind, key, data in named])
