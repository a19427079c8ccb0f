"""Puts positions into the store, and takes books out."""

from collections.abc import Collection, Mapping

from msgspec import Struct
from sqlalchemy import Connection

from rangerisk.books.state import BookState
from rangerisk.books.terms import terms_of
from rangerisk.policy import Policy
from rangerisk_connectors.books.rows import book_versions, read_book, withdraw, write_book
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.tables import books, positions


class Replaced(Struct):
    """What an import did to one book's positions."""

    book: str
    positions: int
    added: int
    changed: int
    removed: int


def replace_positions(
    database: Database, policy: Policy, wanted: Mapping[str, Mapping[str, float]], prune: bool = False
) -> list[Replaced]:
    """Give each named book just these quantities, in one transaction. A book left with none is removed."""
    outcomes = []
    with database.writing() as (connection, version):
        known = book_versions(connection)
        for name in sorted({*wanted, *(known if prune else ())}):
            old = read_book(connection, name) if name in known else None
            before = old.quantities if old else {}
            after = {symbol: quantity for symbol, quantity in wanted.get(name, {}).items() if quantity}
            changed = sum(after[symbol] != before[symbol] for symbol in after.keys() & before)
            outcomes.append(
                Replaced(name, len(after), len(after.keys() - before), changed, len(before.keys() - after))
            )
            if after:
                connection.execute(positions.delete().where(positions.c.book == name))
                rows = [{"book": name, "symbol": symbol, "quantity": held} for symbol, held in after.items()]
                connection.execute(positions.insert(), rows)
                kept = old.state if old else BookState()
                state = BookState(terms_of(policy, name) or kept.terms, kept.episodes)
                write_book(database, connection, name, version, state=state)
            elif old:
                _remove(connection, name, version)
    return outcomes


def remove_books(database: Database, names: Collection[str]) -> None:
    with database.writing() as (connection, version):
        for name in set(names):
            _remove(connection, read_book(connection, name).name, version)


def _remove(connection: Connection, name: str, version: int) -> None:
    connection.execute(positions.delete().where(positions.c.book == name))
    connection.execute(books.delete().where(books.c.book == name))
    withdraw(connection, name, version)
