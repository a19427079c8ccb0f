"""Where the books stand, for those who only read."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from sqlalchemy import Connection

from rangerisk.books.pnl import reference_prices
from rangerisk.books.records import BookRecord, Pnl
from rangerisk.policy import Policy
from rangerisk.records import Live
from rangerisk_connectors.books import rows
from rangerisk_connectors.books.inputs import (
    open_market,
    read_books,
    read_histories,
    read_states,
    review_book,
)
from rangerisk_connectors.books.intraday import Intraday
from rangerisk_connectors.store.database import Database

if TYPE_CHECKING:
    from rangerisk.books.market import Market


class LimitUse(NamedTuple):
    var: float | None
    utilization: float | None
    status: str | None


class Standing(NamedTuple):
    record: BookRecord
    pnl: Pnl | None  # of the record's session so far, or else of the last one that finished

    @property
    def now(self) -> LimitUse:
        """The VaR of what is held, the limit's use and its status, at the latest prices."""
        record, pnl = self
        if pnl and not pnl.closed:
            return LimitUse(pnl.var_now, pnl.utilization, pnl.limit_status)
        over = (
            record.utilization is not None and record.utilization > 1
        )  # in a record from before `limit_status`
        return LimitUse(record.var, record.utilization, "breach" if over else record.limit_status)

    @property
    def summary(self) -> str:
        """The status of its data and of its limit, for people: `ok` only where both are."""
        limit = {"breach": "over limit", "warning": "near limit"}.get(self.now.status or "")
        return (
            ", ".join(filter(None, (self.record.status if self.record.status != "ok" else None, limit)))
            or "ok"
        )

    @property
    def reason(self) -> str | None:
        """The record's, and what the latest prices and trades add to it."""
        (record, pnl), (var, _, status) = self, self.now
        said = [record.reason]
        if status in ("warning", "breach") and var and record.limit:
            use = f"its VaR is {var / record.limit:.0%} of its limit"
            said += [] if use in (record.reason or "") else [f"at the latest prices {use}"]
        if pnl and (changed := set(pnl.left_out) - {short.symbol for short in record.incomplete}):
            said.append(
                f"the P&L of {pnl.session} lacks a price for a change in {', '.join(sorted(changed)[:8])}"
            )
        return "; ".join(filter(None, said)) or None


def published_standings(connection: Connection, lives: Mapping[str, Live] | None = None) -> list[Standing]:
    published = [(row.record, row.state) for row in rows.published_rows(connection) if row.record]
    if lives is None:
        symbols = {
            symbol for record, state in published for symbol in reference_prices(record, state.trading)
        }
        lives = rows.read_lives(connection, symbols)
    nows = rows.read_nows(connection)
    return [_standing(connection, Intraday(r, state, lives, nows.get(r.book))) for r, state in published]


def current_standings(database: Database, policy: Policy, names: Collection[str] = ()) -> list[Standing]:
    """Of the named books, or all. What is out of date is worked out anew, and not published."""
    with database.reading() as connection:
        books = read_books(connection, names, policy)
        symbols = set().union(*(book.symbols for book in books))
        states, lives = read_states(connection, symbols), rows.read_lives(connection, symbols)
        nows, found = rows.read_nows(connection), []

        @cache
        def market() -> "Market":
            return open_market(states, read_histories(connection, books, states, policy), policy)

        for book in books:
            record, state, closes = book.row.record, book.row.state, []
            if record is None or state.made_from != book.mark(states):
                done = review_book(book, market(), policy, lives)
                state, closes = done.state, done.closes
                if record is None or not rows.says_the_same(done.records[-1], record):
                    record = done.records[-1]
            day = Intraday(record, state, lives, nows.get(record.book))
            if day.is_behind():
                day.catch_up(market().factors(day.symbols, state.session or 0))
            found.append(_standing(connection, day, closes[-1] if closes else None))
        return found


def _standing(connection: Connection, day: Intraday, unpublished: Pnl | None = None) -> Standing:
    if verdict := day.verdict():
        return Standing(day.record, verdict.pnl)
    closes = filter(None, (unpublished, rows.last_pnl(connection, day.record.book, day.record.session or "")))
    return Standing(day.record, max(closes, key=lambda pnl: pnl.session, default=None))
