"""A world in which others act in the middle of a worker's calls, and every accepted write is audited."""

from contextlib import contextmanager, suppress

import msgspec

from rangerisk.errors import Conflict, StoreError
from rangerisk.market.bars import unpack
from rangerisk.symbols.history import merge_bars
from rangerisk.symbols.refit import Pool, Refits
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk_connectors.store import tables
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.queries import live_records
from rangerisk_connectors.store.sql_store import SqlStore, unpack_state
from rangerisk_connectors.web.mirror import Mirror
from support.world import Faulty, Killed, SlowExecutor, World

_FAR_DAY = 30_000


class AuditedStore(SqlStore):
    """One worker's. It keeps its own account of who owns a partition, whatever the store says."""

    def __init__(self, world, executor):
        super().__init__(world.database)
        self._world, self._executor = world, executor

    def read_bars(self, *arguments):
        write = self._executor.last_write
        assert not (write and write.is_waiting), "bars were read ahead of the worker's own commit"
        return super().read_bars(*arguments)

    def claim(self, names, worker, now):
        epochs = super().claim(names, worker, now)
        self._world.owners.update(dict.fromkeys(names, self))
        self._world.claims += 1
        return epochs

    def commit(self, changes, *rest):
        if changes.adopted and self._world.interleaving:
            self._world.meanwhile(1)  # the symbol's last owner may not have finished with it
        receipt = super().commit(changes, *rest)
        self._audit(partition.name for partition in changes.partitions)
        self._world.check_refits(symbol for symbol, state in changes.states.items() if not state.due)
        self._world.seen["patches"] += any(changes.patches.values())
        self._world.seen["drafts"] += len(changes.encoded)
        stored = {row.symbol: unpack_state(row.body).record for row in changes.encode()[0]}
        for symbol, record in {record.symbol: record for record in changes.records}.items():
            assert stored[symbol] == record, "a state was stored without its last record"
        self._world.seen["commits beside another"] += self._world.inside_a_write
        return receipt

    def add_alerts(self, alerts, held):
        raised = super().add_alerts(alerts, held)
        self._audit(partition.name for partition in held)
        return raised

    def _audit(self, names):
        assert all(self._world.owners[name] is self for name in names), "a replaced worker has written"


class FaultyWorld(World):
    def __init__(self, *arguments, seen):
        super().__init__(*arguments)
        self.seen, self.owners, self.claims = seen, {}, 0
        self.interleaving, self.inside_a_write = 0.0, False
        self._acting, self._mirror, self._scheduled = [], Mirror(self.database), set()
        self._corrected = set()
        self.database.take_turn = self._take_turn

    def start(self):
        member = super().start()
        member.worker._store = Faulty(
            AuditedStore(self, member.worker._pool.executor), self, [Killed, StoreError]
        )
        return member

    def act(self, member, action):
        self._acting.append(member)
        try:
            super().act(member, action)
        finally:
            self._acting.pop()

    def maybe_fail(self, errors):
        if self._acting and self._acting[-1]:
            super().maybe_fail(errors)
            self.meanwhile(self.interleaving)

    @contextmanager
    def calm(self):
        rates, self.failure_rate, self.interleaving = (self.failure_rate, self.interleaving), 0.0, 0.0
        yield
        self.failure_rate, self.interleaving = rates

    def _take_turn(self, connection):
        """In mid-transaction. On SQLite no other write can happen here."""
        if self._acting and self._acting[-1]:
            World.maybe_fail(self, [Killed, StoreError])
            if not self.database.is_sqlite and len(self._acting) == 1:
                self.inside_a_write = True
                try:
                    self.meanwhile(8 * self.interleaving)
                finally:
                    self.inside_a_write = False
        return Database.take_turn(self.database, connection)

    def meanwhile(self, chance):
        if len(self._acting) > 1 or self.rng.random() >= chance:
            return
        for other in list(self.members):
            if not (other.frozen or other in self._acting):
                self.act(other, other.worker.step)
                if other in self.members:
                    self.publish(other)
        self.follow()

    def operate(self):
        """Another process changes a symbol, in a way that no forecast depends on."""
        with suppress(Conflict):
            unit = UnitOfWork(SqlStore(self.database), self.policy, lambda: self.now)
            state, day = unit.states[self.rng.choice(sorted(unit.states))], _FAR_DAY + len(self._scheduled)
            state.releases += (day,)
            unit.touch(state)
            unit.commit()
            self._scheduled.add((state.symbol, day))

    def correct(self):
        """Another process changes an old bar of each symbol whose refit may be under way."""
        with suppress(Conflict):
            unit = UnitOfWork(SqlStore(self.database), self.policy, lambda: self.now)
            states = [unit.states[symbol] for symbol in sorted(unit.due)]
            for state, packed in zip(states, unit.history(states, 10), strict=True):
                bar = unpack(packed)[:1].copy()
                bar["high"] *= 1.001
                merge_bars(unit, state, bar)
            unit.commit()
            self._corrected.update(state.symbol for state in states)

    def check_refits(self, symbols):
        """The first forecast after a correction is the one that the stored bars give."""
        if done := self._corrected.intersection(symbols):
            self._corrected -= done
            unit = UnitOfWork(SqlStore(self.database), self.policy, lambda: self.now)
            stored = {symbol: unit.states[symbol].forecast.row for symbol in done}
            fresh = Refits(unit, Pool(SlowExecutor(self.rng), 1)).run(done)
            assert {state.symbol: state.forecast.row for state in fresh} == stored, "a refit was outdated"

    def follow(self):
        self._mirror._catch_up()

    def check_that_nothing_was_missed(self):
        self.follow()
        states = {state.symbol: state for state in SqlStore(self.database).read_states(-2).states}
        assert {(a.symbol, day) for a in states.values() for day in a.releases} == self._scheduled
        assert self._mirror.states == states
        with self.database.reading() as connection:
            lives = live_records(connection, -2)
        assert {symbol: msgspec.json.encode(live) for symbol, live in self._mirror.lives.items()} == lives


def dump(database):
    with database.reading() as connection:
        return {
            table: connection.execute(table.select()).mappings().all()
            for table in tables.metadata.sorted_tables
        }


def restore(database, rows):
    with database.transaction() as connection:
        for table, own in rows.items():
            connection.execute(table.delete())
            if own:
                connection.execute(table.insert(), own)
        if not database.is_sqlite:
            connection.exec_driver_sql("SELECT setval('journal_id_seq', max(id)) FROM journal")
    database.store_id = rows[tables.head][0]["store_id"]
