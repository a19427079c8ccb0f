"""Where the books stand, for those who only read."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from sqlalchemy import Connection

from rangerisk.books.pnl import judge, live_moves
from rangerisk.books.records import BookRecord, Pnl
from rangerisk.books.sources import fingerprint
from rangerisk.policy import Policy
from rangerisk.records import Live
from rangerisk_connectors.books import rows
from rangerisk_connectors.books.inputs import read_histories, read_states, review_books, symbols_of
from rangerisk_connectors.books.keeper import under_settings
from rangerisk_connectors.store.database import Database


class Standing(NamedTuple):
    record: BookRecord
    pnl: Pnl | None  # of the record's session so far, or else of the last one that finished


def standing(connection: Connection, record: BookRecord, lives: Mapping[str, Live] | None = None) -> Standing:
    if lives is None:
        lives = rows.read_lives(connection, {*record.rates, *(c.symbol for c in record.components)})
    if verdict := judge(record, live_moves(record, lives), closed=False):
        return Standing(record, verdict.pnl)
    closes = rows.closing_pnls(connection, record.book, 1)
    return Standing(record, closes[0] if closes and closes[0].session < (record.session or "") else None)


def published_standings(connection: Connection, lives: Mapping[str, Live] | None = None) -> list[Standing]:
    return [standing(connection, record, lives) for record in rows.book_records(connection)]


def current_standings(database: Database, policy: Policy, names: Collection[str] = ()) -> list[Standing]:
    """Of the named books, or all. A record that is out of date is worked out anew, and not published."""
    with database.reading() as connection:
        wanted = sorted(set(names) or rows.book_versions(connection))
        books = [under_settings(rows.read_book(connection, name), policy) for name in wanted]
        states = read_states(connection, set().union(*map(symbols_of, books)))
        owed = [book for book in books if book.state.made_from != fingerprint(symbols_of(book), states)]
        bars = read_histories(connection, owed, states, policy)
    records = {book.name: book.record for book in books if book.record}
    for book, done in zip(owed, review_books(owed, states, bars, policy) if owed else (), strict=True):
        if book.record is None or not rows.says_the_same(done.records[-1], book.record):
            records[book.name] = done.records[-1]
    with database.reading() as connection:
        return [standing(connection, records[name]) for name in wanted]
