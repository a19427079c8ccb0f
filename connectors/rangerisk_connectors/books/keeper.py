"""Keeps the books' records current and watches their losses. Any number of processes may do so at once."""

import threading
import time
from collections import Counter
from typing import TYPE_CHECKING

from msgspec.structs import replace

from rangerisk.books.alerts import limit_alerts, loss_alerts
from rangerisk.errors import Conflict
from rangerisk.policy import Policy
from rangerisk.records import Alert
from rangerisk_connectors.books import rows
from rangerisk_connectors.books.inputs import Book, open_market, read_histories, review_book
from rangerisk_connectors.books.intraday import Intraday
from rangerisk_connectors.books.rows import BookRow, Now
from rangerisk_connectors.books.view import BooksView
from rangerisk_connectors.store.database import Database

if TYPE_CHECKING:
    from rangerisk.books.review import Review

_ATTEMPTS = 20
_REST = 3  # times as long as the last round worked, so that a large book leaves the ticks most of the time
_LONGEST_REST = 5.0  # seconds
_WAIT_FOR_REFITS, _WAIT_FOR_OUTPUTS = 0.02, 0.002  # seconds for each book, after a symbol has changed
_LONGEST_WAIT = 30.0  # seconds
_POSITIONS_A_SECOND = 200  # how fast a stream of trades may add a book's records to the journal


