"""Reads and writes of the books' own rows."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, select

from rangerisk.books.records import BookRecord, Pnl
from rangerisk.books.state import BookState
from rangerisk.errors import Conflict
from rangerisk.records import Alert, Live
from rangerisk.times import iso_time
from rangerisk_connectors.store import saved_sessions
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.journal import append_alerts, entry
from rangerisk_connectors.store.tables import books, books_now, journal

_decode_live = msgspec.json.Decoder(Live).decode


class BookRow(NamedTuple):
    name: str
    version: int = 0  # 0 for a book of books that only the settings have so far
    changed: int = 0  # the version of its last snapshot or trade
    record: BookRecord | None = None
    state: BookState = BookState()


class Now(NamedTuple):
    """A book's VaR at the latest prices."""

    record: str  # names the record whose positions it is of
    prices: bytes  # a digest of those prices
    var: float | None


class Close(msgspec.Struct):
    """A finished session's P&L record, without its positions."""

    session: str
    pnl: float
    var: float
    hypothetical_pnl: float = math.nan

    def __post_init__(self) -> None:
        if math.isnan(self.hypothetical_pnl):  # stored before trades were known
            self.hypothetical_pnl = self.pnl


def book_versions(connection: Connection) -> dict[str, int]:
    return {row.book: row.version for row in connection.execute(select(books.c.book, books.c.version))}


def read_row(connection: Connection, name: str) -> BookRow | None:
    row = connection.execute(books.select().where(books.c.book == name)).first()
    return _decoded(row) if row else None


def published_rows(connection: Connection) -> list[BookRow]:
    found = connection.execute(books.select().where(books.c.record.is_not(None)))
    return sorted(map(_decoded, found), key=lambda row: row.name)


def _decoded(row: Any) -> BookRow:
    record = msgspec.json.decode(row.record, type=BookRecord) if row.record else None
    return BookRow(
        row.book, row.version, row.changed, record, msgspec.msgpack.decode(row.state, type=BookState)
    )


def book_records(connection: Connection) -> list[BookRecord]:
    return [row.record for row in published_rows(connection) if row.record]


def read_nows(connection: Connection) -> dict[str, Now]:
    return {row.book: Now(row.record, row.prices, row.var) for row in connection.execute(books_now.select())}


def write_nows(database: Database, connection: Connection, nows: Mapping[str, Now]) -> None:
    database.upsert(connection, books_now, [{"book": name, **now._asdict()} for name, now in nows.items()])


def read_lives(connection: Connection, symbols: Collection[str], since: int = 0) -> dict[str, Live]:
    found = saved_sessions.read_lives(connection, symbols, since)
    return dict(zip(found, map(_decode_live, found.values()), strict=True))


def last_pnl(connection: Connection, name: str, before: str) -> Pnl | None:
    """Of the last finished session before that one."""
    data = _last_before(connection, "pnl", name, before)
    return msgspec.json.decode(data, type=Pnl) if data else None


def previous_record(connection: Connection, name: str, before: str) -> BookRecord | None:
    """The final one of the last session before that one."""
    data = _last_before(connection, "book", name, before)
    return msgspec.json.decode(data, type=BookRecord) if data else None


def _last_before(connection: Connection, kind: str, name: str, before: str) -> bytes | None:
    own = journal.c.kind == kind, journal.c.key == name, journal.c.session < before, journal.c.session > ""
    query = select(journal.c.data).where(*own).order_by(journal.c.session.desc(), journal.c.revision.desc())
    return connection.scalar(query.limit(1))


def closing_pnls(connection: Connection, name: str, last: int) -> list[Close]:
    """Of the book's latest finished sessions, oldest first."""
    query = select(journal.c.session, journal.c.data).where(journal.c.kind == "pnl", journal.c.key == name)
    newest_first = query.order_by(journal.c.session.desc(), journal.c.revision.desc()).limit(4 * last)
    latest = {row.session: row.data for row in reversed(connection.execute(newest_first).all())}
    return [msgspec.json.decode(data, type=Close) for data in list(latest.values())[-last:]]


def check_unchanged(connection: Connection, row: BookRow) -> None:
    if (connection.scalar(select(books.c.version).where(books.c.book == row.name)) or 0) != row.version:
        raise Conflict(f"another process has changed the book {row.name!r}")


def withdraw(connection: Connection, name: str, version: int) -> None:
    connection.execute(journal.insert(), entry("book_withdrawal", name, "", version, {"book": name}))


def append_record(connection: Connection, record: BookRecord, now: int, always: bool) -> BookRecord:
    """Give it the session's next revision, unless the last one says the same. Gives the one that stands."""
    revision, data = _last_entry(connection, "book", record.book, record.session or "")
    if data and not always:
        last = msgspec.json.decode(data, type=BookRecord)
        if says_the_same(record, last):
            return last
    record = msgspec.structs.replace(record, revision=revision + 1, published_at=iso_time(now))
    connection.execute(
        journal.insert(), entry("book", record.book, record.session or "", record.revision, record)
    )
    return record


def says_the_same(record: BookRecord, other: BookRecord) -> bool:
    return msgspec.structs.replace(record, revision=other.revision, published_at=other.published_at) == other


def append_pnl(connection: Connection, pnl: Pnl) -> None:
    revision, data = _last_entry(connection, "pnl", pnl.book, pnl.session)
    row = entry("pnl", pnl.book, pnl.session, revision + 1, pnl)
    if row["data"] != data:
        connection.execute(journal.insert(), row)


def raise_alerts(
    database: Database, connection: Connection, alerts: Sequence[Alert], now: int
) -> list[Alert]:
    """Add those that are new or worse than before, and give them. A worse one keeps its episode's time."""
    raised = []
    for alert in alerts:
        level, data = _last_entry(connection, "alert", alert.id, alert.session)
        if alert.level > level:
            if data:
                began = msgspec.json.decode(data, type=Alert).ts
                alert = msgspec.structs.replace(alert, ts=began, escalated_at=alert.ts)
            raised += append_alerts(database, connection, [alert], now)
    return raised


def write_book(database: Database, connection: Connection, name: str, version: int, **values: Any) -> None:
    """`record`, `state` and `changed`; one that is left out stays as it is."""
    encoders: Mapping[str, Any] = {
        "record": msgspec.json.encode,
        "state": msgspec.msgpack.encode,
        "changed": int,
    }
    row = {column: encoders[column](value) for column, value in values.items()}
    database.upsert(connection, books, [{"book": name, "version": version, **row}])


def _last_entry(connection: Connection, kind: str, key: str, session: str) -> tuple[int, bytes | None]:
    own = journal.c.kind == kind, journal.c.key == key, journal.c.session == session
    query = select(journal.c.revision, journal.c.data).where(*own).order_by(journal.c.revision.desc())
    row = connection.execute(query.limit(1)).first()
    return (row.revision, row.data) if row else (0, None)
