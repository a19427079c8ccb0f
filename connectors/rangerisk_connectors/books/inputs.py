"""What a book is made from, read in one view of the store."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING

from sqlalchemy import Connection, select

from rangerisk.books.sources import policy_of, reach
from rangerisk.books.terms import conversions
from rangerisk.policy import Policy
from rangerisk.symbols.state import SymbolState
from rangerisk_connectors.books.rows import StoredBook
from rangerisk_connectors.store.bar_blocks import read_bars
from rangerisk_connectors.store.database import in_batches
from rangerisk_connectors.store.sql_store import unpack_state
from rangerisk_connectors.store.tables import BLOCK_DAYS, symbol_states

if TYPE_CHECKING:
    from rangerisk.books.review import Review

_SLACK = 30  # days; a book's session may lie this far behind its newest bar


def symbols_of(book: StoredBook) -> set[str]:
    """Its positions, and the FX symbols that convert them."""
    return {*book.quantities, *conversions(book.state.terms, list(book.quantities)).symbols}


def read_states(connection: Connection, symbols: Collection[str], since: int = 0) -> dict[str, SymbolState]:
    query = select(symbol_states.c.body).where(symbol_states.c.version > since)
    found = (
        connection.scalars(query.where(symbol_states.c.symbol.in_(batch))).all()
        for batch in in_batches(symbols)
    )
    return {state.symbol: state for bodies in found for state in map(unpack_state, bodies)}


def read_histories(
    connection: Connection, books: Iterable[StoredBook], known: Mapping[str, SymbolState], policy: Policy
) -> dict[str, bytes]:
    first_days: dict[str, int] = {}
    for book in books:
        for state in (known[symbol] for symbol in symbols_of(book) if symbol in known):
            if state.bar_count:
                since = state.last_day if book.state.unfinished is None else book.state.unfinished
                first = min(since, state.last_day) - reach(state, policy) - _SLACK
                for symbol in filter(None, (state.symbol, policy_of(state, policy).external)):
                    first_days[symbol] = min(first, first_days.get(symbol, first))
    by_block = defaultdict(list)
    for symbol, first in first_days.items():
        by_block[first // BLOCK_DAYS].append(symbol)
    found = (read_bars(connection, symbols, block * BLOCK_DAYS) for block, symbols in by_block.items())
    return {symbol: bars for some in found for symbol, bars in some.items()}


def review_books(
    books: Iterable[StoredBook], known: Mapping[str, SymbolState], bars: Mapping[str, bytes], policy: Policy
) -> "list[Review]":
    # Imported here, because the models load numba and most calls find nothing to review.
    from rangerisk.books.market import Market
    from rangerisk.books.review import review

    market = Market(known, bars, policy)
    return [review(book.name, book.quantities, book.state, market, policy) for book in books]
