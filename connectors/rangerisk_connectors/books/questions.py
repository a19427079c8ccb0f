"""A book loaded for the desk's questions. Nothing here writes."""

from collections.abc import Collection, Mapping

from rangerisk.books.assess import assess
from rangerisk.books.explain import Explanation, explain
from rangerisk.books.holdings import Holding
from rangerisk.books.market import Market
from rangerisk.books.records import CONFIDENCE, BookRecord
from rangerisk.books.sources import policy_of, symbols_of
from rangerisk.books.timeline import END_OF_TIME, Timeline
from rangerisk.books.what_if import WhatIf, with_added
from rangerisk.errors import InputError
from rangerisk.policy import Policy
from rangerisk.spec import ModelSpec
from rangerisk.times import iso_day
from rangerisk_connectors.books import rows
from rangerisk_connectors.books.inputs import read_books, read_histories, read_states, review_book
from rangerisk_connectors.store.bar_blocks import read_bars
from rangerisk_connectors.store.database import Database


class LoadedBook:
    def __init__(self, database: Database, policy: Policy, name: str) -> None:
        self._database, self._policy = database, policy
        with database.reading() as connection:
            (self._book,) = read_books(connection, [name], policy)
            self._states = read_states(connection, self._book.symbols)
            self._bars = read_histories(connection, [self._book], self._states, policy)
        row = self._book.row
        self._terms, self._made_from = row.state.terms, self._book.mark(self._states)
        self._market = Market(self._states, self._bars, policy)
        self._past: list[BookRecord] = []  # of sessions that have finished since it was last published
        if row.record and row.state.made_from == self._made_from:
            self.record, self._session = row.record, row.state.session
            self._timeline = Timeline(self._book.members, self._book.missing, self._terms, self._market)
        else:
            done = review_book(self._book, self._market, policy, {})
            (*self._past, self.record), self._session = done.records, done.state.session
            self._timeline = done.timeline
        self._held = self._timeline.at(END_OF_TIME, self._session)

    def is_current(self) -> bool:
        with self._database.reading() as connection:
            (book,) = read_books(connection, [self.record.book], self._policy)
            states = read_states(connection, book.symbols | self._states.keys())
        added = self._states.keys() - book.symbols
        same = all(states[symbol].edition == self._states[symbol].edition for symbol in added)
        return same and (book.mark(states), book.row.state.terms) == (self._made_from, self._terms)

    def what_if(self, added: Mapping[str, float], confidence: float = CONFIDENCE, horizon: int = 1) -> WhatIf:
        ModelSpec(confidences=(confidence,), horizons=(horizon,))  # refuses what no symbol could have either
        self._load(symbols_of([], self._terms, added))
        likes = {symbol: self._timeline.like(symbol) for symbol in added}
        session = self._session
        if session is None and (span := self._market.sessions(added)):
            session = span[1]

        def record(holdings: Mapping[str, Holding]) -> BookRecord:
            return assess(self.record.book, holdings, self._terms, self._market, session, confidence, horizon)

        before = self.record if (confidence, horizon) == (CONFIDENCE, 1) else record(self._held)
        return WhatIf(before, record(with_added(self._held, added, likes)) if added else before)

    def explain(self) -> Explanation:
        name, session = self.record.book, self._session
        if session is None or self.record.var is None:
            raise InputError(
                f"{name} has no VaR to explain: {self.record.reason or 'it holds no priced symbol'}"
            )
        with self._database.reading() as connection:
            stored = rows.previous_record(connection, name, iso_day(session))
        earlier = (record for record in (*self._past[-1:], stored) if record and record.var is not None)
        before = max(earlier, key=lambda record: record.session or "", default=None)
        if before:
            self._load({leg.symbol for component in before.components for leg in component.legs})
        return explain(before, self.record, self._timeline, self._terms, self._market)

    def whole_market(self) -> Market:
        """With every stored bar of the symbols that the record's positions move with."""
        symbols = sorted({leg.symbol for component in self.record.components for leg in component.legs})
        indices = {policy_of(self._states[symbol], self._policy).external or symbol for symbol in symbols}
        with self._database.reading() as connection:
            return Market(self._states, read_bars(connection, {*symbols, *indices}), self._policy)

    def _load(self, symbols: Collection[str]) -> None:
        """Symbols that the book does not hold."""
        if new := set(symbols) - self._states.keys():
            with self._database.reading() as connection:
                self._states.update(read_states(connection, new))
                book = self._book._replace(symbols=new, since=self._session)
                more = read_histories(connection, [book], self._states, self._policy)
            self._bars.update(
                {symbol: own for symbol, own in more.items() if len(own) > len(self._bars.get(symbol, b""))}
            )
