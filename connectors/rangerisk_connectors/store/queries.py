"""Read-only questions that people ask of a store. Records and alerts come back as their stored JSON."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, Integer, cast, exists, func, select

from rangerisk.errors import InputError
from rangerisk.symbols.state import SymbolState
from rangerisk.times import iso_time
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.saved_sessions import read_lives
from rangerisk_connectors.store.sql_store import states_named, states_since
from rangerisk_connectors.store.tables import counters, journal, rejects, symbol_states


class Count(NamedTuple):
    value: int
    raised_at: int


class FeedState(msgspec.Struct):
    """How complete a calendar's end-of-day feed is."""

    calendar: str
    session: str  # the latest that any of its symbols has a record for
    symbols: int  # those with any record
    final: int  # those whose record is for that session, and awaits no refit
    complete: bool
    schema: int = 1


def find_states(database: Database, symbols: Collection[str] = ()) -> list[SymbolState]:
    """The states of the named symbols, each of which must exist; or all of them. In order of symbol."""
    with database.reading() as connection:
        found = states_named(connection, symbols) if symbols else states_since(connection, 0)
    if missing := sorted(set(symbols) - {state.symbol for state in found}):
        raise InputError(f"the store {database.name} has no symbol {', '.join(map(repr, missing))}")
    return sorted(found, key=lambda state: state.symbol)


def record_history(database: Database, key: str, kind: str = "var", since: str = "") -> list[bytes]:
    """Every record of a symbol or book for sessions from `since` on, oldest first."""
    query = select(journal.c.data).where(
        journal.c.kind == kind, journal.c.key == key, journal.c.session >= since
    )
    with database.reading() as connection:
        return list(connection.scalars(query.order_by(journal.c.session, journal.c.revision)))


def past_alerts(
    database: Database,
    subjects: Collection[str] = (),
    kind: str | None = None,
    since: str = "",
    last: int | None = None,
) -> list[bytes]:
    """Alerts in the order raised, each once, at its highest level."""
    later = journal.alias()
    escalated = exists().where(
        later.c.kind == "alert", later.c.key == journal.c.key, later.c.revision > journal.c.revision
    )
    query = select(journal.c.data).where(journal.c.kind == "alert", journal.c.session >= since, ~escalated)
    if subjects:
        query = query.where(journal.c.subject.in_(list(subjects)))
    if kind:
        query = query.where(journal.c.key.startswith(f"{kind}:", autoescape=True))
    with database.reading() as connection:
        return list(connection.scalars(query.order_by(journal.c.id.desc()).limit(last)))[::-1]


def kept_rejects(database: Database, reason: str | None, last: int | None) -> Iterator[dict[str, object]]:
    query = select(rejects.c.rejected_at, rejects.c.data).order_by(
        rejects.c.rejected_at.desc(), rejects.c.reason, rejects.c.number.desc()
    )
    with database.reading() as connection:
        rows = connection.execute(
            (query.where(rejects.c.reason == reason) if reason else query).limit(last)
        ).all()
    return ({**msgspec.json.decode(data), "rejected_at": iso_time(at)} for at, data in reversed(rows))


def all_counts(database: Database) -> dict[str, Count]:
    with database.reading() as connection:
        return {name: Count(value, at) for name, value, at in connection.execute(counters.select())}


def live_records(connection: Connection, since: int = 0) -> dict[str, bytes]:
    """Each symbol's live record as of its last checkpoint, for checkpoints after a version of the store."""
    return read_lives(connection, since=since)


def feed_states(connection: Connection) -> list[FeedState]:
    query = select(
        symbol_states.c.calendar,
        symbol_states.c.session,
        func.count(),
        func.sum(cast(symbol_states.c.final, Integer)),
    )
    query = query.where(symbol_states.c.session.is_not(None)).group_by(
        symbol_states.c.calendar, symbol_states.c.session
    )
    feeds: dict[str, FeedState] = {}
    for calendar, session, count, final in sorted(connection.execute(query).all()):
        total = count + (feeds[calendar].symbols if calendar in feeds else 0)
        feeds[calendar] = FeedState(calendar, session, total, int(final), final == total)
    return list(feeds.values())
