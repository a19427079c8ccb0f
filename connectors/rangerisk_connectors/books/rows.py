"""Reads and writes of the books' own rows."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, select

from rangerisk.books.records import BookRecord, Pnl
from rangerisk.books.state import BookState
from rangerisk.errors import Conflict, InputError
from rangerisk.records import Alert, Live
from rangerisk.times import iso_time
from rangerisk_connectors.store.database import Database, in_batches
from rangerisk_connectors.store.journal import append_alerts, entry
from rangerisk_connectors.store.tables import books, journal, positions, sessions

_decode_live = msgspec.json.Decoder(Live).decode


class StoredBook(NamedTuple):
    name: str
    version: int
    record: BookRecord | None
    state: BookState
    quantities: dict[str, float]


def book_versions(connection: Connection) -> dict[str, int]:
    return {row.book: row.version for row in connection.execute(select(books.c.book, books.c.version))}


def read_book(connection: Connection, name: str) -> StoredBook:
    row = connection.execute(books.select().where(books.c.book == name)).first()
    if row is None:
        raise InputError(f"the store has no book {name!r}")
    held = connection.execute(
        select(positions.c.symbol, positions.c.quantity).where(positions.c.book == name)
    )
    return StoredBook(
        name,
        row.version,
        msgspec.json.decode(row.record, type=BookRecord) if row.record else None,
        msgspec.msgpack.decode(row.state, type=BookState),
        {own.symbol: own.quantity for own in held},
    )


def book_records(connection: Connection) -> list[BookRecord]:
    stored = connection.scalars(select(books.c.record).where(books.c.record.is_not(None)))
    return sorted((msgspec.json.decode(data, type=BookRecord) for data in stored), key=lambda own: own.book)


def read_lives(connection: Connection, symbols: Collection[str], since: int = 0) -> dict[str, Live]:
    query = select(sessions.c.symbol, sessions.c.live).where(
        sessions.c.live.is_not(None), sessions.c.version > since
    )
    found = (
        connection.execute(query.where(sessions.c.symbol.in_(batch))).all() for batch in in_batches(symbols)
    )
    return {symbol: _decode_live(live) for rows in found for symbol, live in rows}


def closing_pnls(connection: Connection, name: str, last: int) -> list[Pnl]:
    """Of the book's latest finished sessions, oldest first."""
    query = select(journal.c.session, journal.c.data).where(journal.c.kind == "pnl", journal.c.key == name)
    newest_first = query.order_by(journal.c.session.desc(), journal.c.revision.desc()).limit(4 * last)
    latest = {row.session: row.data for row in reversed(connection.execute(newest_first).all())}
    return [msgspec.json.decode(data, type=Pnl) for data in list(latest.values())[-last:]]


def check_unchanged(connection: Connection, book: StoredBook) -> None:
    if connection.scalar(select(books.c.version).where(books.c.book == book.name)) != book.version:
        raise Conflict(f"another process has changed the book {book.name!r}")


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
    """`record` and `state`; one that is left out stays as it is."""
    encoders: Mapping[str, Any] = {"record": msgspec.json.encode, "state": msgspec.msgpack.encode}
    row = {column: encoders[column](value) for column, value in values.items()}
    database.upsert(connection, books, [{"book": name, "version": version, **row}])


def _last_entry(connection: Connection, kind: str, key: str, session: str) -> tuple[int, bytes | None]:
    own = journal.c.kind == kind, journal.c.key == key, journal.c.session == session
    query = select(journal.c.revision, journal.c.data).where(*own).order_by(journal.c.revision.desc())
    row = connection.execute(query.limit(1)).first()
    return (row.revision, row.data) if row else (0, None)
