"""What a book is made from, read in one view of the store."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import msgspec
from msgspec.structs import replace
from sqlalchemy import Connection, func, select

from rangerisk.books.holdings import Member, Snapshot, Trade
from rangerisk.books.sources import fingerprint, policy_of, reach, symbols_of
from rangerisk.books.terms import terms_of
from rangerisk.errors import InputError
from rangerisk.policy import Policy
from rangerisk.records import Live
from rangerisk.symbols.state import SymbolState
from rangerisk.times import DAY
from rangerisk_connectors.books.rows import BookRow, book_versions, read_row
from rangerisk_connectors.store.bar_blocks import read_bars
from rangerisk_connectors.store.database import in_batches
from rangerisk_connectors.store.sql_store import unpack_state
from rangerisk_connectors.store.tables import BLOCK_DAYS, snapshots, symbol_states, trades

if TYPE_CHECKING:
    from rangerisk.books.market import Market
    from rangerisk.books.review import Review

_SLACK = 30  # days; a book's session may lie this far behind its newest bar
_HOLIDAYS = 14  # days; a session's opening positions may be from this long before it


class Book(NamedTuple):
    row: BookRow
    members: list[Member]  # itself, then each book that it includes, once
    missing: list[str]  # included books that the store lacks
    symbols: set[str]  # all that it has held, and the FX symbols that convert them
    changes: list[tuple[str, int, str | None]]  # what its positions are made from
    since: int | None  # the first day that a review may go back to

    def mark(self, states: Mapping[str, SymbolState]) -> bytes:
        """Differs from the state's `made_from` when a review is owed."""
        return fingerprint(self.symbols, states, self.changes)


def under_settings(row: BookRow, policy: Policy) -> BookRow:
    """The book with these settings' terms, and owed a review if they are new to it."""
    terms = terms_of(policy, row.name)
    if terms is None or terms == row.state.terms:
        return row
    return row._replace(state=replace(row.state, terms=terms, made_from=b""))


def book_names(stored: Collection[str], policy: Policy) -> set[str]:
    """The stored books, and those that the settings make of them."""
    names = set(stored)
    while new := {name for name, own in policy.books.items() if names & set(own.includes)} - names:
        names |= new
    return names


def read_books(connection: Connection, names: Collection[str], policy: Policy) -> list[Book]:
    """The named books, or all, under these settings."""
    known = book_names(book_versions(connection), policy)
    if unknown := sorted(set(names) - known):
        raise InputError(f"the store has no book {unknown[0]!r}")

    def row_of(name: str) -> BookRow | None:
        return under_settings(read_row(connection, name) or BookRow(name), policy) if name in known else None

    return [gather(connection, row, row_of) for row in map(row_of, sorted(set(names) or known)) if row]


def gather(connection: Connection, row: BookRow, row_of: Callable[[str], BookRow | None]) -> Book:
    found: dict[str, BookRow | None] = {row.name: row}
    waiting = list(row.state.terms.includes)
    while waiting:
        if (name := waiting.pop(0)) not in found:
            found[name] = included = row_of(name)
            waiting += included.state.terms.includes if included else ()
    rows = [own for own in found.values() if own]
    news = (
        _earliest_new(connection, own.name, row.state.seen) for own in rows if own.changed > row.state.seen
    )
    since = min((day for day in (row.state.unfinished, *news) if day is not None), default=None)
    members = [
        read_member(connection, own, None if row.state.unfinished is None else since, row.state.seen)
        for own in rows
    ]
    changes = [
        (own.name, own.changed, own.state.terms.currency) for own in rows if own.changed or own is not row
    ]
    missing = [name for name, own in found.items() if own is None]
    return Book(row, members, missing, symbols_of(members, row.state.terms), changes, since)


def _earliest_new(connection: Connection, name: str, seen: int) -> int | None:
    queries = (
        select(func.min(trades.c.earliest)).where(trades.c.book == name, trades.c.version > seen),
        select(func.min(snapshots.c.ts)).where(
            snapshots.c.book == name, snapshots.c.version > seen, snapshots.c.time_given
        ),
    )
    return min((ts // DAY for ts in map(connection.scalar, queries) if ts is not None), default=None)


def read_member(connection: Connection, row: BookRow, since: int | None, seen: int = 0) -> Member:
    """With the snapshots and trades that tell its positions from that day on, or with all."""
    own, start = snapshots.c.book == row.name, None
    if since is not None:
        before = snapshots.c.ts <= (since - _HOLIDAYS) * DAY
        start = connection.scalar(select(func.max(snapshots.c.ts)).where(own, before))
    query = select(snapshots.c.body).where(own, snapshots.c.ts >= (start or 0))
    bodies = connection.scalars(query.order_by(snapshots.c.ts, snapshots.c.version))
    taken = [msgspec.msgpack.decode(body, type=Snapshot) for body in bodies]
    dealt = select(*(trades.c[name] for name in Trade.__struct_fields__)).where(trades.c.book == row.name)
    if start is not None:
        first = min([start // DAY, *taken[0].days.values()]) - _HOLIDAYS
        dealt = dealt.where((trades.c.ts > first * DAY) | (trades.c.version > seen))
    # Not sorted by the database, whose order of text varies.
    ordered = sorted((Trade(*one) for one in connection.execute(dealt)), key=lambda one: (one.ts, one.id))
    return Member(row.name, row.state.terms.currency, taken, ordered, row.state.counted_on)


def read_states(connection: Connection, symbols: Collection[str], since: int = 0) -> dict[str, SymbolState]:
    query = select(symbol_states.c.body).where(symbol_states.c.version > since)
    found = (
        connection.scalars(query.where(symbol_states.c.symbol.in_(batch))).all()
        for batch in in_batches(symbols)
    )
    return {state.symbol: state for bodies in found for state in map(unpack_state, bodies)}


def read_histories(
    connection: Connection, books: Iterable[Book], known: Mapping[str, SymbolState], policy: Policy
) -> dict[str, bytes]:
    starts: dict[str, int] = {}
    for book in books:
        for symbol in book.symbols & known.keys():
            last = known[symbol].last_day
            starts[symbol] = min(last if book.since is None else book.since, starts.get(symbol, last))
    first_days: dict[str, int] = {}
    for state in (known[symbol] for symbol in starts if known[symbol].bar_count):
        first = starts[state.symbol] - reach(state, policy) - _SLACK
        for symbol in filter(None, (state.symbol, policy_of(state, policy).external)):
            first_days[symbol] = min(first, first_days.get(symbol, first))
    by_block = defaultdict(list)
    for symbol, first in first_days.items():
        by_block[first // BLOCK_DAYS].append(symbol)
    found = (read_bars(connection, symbols, block * BLOCK_DAYS) for block, symbols in by_block.items())
    return {symbol: bars for some in found for symbol, bars in some.items()}


def open_market(known: Mapping[str, SymbolState], bars: Mapping[str, bytes], policy: Policy) -> "Market":
    # Imported here, because the models load numba and most calls find nothing to work out.
    from rangerisk.books.market import Market

    return Market(known, bars, policy)


def review_book(book: Book, market: "Market", policy: Policy, lives: Mapping[str, Live]) -> "Review":
    from rangerisk.books.review import review

    return review(book.row.name, book.members, book.missing, book.row.state, market, policy, lives)