class Keeper:
    def __init__(self, database: Database, policy: Policy) -> None:
        self.raised = Counter[str]()  # the alerts that this process has added, by kind
        self._database, self._policy = database, policy
        # Settings are applied to a book once, or two processes that disagree would take turns for ever.
        self._settled: set[str] = set()
        self._sent: dict[
            tuple[str | None, str], tuple[str, int]
        ] = {}  # by book and kind, the last id and level
        self._paced_until: dict[str, float] = {}
        self._lock = threading.Lock()
        self._rest_until, self._rests, self._worked_at = 0.0, True, time.monotonic()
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
        self._view = BooksView(self._policy, self._settled)
        self._put_off: set[str] = set()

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
        view = self._view
        with self._database.reading() as connection:
            changed, moved = view.refresh(connection)
            changed |= self._put_off & view.books.keys()
            if not replayed and self._gives_way():
                self._put_off = changed | moved
                return False
            marks = {name: view.books[name].mark(view.states) for name in sorted(changed)}
            due = [name for name, mark in marks.items() if mark != view.books[name].row.state.made_from]
            self._put_off = set() if replayed else set(filter(self._is_paced, due))
            owed = [name for name in due if name not in self._put_off]
            # Where a replay's checkpoints fall is chance, so its sessions are judged only once it has ended.
            watched = [
                n for n in sorted((changed | moved) - self._put_off) if replayed or not view.in_replay(n)
            ]
            nows = rows.read_nows(connection) if watched else {}
            unloaded = [name for name in watched if name not in owed and self._lacks_factors(name, nows)]
            wanted = [view.books[name] for name in (*owed, *unloaded)]
            bars = read_histories(connection, wanted, view.states, self._policy)
        if wanted:
            market = open_market(view.states, bars, self._policy)
            for book in wanted:
                name = book.row.name
                if name in owed:
                    lives = view.lives if name in watched else {}
                    self._publish(book, review_book(book, market, self._policy, lives), marks[name])
                view.keep_factors(market, view.books[name].row)
        self._settled.clear()
        self._settled.update(view.books)
        return self._watch([view.books[name].row for name in watched], nows) or bool(owed)

    def _gives_way(self) -> bool:
        """Whether symbols' records are being made or sent, which many books in this process would slow."""
        view, now = self._view, time.monotonic()
        refitting = not self._policy.refit_delay and any(state.due for state in view.states.values())
        patience = len(view.books) * (_WAIT_FOR_REFITS if refitting else _WAIT_FOR_OUTPUTS)
        if self._rests and now < min(view.symbols_changed_at + patience, self._worked_at + _LONGEST_WAIT):
            return True
        self._worked_at = now
        return False

    def _is_paced(self, name: str) -> bool:
        """Whether it has new trades so soon after its last record that they must wait for more."""
        book = self._view.books[name]
        traded = any(
            trade.version > book.row.state.seen for member in book.members for trade in member.trades
        )
        return self._rests and traded and time.monotonic() < self._paced_until.get(name, 0)

    def _intraday(self, row: BookRow, nows: dict[str, Now]) -> Intraday | None:
        return Intraday(row.record, row.state, self._view.lives, nows.get(row.name)) if row.record else None

    def _lacks_factors(self, name: str, nows: dict[str, Now]) -> bool:
        day = self._intraday(self._view.books[name].row, nows)
        return bool(day and day.is_behind() and self._view.factors(day.symbols, day.record.session) is None)

    def _publish(self, book: Book, done: "Review", made_from: bytes) -> None:
        now, state, latest, row = (
            time.time_ns(),
            replace(done.state, made_from=made_from),
            done.records[-1],
            book.row,
        )
        with self._database.writing() as (connection, version):
            rows.check_unchanged(connection, row)
            # Redis never goes back a session, but new positions may: the old record must leave it first.
            goes_back = row.record is not None and (row.record.session or "~") > (latest.session or "~")
            if goes_back:
                rows.withdraw(connection, row.name, version)
            for record in done.records[:-1]:
                rows.append_record(connection, record, now, always=False)
            unseen = row.record is None or row.record.session != latest.session
            latest = rows.append_record(connection, latest, now, always=unseen)
            for pnl in done.closes:
                rows.append_pnl(connection, pnl)
            raised = rows.raise_alerts(self._database, connection, done.alerts, now)
            rows.write_book(self._database, connection, row.name, version, record=latest, state=state)
        self._view.take_written(row._replace(version=version, record=latest, state=state))
        self._paced_until[row.name] = time.monotonic() + len(latest.components) / _POSITIONS_A_SECOND
        self._count(raised)

    def _watch(self, watched: list[BookRow], nows: dict[str, Now]) -> bool:
        """Follow the latest prices, in one write for all the books."""
        fresh: dict[str, Now] = {}
        troubled: list[tuple[BookRow, list[Alert]]] = []
        for row in watched:
            if day := self._intraday(row, nows):
                if (
                    day.is_behind()
                    and (factors := self._view.factors(day.symbols, day.record.session)) is not None
                ):
                    fresh[row.name] = day.catch_up(factors)
                after, alerts = self._judge(row, day)
                if alerts or after is not row:
                    troubled.append((after, alerts))
        if not fresh and not troubled:
            return False
        raised = []
        with self._database.writing() as (connection, version):
            rows.write_nows(self._database, connection, fresh)
            for row, alerts in troubled:
                rows.check_unchanged(connection, row)
                raised += rows.raise_alerts(self._database, connection, alerts, time.time_ns())
                if row is not self._view.books[row.name].row:
                    rows.write_book(self._database, connection, row.name, version, state=row.state)
        for row, alerts in troubled:
            if row is not self._view.books[row.name].row:
                self._view.take_written(row._replace(version=version))
            self._sent.update({(alert.book, alert.kind): (alert.id, alert.level) for alert in alerts})
        self._count(raised)
        return bool(raised)

    def _judge(self, row: BookRow, day: Intraday) -> tuple[BookRow, list[Alert]]:
        """The row with its episodes brought up to date, and the alerts that are news to this process."""
        record, state, escalation = day.record, row.state, self._policy.alerts.escalation
        alerts = loss_alerts(record, day.verdict(), escalation)
        # A refit that follows at once may bring the VaR back under its limit.
        if record.stage != "close" or self._policy.refit_delay:
            more, episodes = limit_alerts(
                record, day.var_now, day.ts, state.episodes, state.terms.warning, escalation
            )
            alerts += more
            if episodes != state.episodes:
                row = row._replace(state=replace(state, episodes=episodes))
        return row, [alert for alert in alerts if self._is_news(alert)]

    def _is_news(self, alert: Alert) -> bool:
        last, level = self._sent.get((alert.book, alert.kind), ("", 0))
        return alert.id != last or alert.level > level

    def _count(self, alerts: list[Alert]) -> None:
        self.raised.update(f"alert:{alert.kind}" for alert in alerts)
