"""A worker's time on one set of partitions: from loading their checkpoints to the first failed write."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rangerisk.errors import Fenced
from rangerisk.market.bars import NO_DAY
from rangerisk.market.ticks import TickBatch
from rangerisk.records import WHOLE_FEED, symbol_alert
from rangerisk.stream.intake import topic_of
from rangerisk.stream.pipeline import Desk
from rangerisk.stream.silence import FeedWatch
from rangerisk.symbols.inputs import grouped
from rangerisk.symbols.refit import Pool, Refits
from rangerisk.symbols.state import FILES, Account
from rangerisk.symbols.store import Partition
from rangerisk.symbols.unit_of_work import Ledger
from rangerisk.times import DAY, SECOND, nanos
from rangerisk.worker.health import Health
from rangerisk.worker.ports import Assignment, Delivery, Ends, Feed, LiveUpdate, Outlet
from rangerisk.worker.sweep import mark_stale, sweep

log = logging.getLogger(__name__)

_POLL = 0.05  # seconds
_REFIT_WAIT = 0.005
_MOST_WAITING = 250_000  # ticks queued behind refits; past this, polling waits too
_ROUNDS = SECOND // 4
_LIVE_EVERY = SECOND
_LIVES_AT_ONCE = 1000  # more symbols than this take turns, so that no alert waits behind them all
_PEERS_FRESH = 10 * SECOND
# Checkpoints take at most one part in so many of the time, however many symbols there are.
_ROUTINE_SHARE, _URGENT_SHARE = 10, 3


class Shift:
    def __init__(
        self,
        ledger: Ledger,
        feed: Feed,
        outlet: Outlet,
        pool: Pool,
        health: Health,
        assignment: Assignment,
        epochs: Mapping[str, int],
    ) -> None:
        self._ledger, self._feed, self._outlet, self._health = ledger, feed, outlet, health
        self._epochs, self._topic = epochs, topic_of(assignment.partitions[0])
        self._keeps_house = (
            f"{self._topic}:0" in epochs
        )  # and so looks after the symbols that have no partition
        self._desk = desk = Desk(ledger, refit_may_wait=self._refit_may_wait)
        self._refits = Refits(ledger, pool)
        self._peers = self._read_partitions()
        self._partitions = {name: self._peers[name] for name in epochs}
        if any(partition.epoch != epochs[name] for name, partition in self._partitions.items()):
            raise Fenced("another worker has taken this one's partitions")

        by_owner = grouped(ledger.accounts.values(), lambda account: account.owner)
        for name, partition in self._partitions.items():
            desk.unshown_lives.update(desk.intake.admit(name, by_owner.get(name, [])))
            if (
                partition.offset is not None
                and assignment.topic_id
                and partition.topic_id not in (None, assignment.topic_id)
            ):
                self._note_gap(Delivery(name, TickBatch.empty(), 0, "the topic was deleted and made again"))
                partition.offset = None
            partition.topic_id = assignment.topic_id or partition.topic_id
        desk.advance(desk.roster.rows_of())
        feed.seek({name: partition.offset for name, partition in self._partitions.items()})

        now = ledger.clock()
        self._watch = FeedWatch(desk.roster, now)
        self._targets: dict[str, Ends] = {}  # the end offsets that each partition has yet to reach
        self._connected_at = self._saved_at = now
        self._rounds_at = self._shown_at = self._save_took = 0
        self._swept_at = dict.fromkeys(epochs, 0)
        health.accounts, health.partitions = ledger.accounts, self._partitions

    def step(self) -> None:
        desk, refits, clock = self._desk, self._refits, self._ledger.clock
        deliveries = []
        if not (refits.pending and desk.book.waiting > _MOST_WAITING):
            deliveries = self._feed.poll(0 if refits.pending else _POLL)
        if deliveries:
            self._take(deliveries, clock())
        if abs(clock() - self._rounds_at) >= _ROUNDS:
            self._do_rounds(clock())
        if self._ledger.changes.records and self._may_save(_URGENT_SHARE, 0):
            self.checkpoint()
        refits.request(desk.parked)
        if refits.pending:
            desk.refitted(refits.step(0 if deliveries else _REFIT_WAIT))
        if self._may_save(_ROUTINE_SHARE, nanos(self._ledger.policy.checkpoint_interval)):
            self.checkpoint()
        elif self._ledger.changes.alerts:
            self._send_alerts()
        due = min(abs(clock() - self._shown_at) / _LIVE_EVERY, 1)
        if due == 1 or due * len(desk.roster.rows) >= _LIVES_AT_ONCE:
            self.show(due)

    def drain(self) -> None:
        """Finish the refits under way, and store everything."""
        desk = self._desk
        while wanted := desk.parked | self._refits.pending | set(self._refits_due()):
            desk.refitted(self._refits.run(wanted))
        self.show()
        self.checkpoint()

    def checkpoint(self) -> None:
        ledger, started = self._ledger, self._ledger.clock()
        changes = ledger.changes
        changes.partitions = [replace(partition, saved_at=started) for partition in self._partitions.values()]
        changes.last_saved = {name: partition.saved_at for name, partition in self._partitions.items()}
        receipt = self._desk.commit()
        for partition in self._partitions.values():
            partition.saved_at = started
        self._outlet.wake()
        self._feed.commit({p.name: p.offset for p in changes.partitions if p.offset is not None})
        self._peers = self._read_partitions()
        self._saved_at = ledger.clock()
        self._save_took = self._saved_at - started
        self._health.committed(changes, receipt.alerts, self._saved_at, self._save_took)

    def show(self, share: float = 1.0) -> None:
        desk, roster = self._desk, self._desk.roster
        self._shown_at = self._ledger.clock()
        desk.refresh_lives(share)
        owners = (
            (symbol, roster.owner_of(roster.rows[symbol]), data)
            for symbol, data in desk.unshown_lives.items()
        )
        self._outlet.show(
            {symbol: LiveUpdate(owner, self._epochs[owner], data) for symbol, owner, data in owners},
            self._epochs,
        )
        desk.unshown_lives = {}

    def _read_partitions(self) -> dict[str, Partition]:
        return {p.name: p for p in self._ledger.store.read_partitions() if topic_of(p.name) == self._topic}

    def _may_save(self, share: int, interval: int) -> bool:
        since = self._ledger.clock() - self._saved_at
        return since >= max(interval, (share - 1) * self._save_took) or since < 0  # the clock may be set back

    def _send_alerts(self) -> None:
        changes = self._ledger.changes
        self._health.alerted(self._ledger.store.add_alerts(changes.alerts, self._epochs))
        changes.alerts = []
        self._outlet.wake()

    def _take(self, deliveries: list[Delivery], now: int) -> None:
        desk, touched = self._desk, []
        for delivery in deliveries:
            partition = self._partitions[delivery.partition]
            if delivery.gap:
                desk.advance(desk.roster.rows_of(partition.name))
                self._note_gap(delivery)
            touched.append(
                desk.intake.take(partition.name, delivery.batch, now + nanos(self._ledger.policy.clock_skew))
            )
            partition.offset = delivery.offset
            if len(delivery.batch):
                partition.last_tick_at = now
        rows = touched[0] if len(touched) == 1 else np.unique(np.concatenate(touched))
        desk.book.sessions["arrived"][rows] = now
        desk.advance(rows)

    def _note_gap(self, delivery: Delivery) -> None:
        """Records are gone. The sessions on both sides of the gap are partial."""
        desk, name = self._desk, delivery.partition
        rows, sessions = desk.roster.rows_of(name), desk.book.sessions
        sessions["lost_records"][rows[sessions["day"][rows] != NO_DAY]] = 1
        sessions["seen_at_gap"][rows] = sessions["seen"][rows] + desk.book.queue_lengths(rows)
        desk.roster.seats["unsaved"][rows] = True
        ts = int(sessions["clock"][rows].max(initial=0)) or self._ledger.clock()
        offset = self._partitions[name].offset or 0
        message = (
            f"{name} lost records: {delivery.gap}. The bars that they belonged to are partial or missing"
        )
        log.error(message)
        self._ledger.changes.counts["gaps"] += 1
        self._ledger.changes.alerts.append(
            symbol_alert(
                "data_quality",
                WHOLE_FEED,
                ts // DAY,
                f"{name}@{offset}",
                ts,
                delivery.offset,
                offset,
                message,
            )
        )

    def _do_rounds(self, now: int) -> None:
        self._rounds_at = now
        ends = self._feed.ends()
        if ends is None:
            self._connected_at, self._targets = now, {}
        else:
            self._sweep(ends)
        self._refits.request(self._refits_due())
        everyone = {**self._peers, **self._partitions}.values()
        self._watch.check(now, max(partition.last_tick_at for partition in everyone))

    def _sweep(self, ends: Ends) -> None:
        ledger = self._ledger
        # Producers that were cut off too get the same time to resume as a quiet symbol does.
        calm = self._connected_at + nanos(ledger.policy.idle_close)
        quiet: list[Account] = []
        for name, partition in self._partitions.items():
            if name not in ends.offsets:
                continue
            position = partition.offset or 0
            partition.lag = max(0, ends.offsets[name] - position)
            # A busy partition never reaches its newest end, but it does reach the one of a moment ago.
            target = self._targets.setdefault(name, ends) if partition.lag else ends
            if position >= target.offsets[name]:
                self._targets.pop(name, None)
                partition.caught_up_at = target.asked_at
                if target.asked_at >= max(calm, self._swept_at[name] + _ROUNDS):
                    self._swept_at[name] = target.asked_at
                    quiet += sweep(self._desk, name, target.asked_at)
        swept = [at for at in self._swept_at.values() if at >= ends.asked_at - _PEERS_FRESH]
        if not swept:
            return
        everyone = {**self._peers, **self._partitions}
        fresh = ends.asked_at - _PEERS_FRESH - nanos(ledger.policy.checkpoint_interval)
        if self._keeps_house and all(
            name in everyone and everyone[name].caught_up_at >= fresh for name in ends.offsets
        ):
            # A symbol that has never had a tick could still be in any partition's backlog, until now.
            quiet += [account for account in ledger.accounts.values() if account.owner in (None, FILES)]
        watching_since = min(partition.first_taken_at for partition in everyone.values())
        mark_stale(self._desk, quiet, self._topic, min(swept), watching_since)

    def _refits_due(self) -> list[str]:
        accounts = (self._ledger.accounts[symbol] for symbol in self._ledger.due - self._refits.pending)
        return [
            account.symbol
            for account in accounts
            if (account.owner in self._epochs or (self._keeps_house and account.owner in (None, FILES)))
            and not self._refit_may_wait(account)
        ]

    def _refit_may_wait(self, account: Account) -> bool:
        ledger = self._ledger
        if not (ledger.policy.refit_delay and account.record and account.record.stage == "close"):
            return False
        session = ledger.calendar(account).session(account.last_day)
        due_at = session.close + nanos(ledger.policy.refit_delay) if session else 0
        return account.due == "refit" and account.traded_day == account.last_day and ledger.clock() < due_at
