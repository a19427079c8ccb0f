"""The engine's `Store`, on SQL."""

import time
from collections.abc import Collection, Sequence
from dataclasses import asdict

import msgspec
from sqlalchemy import Connection, bindparam, select

from rangerisk.errors import Conflict
from rangerisk.records import Alert
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.store import Changes, Partition, Receipt, SavedSession, Snapshot, StateRow
from rangerisk_connectors.store import bar_blocks, bulk, checks, journal, saved_sessions
from rangerisk_connectors.store.database import Database, in_batches
from rangerisk_connectors.store.tables import (
    head,
    inputs,
    partials,
    partitions,
    patches,
    sessions,
    symbol_states,
)

_SYMBOLS_LOCK = 0x72616E6766
_UNNUMBERED = -1  # the version of rows until their transaction has its turn; no other ever sees it
unpack_state = msgspec.msgpack.Decoder(SymbolState).decode


def states_since(connection: Connection, version: int, before: int = 2**62) -> list[SymbolState]:
    query = select(symbol_states.c.body).where(
        symbol_states.c.version > version, symbol_states.c.version < before
    )
    return [unpack_state(body) for body in connection.scalars(query)]


def states_named(connection: Connection, symbols: Collection[str]) -> list[SymbolState]:
    query = select(symbol_states.c.body)
    found = (
        connection.scalars(query.where(symbol_states.c.symbol.in_(b))).all() for b in in_batches(symbols)
    )
    return [unpack_state(body) for bodies in found for body in bodies]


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
        with self.database.reading() as connection:
            return saved_sessions.read_sessions(connection, symbols)

    def read_partitions(self) -> list[Partition]:
        with self.database.reading() as connection:
            return [Partition(**row) for row in connection.execute(partitions.select()).mappings()]

    def read_input(self, key: str) -> bytes | None:
        with self.database.reading() as connection:
            return connection.scalar(select(inputs.c.progress).where(inputs.c.key == key))

    def claim(self, names: Collection[str], worker: str, now: int) -> dict[str, int]:
        with self.database.transaction() as connection:
            # The rows come before the turn, as in a commit, so that neither holds what the other waits for.
            rows = [asdict(Partition(n, 0, worker, first_taken_at=now, saved_at=now)) for n in sorted(names)]
            kept = ("topic_id", "offset", "lag", "first_taken_at", "last_tick_at", "caught_up_at")
            self.database.upsert(connection, partitions, rows, **dict.fromkeys(kept, "{old}"))
            # The epoch is the store's version, so that it also orders a symbol's owners across partitions.
            epoch = self.database.take_turn(connection)
            for batch in in_batches(names):
                connection.execute(
                    partitions.update().where(partitions.c.name.in_(batch)).values(epoch=epoch)
                )
            return dict.fromkeys(names, epoch)

    def add_alerts(self, alerts: Sequence[Alert], held: Collection[Partition]) -> list[Alert]:
        with self.database.writing() as (connection, _):
            checks.check_held(connection.execute(partitions.select()).all(), held)
            return journal.append_alerts(self.database, connection, alerts, time.time_ns())

    def commit(self, changes: Changes, version: int, kept_rejects: int, now: int) -> Receipt:
        """A worker writes its own rows beside other workers, and takes its turn only to number the write."""
        database, (_, records) = self.database, changes.encode()
        with database.transaction() as connection:
            beside_others = not database.is_sqlite and _share_symbols(connection, changes)
            epochs = {partition.name: partition.epoch for partition in changes.partitions}
            stored = checks.lock_partitions(connection, epochs)
            checks.check_epochs(stored, epochs)
            checks.check_last_saved(stored, changes.last_saved)
            checks.check_adopted(connection, changes)
            new_version = _UNNUMBERED if beside_others else database.take_turn(connection)
            self._write_own_rows(connection, changes, version, new_version, now)
            if beside_others:
                new_version = database.take_turn(connection)
            changed = states_since(connection, version, before=new_version)
            checks.check_owners(changes, changed)
            if beside_others:
                _number(connection, changes, new_version)
            alerts = journal.append_alerts(database, connection, changes.alerts, now)
            journal.append_records(connection, records, changes.withdrawn, new_version)
            journal.add_counts(database, connection, changes.counts, now)
            journal.keep_rejects(connection, changes.rejects, kept_rejects, now)
        return Receipt(new_version, changed, alerts, changes.counts)

    def _write_own_rows(
        self, connection: Connection, changes: Changes, based_on: int, version: int, now: int
    ) -> None:
        # States come first: whoever changes a symbol's bars or partial sessions holds its state's row.
        _write_states(connection, changes.encode()[0], based_on, version)
        bar_blocks.store_bars(connection, changes, now)
        _write_partials(connection, changes)
        saved_sessions.write_sessions(connection, changes.sessions, version)
        saved_sessions.write_patches(connection, changes.patches, version)
        for batch in in_batches(changes.withdrawn):
            connection.execute(sessions.delete().where(sessions.c.symbol.in_(batch)))
        self.database.upsert(connection, partitions, [asdict(partition) for partition in changes.partitions])
        self.database.upsert(
            connection, inputs, [{"key": key, "progress": data} for key, data in changes.inputs.items()]
        )


def _share_symbols(connection: Connection, changes: Changes) -> bool:
    """Workers that keep to their own symbols share this lock. Any other commit has it alone."""
    shared = bool(changes.partitions) and not changes.adopted
    connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock{'_shared' * shared}({_SYMBOLS_LOCK})")
    return shared


def _write_states(connection: Connection, states: Sequence[StateRow], based_on: int, version: int) -> None:
    into = "accounts (symbol, version, calendar, session, final, body)"
    otherwise = bulk.replacing("symbol", "version", "calendar", "session", "final", "body")
    for own in in_batches(states):
        rows = [(a.symbol, version, a.calendar, a.session, a.final, a.body) for a in own]
        if bulk.insert(connection, into, rows, f"{otherwise} WHERE accounts.version <= ?", based_on) < len(
            rows
        ):
            theirs = symbol_states.c.symbol.in_([a.symbol for a in own]), symbol_states.c.version != version
            symbol = connection.scalar(select(symbol_states.c.symbol).where(*theirs).limit(1))
            raise Conflict(f"another process has changed {symbol!r}")


def _number(connection: Connection, changes: Changes, version: int) -> None:
    """Give the rows their version. Readers that follow versions see them all at the commit, and in order."""
    for key, names in (
        (symbol_states.c.symbol, list(changes.states)),
        (sessions.c.symbol, [saved.symbol for saved in changes.sessions]),
        (patches.c.owner, list(changes.patches)),
    ):
        if names:
            statement = f"UPDATE {key.table.name} SET version = %s WHERE {key.name} = ANY(%s)"
            connection.exec_driver_sql(statement, (version, names))


def _write_partials(connection: Connection, changes: Changes) -> None:
    if changes.dropped_partials:
        own = partials.delete().where(
            partials.c.symbol == bindparam("name"), partials.c.day == bindparam("when")
        )
        connection.execute(own, [{"name": symbol, "when": day} for symbol, day in changes.dropped_partials])
    rows = [(symbol, day, piece) for (symbol, day), pieces in changes.partials.items() for piece in pieces]
    bulk.insert(connection, "partials (symbol, day, piece)", rows)
