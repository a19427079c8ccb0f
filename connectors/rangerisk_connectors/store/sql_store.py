"""The engine's `Store`, on SQL."""

import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import msgspec
from sqlalchemy import Connection, bindparam, func, select

from rangerisk.errors import Conflict, Fenced
from rangerisk.records import Alert
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.store import Changes, Partition, Receipt, SavedSession, Snapshot
from rangerisk_connectors.store import bar_blocks, journal
from rangerisk_connectors.store.database import Database, in_batches
from rangerisk_connectors.store.tables import head, inputs, partials, partitions, sessions, symbol_states

_pack = msgspec.msgpack.Encoder().encode
unpack_state = msgspec.msgpack.Decoder(SymbolState).decode


def states_since(connection: Connection, version: int) -> list[SymbolState]:
    return [
        unpack_state(body)
        for body in connection.scalars(select(symbol_states.c.body).where(symbol_states.c.version > version))
    ]


class SqlStore:
    def __init__(self, database: Database) -> None:
        self.database = database

    def read_states(self, since: int = 0) -> Snapshot:
        with self.database.reading() as connection:
            return Snapshot(
                connection.execute(select(head.c.version)).scalar_one(), states_since(connection, since)
            )

    def read_bars(self, symbols: Collection[str], first_day: int | None = None) -> dict[str, bytes]:
        with self.database.reading() as connection:
            return bar_blocks.read_bars(connection, symbols, first_day)

    def read_partial(self, symbol: str, day: int) -> list[bytes]:
        query = select(partials.c.piece).where(partials.c.symbol == symbol, partials.c.day == day)
        with self.database.reading() as connection:
            pieces = list(connection.scalars(query.order_by(partials.c.id)))
        if not pieces:
            raise Conflict(f"another process has completed a partial bar of {symbol!r}")
        return pieces

    def read_sessions(self, symbols: Collection[str]) -> list[SavedSession]:
        if not symbols:
            return []
        query = select(*(sessions.c[name] for name in SavedSession._fields))
        with self.database.reading() as connection:
            found = (
                connection.execute(query.where(sessions.c.symbol.in_(batch))).all()
                for batch in in_batches(symbols)
            )
            return [SavedSession(*row) for rows in found for row in rows]

    def read_partitions(self) -> list[Partition]:
        with self.database.reading() as connection:
            return [Partition(**row) for row in connection.execute(partitions.select()).mappings()]

    def read_input(self, key: str) -> bytes | None:
        with self.database.reading() as connection:
            return connection.scalar(select(inputs.c.progress).where(inputs.c.key == key))

    def claim(self, names: Collection[str], worker: str, now: int) -> dict[str, int]:
        # The epoch is the store's version, so that it also orders a symbol's owners across partitions.
        with self.database.writing() as (connection, epoch):
            rows = [
                asdict(Partition(name, epoch, worker, first_taken_at=now, saved_at=now)) for name in names
            ]
            kept = ("topic_id", "offset", "lag", "first_taken_at", "last_tick_at", "caught_up_at")
            self.database.upsert(connection, partitions, rows, **dict.fromkeys(kept, lambda old, _: old))
            return dict.fromkeys(names, epoch)

    def add_alerts(self, alerts: Sequence[Alert], epochs: Mapping[str, int]) -> list[Alert]:
        with self.database.writing() as (connection, _):
            _check_epochs(connection, epochs)
            return journal.append_alerts(self.database, connection, alerts, time.time_ns())

    def commit(self, changes: Changes, version: int, kept_rejects: int, now: int) -> Receipt:
        database = self.database
        state_rows = [_state_row(state) for state in changes.states.values()]
        with database.writing() as (connection, new_version):
            _check_epochs(connection, {partition.name: partition.epoch for partition in changes.partitions})
            changed = states_since(connection, version)
            _check_conflicts(connection, changes, changed)
            database.upsert(
                connection, symbol_states, [{**row, "version": new_version} for row in state_rows]
            )
            bar_blocks.write_bars(database, connection, changes.bars, now)
            _write_partials(connection, changes)
            session_rows = [{**saved._asdict(), "version": new_version} for saved in changes.sessions]
            database.upsert(connection, sessions, session_rows, live=lambda old, new: func.coalesce(new, old))
            for batch in in_batches(changes.withdrawn):
                connection.execute(sessions.delete().where(sessions.c.symbol.in_(batch)))
            database.upsert(connection, partitions, [asdict(partition) for partition in changes.partitions])
            database.upsert(
                connection, inputs, [{"key": key, "progress": data} for key, data in changes.inputs.items()]
            )
            alerts = journal.append_alerts(database, connection, changes.alerts, now)
            journal.append_records(connection, changes.records, changes.withdrawn, new_version)
            journal.add_counts(database, connection, changes.counts, now)
            journal.keep_rejects(connection, changes.rejects, kept_rejects, now)
        return Receipt(new_version, changed, alerts, changes.counts)


def _state_row(state: SymbolState) -> dict[str, Any]:
    return {
        "symbol": state.symbol,
        "calendar": state.calendar,
        "session": state.record.session if state.record and not state.retired else None,
        "final": state.due is None,
        "body": _pack(state),
    }


def _check_epochs(connection: Connection, epochs: Mapping[str, int]) -> None:
    for batch in in_batches(epochs):
        query = select(partitions.c.name, partitions.c.epoch, partitions.c.worker).where(
            partitions.c.name.in_(batch)
        )
        for name, epoch, worker in connection.execute(query).all():
            if epoch != epochs[name]:
                raise Fenced(f"{worker} has taken {name}")


def _check_conflicts(connection: Connection, changes: Changes, changed: list[SymbolState]) -> None:
    # A failover to a replica that lacks the last commits looks like any other reconnection.
    for name, saved_at in connection.execute(select(partitions.c.name, partitions.c.saved_at)).all():
        if changes.last_saved.get(name, saved_at) != saved_at:
            raise Conflict(f"the store has lost the last checkpoint of {name}")
    owners = {saved.symbol: saved.owner for saved in changes.sessions} if changed else {}
    for state in changed:
        if state.symbol in changes.states or owners.get(state.symbol, state.owner) != state.owner:
            raise Conflict(f"another process has changed {state.symbol!r}")
    for batch in in_batches(changes.adopted):
        query = select(sessions.c.symbol, sessions.c.version).where(sessions.c.symbol.in_(batch))
        for symbol, version in connection.execute(query).all():
            if version != changes.adopted[symbol]:
                raise Conflict(f"{symbol!r} has had more ticks on its last partition")


def _write_partials(connection: Connection, changes: Changes) -> None:
    if changes.dropped_partials:
        own = partials.delete().where(
            partials.c.symbol == bindparam("name"), partials.c.day == bindparam("when")
        )
        connection.execute(own, [{"name": symbol, "when": day} for symbol, day in changes.dropped_partials])
    rows = [
        {"symbol": symbol, "day": day, "piece": piece}
        for (symbol, day), pieces in changes.partials.items()
        for piece in pieces
    ]
    if rows:
        connection.execute(partials.insert(), rows)
