"""The journal as publishers read it."""

import re
import zlib
from binascii import unhexlify
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, func, select

from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.queries import FeedState, feed_states, live_records
from rangerisk_connectors.store.sql_store import states_since
from rangerisk_connectors.store.tables import books, journal


class Entry(NamedTuple):
    id: int
    kind: str
    key: str
    data: bytes

    @property
    def mark(self) -> str:
        """Names this entry and no other, even in a store restored from a backup that has reused its id."""
        return f"{self.id}:{zlib.crc32(self.data):08x}"


class Backlog(NamedTuple):
    entries: list[Entry]
    feeds: list[FeedState] | None  # as they stand after the entries; None where more entries follow


class Contents(NamedTuple):
    """What an empty Redis needs, before the entries after `start`."""

    latest: list[Entry]  # records, live records, and alerts from before the start
    start: str


START = "0:"
PRUNE = "prune"  # the kind of the entry that says that earlier ones may be gone
_ENTRIES = select(journal.c.id, journal.c.kind, journal.c.key, journal.c.data)
# As one value, since SQLite's driver competes for the interpreter after each row. JSON has no newline.
_AS_LINES = """
    SELECT CAST(group_concat(id || ' ' || kind || ' ' || hex(key) || ' ' || data, char(10)) AS BLOB)
    FROM (SELECT id, kind, key, data FROM journal WHERE id >= ? ORDER BY id LIMIT ?)
"""


def backlog_after(database: Database, mark: str, most: int, want_feeds: bool) -> Backlog | None:
    """None if the mark is not one of this store's."""
    if not re.fullmatch(r"[0-9]{1,18}:[0-9a-f]*", mark):
        return None
    position = int(mark.partition(":")[0])
    with database.reading() as connection:
        entries = _entries_from(connection, position, most + 1)
        caught_up = len(entries) <= most
        if entries and entries[0].id == position:
            if entries.pop(0).mark != mark:
                return None
        elif mark != START and not 0 < position <= _pruned_through(connection):
            return None
        want_feeds = want_feeds or any(entry.kind != "alert" for entry in entries)
        return Backlog(entries, (feed_states(connection) if want_feeds else []) if caught_up else None)


def _entries_from(connection: Connection, position: int, most: int) -> list[Entry]:
    if connection.dialect.name != "sqlite":
        query = _ENTRIES.where(journal.c.id >= position).order_by(journal.c.id).limit(most)
        return [Entry(*row) for row in connection.execute(query).all()]
    lines = connection.exec_driver_sql(_AS_LINES, (position, most)).scalar()
    rows = (line.split(b" ", 3) for line in lines.split(b"\n")) if lines else ()
    return sorted(
        Entry(int(id), kind.decode(), unhexlify(key).decode(), data) for id, kind, key, data in rows
    )


def _pruned_through(connection: Connection) -> int:
    return connection.scalar(select(func.max(journal.c.id)).where(journal.c.kind == PRUNE)) or 0


def contents(database: Database, stream_length: int) -> Contents:
    with database.reading() as connection:
        records = (state.record for state in states_since(connection, 0) if not state.retired)
        latest = [
            Entry(0, "latest", record.symbol, msgspec.json.encode(record)) for record in records if record
        ]
        latest += [Entry(0, "live", *pair) for pair in live_records(connection).items()]
        known_books = connection.execute(
            select(books.c.book, books.c.record).where(books.c.record.is_not(None))
        )
        latest += [Entry(0, "book", *pair) for pair in known_books]
        newest_first = _ENTRIES.order_by(journal.c.id.desc())
        beyond = connection.execute(
            newest_first.where(journal.c.kind == "var").offset(stream_length).limit(1)
        ).first()
        if beyond is None:
            return Contents(latest, START)
        older = newest_first.where(journal.c.kind == "alert", journal.c.id < beyond.id).limit(stream_length)
        latest += [Entry(*row) for row in reversed(connection.execute(older).all())]
        return Contents(latest, Entry(*beyond).mark)


def last_id(connection: Connection) -> int:
    return connection.scalar(select(func.max(journal.c.id))) or 0


def alerts_after(connection: Connection, position: int, most: int) -> list[Entry]:
    query = _ENTRIES.where(journal.c.kind == "alert", journal.c.id > position).order_by(journal.c.id)
    return [Entry(*row) for row in connection.execute(query.limit(most))]
