"""Each receiver of alerts has a row: its place in the journal, who may send to it now, and how that went."""

import time
from typing import Any

from sqlalchemy import Connection, func, select

from rangerisk.times import DAY, iso_time
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.journal import add_counts
from rangerisk_connectors.store.outbox import Entry, alerts_after, last_id
from rangerisk_connectors.store.tables import counters, cursors, journal


def lease_alerts(database: Database, name: str, holder: str, now: int, until: int, most: int) -> list[Entry]:
    """A receiver's next alerts, unless another process has its lease. A new receiver starts at the end."""

    def waiting(connection: Connection, most: int) -> tuple[int, list[Entry]] | None:
        cursor = connection.execute(cursors.select().where(cursors.c.name == name)).first()
        if cursor is None:
            return last_id(connection), []
        if cursor.holder != holder and cursor.held_until > now:
            return None
        entries = alerts_after(connection, cursor.position, most)
        return (cursor.position, entries) if entries or cursor.seen_at < now - DAY else None

    with database.reading() as connection:
        if waiting(connection, min(most, 1)) is None:  # the usual case takes no write lock
            return []
    with database.writing() as (connection, _):
        found = waiting(connection, most)
        if found is None:
            return []
        position, entries = found
        lease = {"holder": holder, "held_until": until if entries else 0, "seen_at": now}
        database.upsert(connection, cursors, [{"name": name, "position": position, **lease}])
        return entries


def release_alerts(
    database: Database, name: str, holder: str, through: int, fault: str | None, dropped: int
) -> None:
    """Give the lease back, being done with the alerts up to that id."""
    with database.writing() as (connection, _):
        own = cursors.update().where(cursors.c.name == name)
        connection.execute(own.where(cursors.c.position < through).values(position=through))
        connection.execute(own.where(cursors.c.holder == holder).values(held_until=0, fault=fault))
        add_counts(database, connection, {f"{name}_dropped": dropped}, time.time_ns())


def receiver_faults(database: Database) -> dict[str, str | None]:
    with database.reading() as connection:
        return {row.name: row.fault for row in connection.execute(select(cursors.c.name, cursors.c.fault))}


def alerts_waiting(connection: Connection, name: str) -> int:
    position = select(cursors.c.position).where(cursors.c.name == name).scalar_subquery()
    query = select(func.count()).where(journal.c.kind == "alert", journal.c.id > position)
    return connection.execute(query).scalar_one()


def receiver_states(connection: Connection) -> list[dict[str, Any]]:
    counts = {row.name: row.value for row in connection.execute(counters.select())}
    return [
        {
            "receiver": row.name,
            "waiting": alerts_waiting(connection, row.name),
            "dropped": counts.get(f"{row.name}_dropped", 0),
            "sender_seen": iso_time(row.seen_at),
            "fault": row.fault,
        }
        for row in connection.execute(cursors.select().order_by(cursors.c.name)).all()
    ]


def receiver_places(connection: Connection, seen_since: int) -> tuple[list[int], list[str]]:
    """The places of the receivers in use, and the names of those that no process has had in its settings."""
    places, abandoned = [], []
    for row in connection.execute(cursors.select()).all():
        if row.seen_at < seen_since:
            abandoned.append(row.name)
        else:
            places.append(row.position)
    return places, abandoned


def forget_receivers(database: Database, names: list[str]) -> None:
    with database.writing() as (connection, _):
        connection.execute(cursors.delete().where(cursors.c.name.in_(names)))
