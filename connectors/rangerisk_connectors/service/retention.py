"""What `prune` drops and what it must keep, and its nightly run."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable
from datetime import date, datetime, timedelta
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, Row, select

from rangerisk.books.records import BookRecord
from rangerisk.books.state import BookState
from rangerisk.times import DAY, NO_DAY, iso_day
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.outbox import last_id
from rangerisk_connectors.store.pruning import Pruner, book_sessions
from rangerisk_connectors.store.queries import feed_states
from rangerisk_connectors.store.receivers import forget_receivers, receiver_places
from rangerisk_connectors.store.sql_store import states_since
from rangerisk_connectors.store.tables import books

log = logging.getLogger(__name__)

_NIGHT = timedelta(hours=3)  # local time
_ABANDONED = 30 * DAY  # a receiver that no process has had in its settings for so long is forgotten


class Pruned(NamedTuple):
    before: str
    records: int
    book_records: int
    alerts: int
    rejects: int
    alerts_kept: int  # old ones that are still in force or undelivered
    receivers_forgotten: list[str]

    def __str__(self) -> str:
        return (
            f"{self.records:,} VaR records, {self.book_records:,} book records, {self.alerts:,} alerts "
            f"and {self.rejects:,} rejects from before {self.before}"
        )


class _Needs:
    """What the engine reads back from the journal. An alert's entry is what keeps it from being repeated."""

    def __init__(self, connection: Connection) -> None:
        self.first_sessions: dict[str, dict[str, str]] = {"var": {}, "book": {}}
        self._doubts: set[tuple[str, str]] = set()
        self._breaches: set[tuple[str, str]] = set()
        self._open: dict[str, str] = {}
        for state in states_since(connection, 0):
            if state.record:
                self.first_sessions["var"][state.symbol] = state.record.session
            if state.open_day != NO_DAY:
                self._open[state.symbol] = iso_day(state.open_day)
            self._doubts.update((state.symbol, iso_day(doubt.day)) for doubt in state.open_doubts)
        latest = {}
        for book, record, stored in connection.execute(select(books.c.book, books.c.record, books.c.state)):
            if record:
                latest[book] = msgspec.json.decode(record, type=BookRecord).session
            if stored and (began := msgspec.msgpack.decode(stored, type=BookState).episodes.over_limit):
                self._breaches.add((book, began[0]))
        for book, sessions in book_sessions(connection).items():
            reached = [session for session in sessions if session <= (latest.get(book) or sessions[-1])]
            self.first_sessions["book"][book] = min(reached[-2:], default="")  # `explain` compares the two
        self._newest = max([*self.first_sessions["var"].values(), *self._open.values()], default="")

    def has_alert(self, row: Row) -> bool:
        in_force = {"data_quality": self._doubts, "limit_breach": self._breaches}
        if (row.subject, row.session) in in_force.get(row.key.partition(":")[0], ()):
            return True
        firsts = (own.get(row.subject) for own in (*self.first_sessions.values(), self._open))
        return bool(row.session >= min(filter(None, firsts), default=self._newest))


def prune(database: Database, day: int, dry_run: bool = False) -> Pruned:
    before = iso_day(day)
    with database.reading() as connection:
        needs, through = _Needs(connection), last_id(connection)
        places, abandoned = receiver_places(connection, time.time_ns() - _ABANDONED)
    if abandoned and not dry_run:
        forget_receivers(database, abandoned)
    pruner = Pruner(database, before, dry_run)
    for kind, firsts in needs.first_sessions.items():
        by_first = defaultdict(list)
        for key, first in firsts.items():
            by_first[min(first, before)].append(key)
        for first, keys in by_first.items():
            pruner.drop_records(kind, keys, first)
    delivered = min(places, default=through)
    kept = pruner.drop_alerts(through, lambda row: row.id > delivered or needs.has_alert(row))
    pruner.drop_rejects(day * DAY)
    records, book_records, alerts, rejects = (pruner.counts[k] for k in ("var", "book", "alert", "reject"))
    return Pruned(before, records, book_records, alerts, rejects, kept, abandoned)


class NightlyPrune:
    """Prunes when first called, and then once a night. Several workers may each do so."""

    def __init__(self, database: Database, days: int, now: Callable[[], datetime] = datetime.now) -> None:
        self._database, self._days, self._now = database, days, now
        self._done: date | None = None

    def follow(self) -> None:
        today = (self._now() - _NIGHT).date()
        if today == self._done:
            return
        with self._database.reading() as connection:
            newest = max(
                (date.fromisoformat(feed.session) for feed in feed_states(connection)), default=today
            )
        # Counting from the data too, a wrong clock or a backlog cannot cost more history than was asked.
        pruned = prune(self._database, (min(today, newest) - date(1970, 1, 1)).days - self._days)
        log.info("pruned %s", pruned)
        for name in pruned.receivers_forgotten:
            log.warning("forgot the receiver %s, which no process has used for 30 days", name)
        self._done = today
