"""The books in memory, with their symbols' states and prices. A refresh reads only what has changed."""

import math
import time
from typing import TYPE_CHECKING

from sqlalchemy import Connection, select

from rangerisk.books.sources import fingerprint
from rangerisk.books.terms import Terms
from rangerisk.policy import Policy
from rangerisk.records import Live
from rangerisk.symbols.state import FILES, SymbolState
from rangerisk_connectors.books import rows
from rangerisk_connectors.books.inputs import Book, book_names, gather, read_states, under_settings
from rangerisk_connectors.books.rows import BookRow
from rangerisk_connectors.store.tables import head

if TYPE_CHECKING:
    from rangerisk.books.market import Factor, Market


class BooksView:
    def __init__(self, policy: Policy, settled: set[str]) -> None:
        """The settings are not applied again to the `settled` books."""
        self.books: dict[str, Book] = {}
        self.states: dict[str, SymbolState] = {}
        self.lives: dict[str, Live] = {}
        self.symbols_changed_at = -math.inf  # when a close or a refit was last seen
        self._policy, self._settled, self._version = policy, settled, 0
        self._factors: dict[str, dict[str | None, Factor]] = {}  # by symbol and session

    def refresh(self, connection: Connection) -> tuple[set[str], set[str]]:
        """Gives the books that may need a review, and those with new prices."""
        versions = rows.book_versions(connection)
        version = connection.execute(select(head.c.version)).scalar_one() if versions else 0
        if version == self._version:
            return set(), set()
        before = self._symbols()
        fresh = self._refresh_books(connection, versions)
        held = self._symbols()
        states, lives = {}, {}
        for symbols, since in ((held & before, self._version), (held - before, 0)):
            states.update(read_states(connection, symbols, since))
            lives.update(rows.read_lives(connection, symbols, since))
        for symbol in states.keys() & self.states.keys():
            if fingerprint([symbol], states) != fingerprint([symbol], self.states):
                self._factors.pop(symbol, None)
                self.symbols_changed_at = time.monotonic()
        self.states.update(states)
        self.lives.update(lives)
        self._version = version
        changed, moved = (
            {name for name, book in self.books.items() if not book.symbols.isdisjoint(news)}
            for news in (states, lives)
        )
        return fresh | changed, moved

    def take_written(self, row: BookRow) -> None:
        book = self.books[row.name]
        members = [book.members[0]._replace(counted_on=row.state.counted_on), *book.members[1:]]
        self.books[row.name] = book._replace(row=row, members=members, since=row.state.unfinished)

    def in_replay(self, name: str) -> bool:
        held = (self.states.get(symbol) for symbol in self.books[name].symbols)
        return any(state and state.owner == FILES and state.open_day > state.last_day for state in held)

    def factors(self, symbols: set[str], session: str | None) -> "dict[str, Factor] | None":
        """None unless all of them are kept."""
        found = {s: factor for s in symbols if (factor := self._factors.get(s, {}).get(session))}
        return found if len(found) == len(symbols) else None

    def keep_factors(self, market: "Market", row: BookRow) -> None:
        """Those behind the book's record, so that a new price costs no reading of bars."""
        if row.record and row.state.session is not None:
            symbols = {leg.symbol for component in row.record.components for leg in component.legs}
            for symbol, factor in market.factors(symbols, row.state.session).items():
                self._factors.setdefault(symbol, {})[row.record.session] = factor

    def _symbols(self) -> set[str]:
        return set().union(*(book.symbols for book in self.books.values()))

    def _refresh_books(self, connection: Connection, versions: dict[str, int]) -> set[str]:
        names = {*versions, *(book_names(versions, self._policy) - self._settled)}
        known = {name: book.row for name, book in self.books.items() if name in names}
        fresh = {name for name in names if name not in known or known[name].version != versions.get(name, 0)}
        for name in fresh:
            row = rows.read_row(connection, name) or BookRow(name)
            settled = name in self._settled and row.state.terms != Terms()
            known[name] = row if settled else under_settings(row, self._policy)
        touched = fresh | (self.books.keys() - names)
        self.books = {name: book for name, book in self.books.items() if name in names}
        for name, book in self.books.items():
            if not touched.isdisjoint([*book.missing, *(member.name for member in book.members)]):
                fresh.add(name)
        self.books.update({name: gather(connection, known[name], known.get) for name in fresh})
        return fresh
