"""Drops old rows in short transactions, so that workers can write between them."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator

from sqlalchemy import ColumnElement, Connection, Row, func, select

from rangerisk_connectors.store.database import Database, in_batches
from rangerisk_connectors.store.journal import entry
from rangerisk_connectors.store.outbox import PRUNE
from rangerisk_connectors.store.tables import journal, rejects

_ROWS_AT_ONCE = 5000
_PAUSE = 0.11  # seconds; SQLite's waiting writers look for the lock every tenth of one


class Pruner:
    """Counts what it drops, or on a dry run what it would."""

    def __init__(self, database: Database, before: str, dry_run: bool) -> None:
        self.counts = Counter[str]()
        self._database, self._before, self._dry_run = database, before, dry_run
        self._marked, self._since_pause = False, 0

    def drop_records(self, kind: str, keys: Collection[str], before: str) -> None:
        for batch in in_batches(keys):
            old = journal.c.kind == kind, journal.c.key.in_(batch), journal.c.session < before
            if self._dry_run:
                with self._database.reading() as connection:
                    self.counts[kind] += connection.execute(select(func.count()).where(*old)).scalar_one()
                continue
            while ids := self._ids(*old):
                self._drop(ids)
                self.counts[kind] += len(ids)

    def drop_alerts(self, through: int, is_needed: Callable[[Row], bool]) -> int:
        """Those up to that id. Gives the number of old ones that stay. An alert's levels count as one."""
        old: set[str] = set()
        kept: set[str] = set()
        for rows in self._old_alerts(through):
            old.update(row.key for row in rows)
            kept.update(row.key for row in rows if is_needed(row))
            self._drop([row.id for row in rows if row.key not in kept])
        self.counts["alert"] = len(old - kept)
        return len(kept)

    def drop_rejects(self, before: int) -> None:
        old = rejects.c.rejected_at < before
        with self._database.reading() as connection:
            by_reason = select(rejects.c.reason, func.count()).where(old).group_by(rejects.c.reason)
            found = connection.execute(by_reason).all()
        for reason, count in found:  # `limits.kept_rejects` bounds each
            self.counts["reject"] += count
            if not self._dry_run:
                with self._database.writing() as (connection, _):
                    connection.execute(rejects.delete().where(old, rejects.c.reason == reason))
                self._let_others_write(count)

    def _ids(self, *conditions: ColumnElement[bool]) -> list[int]:
        with self._database.reading() as connection:
            return list(connection.scalars(select(journal.c.id).where(*conditions).limit(_ROWS_AT_ONCE)))

    def _old_alerts(self, through: int) -> Iterator[list[Row]]:
        query = select(journal.c.id, journal.c.key, journal.c.subject, journal.c.session).where(
            journal.c.kind == "alert", journal.c.session < self._before, journal.c.id <= through
        )
        after = 0
        while True:
            with self._database.reading() as connection:
                page = query.where(journal.c.id > after).order_by(journal.c.id).limit(_ROWS_AT_ONCE)
                rows = list(connection.execute(page))
            if not rows:
                return
            yield rows
            after = rows[-1].id

    def _drop(self, ids: list[int]) -> None:
        if ids and not self._dry_run:
            with self._database.writing() as (connection, version):
                if not self._marked:
                    self._mark(connection, version)
                for batch in in_batches(ids):
                    connection.execute(journal.delete().where(journal.c.id.in_(batch)))
            self._marked = True
            self._let_others_write(len(ids))

    def _mark(self, connection: Connection, version: int) -> None:
        """Tells readers why earlier entries are gone. It also keeps SQLite from using an id again."""
        connection.execute(journal.insert(), entry(PRUNE, "", "", version, {"before": self._before}))
        connection.execute(journal.delete().where(journal.c.kind == PRUNE, journal.c.revision < version))

    def _let_others_write(self, rows: int) -> None:
        self._since_pause += rows
        if self._since_pause >= _ROWS_AT_ONCE:
            self._since_pause = 0
            time.sleep(_PAUSE)


def book_sessions(connection: Connection) -> dict[str, list[str]]:
    """The sessions that each book has records for, in order."""
    query = select(journal.c.key, journal.c.session).where(journal.c.kind == "book").distinct()
    found: dict[str, list[str]] = {}
    for book, session in sorted(connection.execute(query).all()):
        found.setdefault(book, []).append(session)
    return found
