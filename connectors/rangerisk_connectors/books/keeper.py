"""Keeps the books' records current and watches their losses. Any number of processes may do so at once."""

import threading
import time
from collections import Counter
from typing import TYPE_CHECKING

from msgspec.structs import replace
from sqlalchemy import Connection, select

from rangerisk.books.alerts import loss_alerts
from rangerisk.books.pnl import judge, live_moves
from rangerisk.books.sources import fingerprint
from rangerisk.books.terms import Terms, terms_of
from rangerisk.errors import Conflict
from rangerisk.policy import Policy
from rangerisk.records import Alert, Live
from rangerisk.symbols.state import FILES, SymbolState
from rangerisk_connectors.books import rows
from rangerisk_connectors.books.inputs import read_histories, read_states, review_books, symbols_of
from rangerisk_connectors.books.rows import StoredBook
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.tables import head

if TYPE_CHECKING:
    from rangerisk.books.review import Review

_ATTEMPTS = 20
_REST = 3  # times as long as the last round worked, so that a large book leaves the ticks most of the time
_LONGEST_REST = 5.0  # seconds


def under_settings(book: StoredBook, policy: Policy) -> StoredBook:
    """The book with these settings' terms, and owed a review if they are new to it."""
    terms = terms_of(policy, book.name)
    if terms is None or terms == book.state.terms:
        return book
    return book._replace(state=replace(book.state, terms=terms, made_from=b""))


class Keeper:
    def __init__(self, database: Database, policy: Policy) -> None:
        self.raised = Counter[str]()  # the alerts that this process has added, by kind
        self._database, self._policy = database, policy
        # Settings are applied to a book once, or two processes that disagree would take turns for ever.
        self._settled: set[str] = set()
        self._levels: dict[str, tuple[str, int]] = {}  # each book's last loss alert
        self._lock = threading.Lock()
        self._rest_until, self._rests = 0.0, True
        self._forget()

    def follow(self) -> bool:
        """One round beside a running engine. Says whether anything was written."""
        if self._rests and time.monotonic() < self._rest_until:
            return False
        started = time.thread_time()
        with self._lock:
            wrote = self._update(replayed=False)
        self._rest_until = time.monotonic() + min(_REST * (time.thread_time() - started), _LONGEST_REST)
        return wrote

    def hurry(self) -> None:
        """The process is ending, so its last round must not be skipped."""
        self._rests = False

    def flush(self) -> None:
        with self._lock:
            self._forget()
            self._update(replayed=True)

    def _forget(self) -> None:
        self._version = 0
        self._books: dict[str, StoredBook] = {}
        self._symbols: dict[str, set[str]] = {}
        self._states: dict[str, SymbolState] = {}
        self._lives: dict[str, Live] = {}

    def _update(self, replayed: bool) -> bool:
        for _ in range(_ATTEMPTS):
            try:
                return self._round(replayed)
            except Exception as error:
                self._forget()  # or the next round would take the unwritten changes for done
                if not isinstance(error, Conflict):
                    raise
        raise Conflict("other processes keep changing the books")

    def _round(self, replayed: bool) -> bool:
        with self._database.reading() as connection:
            changed, moved = self._refresh(connection)
            marks = {name: fingerprint(self._symbols[name], self._states) for name in sorted(changed)}
            owed = [
                self._books[name] for name, mark in marks.items() if mark != self._books[name].state.made_from
            ]
            bars = read_histories(connection, owed, self._states, self._policy)
        if owed:
            for book, done in zip(owed, review_books(owed, self._states, bars, self._policy), strict=True):
                self._publish(book, done, marks[book.name])
        self._settled = set(self._books)
        # Where a replay's checkpoints fall is chance, so its sessions are judged only once it has ended.
        watched = (
            self._books[name]
            for name in sorted(changed | moved)
            if replayed or not any(self._in_replay(symbol) for symbol in self._symbols[name])
        )
        return sum(map(self._watch, watched)) + len(owed) > 0

    def _in_replay(self, symbol: str) -> bool:
        state = self._states.get(symbol)
        return state is not None and state.owner == FILES and state.open_day > state.last_day

    def _refresh(self, connection: Connection) -> tuple[set[str], set[str]]:
        """Take in what has changed. Gives the books that may need a review, and those with new prices."""
        versions = rows.book_versions(connection)
        version = connection.execute(select(head.c.version)).scalar_one() if versions else 0
        if version == self._version:
            return set(), set()
        before = set().union(*self._symbols.values())
        fresh = {n for n, own in versions.items() if n not in self._books or self._books[n].version != own}
        for name in fresh:
            book = rows.read_book(connection, name)
            settled = name in self._settled and book.state.terms != Terms()
            self._books[name] = book if settled else under_settings(book, self._policy)
            self._symbols[name] = symbols_of(self._books[name])
        for name in self._books.keys() - versions:
            del self._books[name], self._symbols[name]
        held = set().union(*self._symbols.values())
        states, lives = {}, {}
        for symbols, since in ((held & before, self._version), (held - before, 0)):
            states.update(read_states(connection, symbols, since))
            lives.update(rows.read_lives(connection, symbols, since))
        self._states.update(states)
        self._lives.update(lives)
        self._version = version
        changed, moved = (
            {name for name, own in self._symbols.items() if not own.isdisjoint(news)}
            for news in (states, lives)
        )
        return fresh | changed, moved

    def _publish(self, book: StoredBook, done: "Review", made_from: bytes) -> None:
        now, state, latest = time.time_ns(), replace(done.state, made_from=made_from), done.records[-1]
        with self._database.writing() as (connection, version):
            rows.check_unchanged(connection, book)
            # Redis never goes back a session, but new positions may: the old record must leave it first.
            goes_back = book.record is not None and (book.record.session or "~") > (latest.session or "~")
            if goes_back:
                rows.withdraw(connection, book.name, version)
            for record in done.records[:-1]:
                rows.append_record(connection, record, now, always=False)
            unseen = book.record is None or book.record.session != latest.session
            latest = rows.append_record(connection, latest, now, always=unseen)
            for pnl in done.closes:
                rows.append_pnl(connection, pnl)
            raised = rows.raise_alerts(self._database, connection, done.alerts, now)
            rows.write_book(self._database, connection, book.name, version, record=latest, state=state)
        self._books[book.name] = book._replace(version=version, record=latest, state=state)
        self._count(raised)

    def _watch(self, book: StoredBook) -> bool:
        if book.record is None:
            return False
        verdict = judge(book.record, live_moves(book.record, self._lives), closed=False)
        for alert in loss_alerts(book.record, verdict, self._policy.alerts.escalation):
            if (alert.session, alert.level) > self._levels.get(book.name, ("", 0)):
                with self._database.writing() as (connection, _):
                    rows.check_unchanged(connection, book)
                    raised = rows.raise_alerts(self._database, connection, [alert], time.time_ns())
                self._levels[book.name] = alert.session, alert.level
                self._count(raised)
                return True
        return False

    def _count(self, alerts: list[Alert]) -> None:
        self.raised.update(f"alert:{alert.kind}" for alert in alerts)
