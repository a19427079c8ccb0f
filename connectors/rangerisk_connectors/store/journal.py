"""Appends to the journal, and to the counters and kept rejects that go with it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, func, select

from rangerisk.encoding import JSON
from rangerisk.market.ticks import Reject
from rangerisk.records import Alert
from rangerisk.symbols.store import RecordRow
from rangerisk_connectors.store import bulk
from rangerisk_connectors.store.database import Database, in_batches
from rangerisk_connectors.store.tables import counters, journal, rejects


def entry(
    kind: str, key: str, session: str, revision: int, data: Any, subject: str | None = None
) -> dict[str, Any]:
    return {
        "kind": kind,
        "key": key,
        "session": session,
        "revision": revision,
        "subject": subject or key,
        "data": JSON.encode(data),
    }


def append_records(
    connection: Connection, records: Sequence[RecordRow], withdrawn: Sequence[str], version: int
) -> None:
    rows = [("var", r.symbol, r.session, r.revision, r.symbol, r.data) for r in records]
    gone = [
        ("withdrawal", symbol, "", version, symbol, JSON.encode({"symbol": symbol})) for symbol in withdrawn
    ]
    bulk.insert(connection, "journal (kind, key, session, revision, subject, data)", [*rows, *gone])


def append_alerts(
    database: Database, connection: Connection, alerts: Sequence[Alert], now: int
) -> list[Alert]:
    """Add the alerts that the journal does not have yet, and give them."""
    known: set[tuple[str, int]] = set()
    for batch in in_batches({alert.id for alert in alerts}):
        query = select(journal.c.key, journal.c.revision).where(
            journal.c.kind == "alert", journal.c.key.in_(batch)
        )
        known.update((key, level) for key, level in connection.execute(query))
    new = []
    for alert in alerts:
        if (alert.id, alert.level) not in known:
            known.add((alert.id, alert.level))
            new.append(alert)
    if new:
        entries = [entry("alert", a.id, a.session, a.level, a, a.symbol or a.book) for a in new]
        connection.execute(journal.insert(), entries)
        add_counts(database, connection, Counter(f"alert:{alert.kind}" for alert in new), now)
    return new


def add_counts(database: Database, connection: Connection, counts: Mapping[str, int], now: int) -> None:
    rows = [{"name": name, "value": value, "raised_at": now} for name, value in counts.items() if value]
    database.upsert(connection, counters, rows, value="{old} + {new}")


def keep_rejects(connection: Connection, by_reason: Mapping[str, list[Reject]], most: int, now: int) -> None:
    """Keep the latest of each reason, so that a flood of one cannot push out the others."""
    for reason, fresh in by_reason.items():
        own = rejects.c.reason == reason
        last = connection.scalar(select(func.max(rejects.c.number)).where(own)) or 0
        rows = [
            {"reason": reason, "number": n, "rejected_at": now, "data": JSON.encode(_kept_fields(r))}
            for n, r in enumerate(fresh, last + 1)
        ]
        if rows:
            connection.execute(rejects.insert(), rows)
            connection.execute(rejects.delete().where(own, rejects.c.number <= last + len(rows) - most))


def _kept_fields(reject: Reject) -> dict[str, str | None]:
    return {name: getattr(reject, name) for name in ("reason", "detail", "raw", "symbol", "origin")}
