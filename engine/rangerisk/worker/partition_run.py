"""A worker's time on one set of partitions: from loading their checkpoints to the first failed write."""

import logging
from collections import deque
from collections.abc import Mapping

import numpy as np

from rangerisk.alerts.data_quality import lost_records
from rangerisk.alerts.unreadable_feed import unreadable_feed
from rangerisk.arrays import Ints
from rangerisk.errors import Fenced
from rangerisk.grouping import grouped
from rangerisk.market.ticks import TickBatch
from rangerisk.stream.intake import topic_of
from rangerisk.stream.pipeline import Pipeline
from rangerisk.stream.silence import FeedWatch
from rangerisk.symbols.refit import Pool, Refits
from rangerisk.symbols.state import FILES, SymbolState
from rangerisk.symbols.store import Partition
from rangerisk.symbols.unit_of_work import ConflictAfterCommit, Meanwhile, UnitOfWork
from rangerisk.times import NO_DAY, SECOND, nanos
from rangerisk.worker.closing import Closing
from rangerisk.worker.health import Health
from rangerisk.worker.pace import Pace
from rangerisk.worker.ports import OUTAGE, Assignment, Delivery, Feed, LiveUpdate, Outlet
from rangerisk.worker.preparing import Preparing
from rangerisk.worker.readability import Readability

log = logging.getLogger(__name__)

_POLL, _SHORTEST_POLL = 0.05, 0.003  # seconds
_REFIT_WAIT = 0.005
_MOST_WAITING = 250_000  # ticks queued behind refits; past this, polling waits too
_LONG_CHORE = SECOND // 500
_UPKEEP_EVERY = SECOND // 4
_LIVE_EVERY = SECOND
_LIVES_AT_ONCE = 1000  # more symbols than this take turns, so that no alert waits behind them all
# Checkpoints, live records and upkeep each take at most one part in so many of the time.
_ROUTINE_SHARE, _URGENT_SHARE = 10, 3


class PartitionRun:
    def __init__(
        self,
        unit: UnitOfWork,
        feed: Feed,
        outlet: Outlet,
        pool: Pool,
        health: Health,
        assignment: Assignment,
        epochs: Mapping[str, int],
    ) -> None:
        self._unit, self._feed, self._outlet, self._health = unit, feed, outlet, health
        self._epochs, self._topic = epochs, topic_of(assignment.partitions[0])
        # The first partition's holder looks after the symbols that have no partition.
        self._holds_first = f"{self._topic}:0" in epochs
        self._pipeline = pipeline = Pipeline(unit, refit_may_wait=self._refit_may_wait)
        self._refits, self._writer = Refits(unit, pool), pool.writer or pool.executor
        self._peers = self._read_partitions()
        self._partitions = {name: self._peers[name] for name in epochs}
        if any(partition.epoch != epochs[name] for name, partition in self._partitions.items()):
            raise Fenced("another worker has taken this one's partitions")

        by_owner = grouped(unit.states.values(), lambda state: state.owner)
        for name, partition in self._partitions.items():
            pipeline.admit(name, by_owner.get(name, []))
            if (
                partition.offset is not None
                and assignment.topic_id
                and partition.topic_id not in (None, assignment.topic_id)
            ):
                self._note_gap(Delivery(name, TickBatch.empty(), 0, "the topic was deleted and made again"))
                partition.offset = None
            partition.topic_id = assignment.topic_id or partition.topic_id
        pipeline.advance(pipeline.index.rows_of())
        feed.seek({name: partition.offset for name, partition in self._partitions.items()})

        now = unit.clock()
        self._watch, self._readability = FeedWatch(pipeline.index, now), Readability()
        self._closing = Closing(pipeline, self._topic, self._partitions, now)
        self._preparing = Preparing(pipeline)
        self._saving, self._showing, self._upkeeping, self._alerting = Pace(now), Pace(), Pace(), Pace()
        self._chores = deque([self._upkeep, self._draft, self._refit, self._save_if_due, self._show_if_due])
        self._has_ticks = False  # from the last poll
        health.holds(unit.states, self._partitions)

    def step(self) -> None:
        unit, closing = self._unit, self._closing
        is_full = self._refits.pending and self._pipeline.table.waiting > _MOST_WAITING
        if deliveries := [] if is_full else self._poll():
            self._take(deliveries, unit.clock())
        self._has_ticks = bool(deliveries)
        self._send_alerts()
        closing.follow(self._feed.ends(), self._peers)
        if closing.records_wait:
            self.checkpoint(Meanwhile(self._writer, closing.sweep_ahead))
        # While ticks flow, a long chore is followed by a poll, and the others have their turn after that.
        started = unit.clock()
        for _ in range(len(self._chores)):
            self._chores.rotate(-1)
            self._chores[-1](unit.clock())
            if deliveries and unit.clock() - started > _LONG_CHORE:
                break

    def drain(self) -> None:
        """Finish the refits under way, and store everything."""
        pipeline = self._pipeline
        while wanted := pipeline.parked | self._refits.pending | set(self._refits_due()):
            pipeline.refitted(self._refits.run(wanted))
        self.show()
        self.checkpoint()

    def checkpoint(self, meanwhile: Meanwhile | None = None) -> None:
        unit, started = self._unit, self._unit.clock()
        for partition in self._partitions.values():
            unit.save_partition(partition, started)
        self._closing.note_checkpoint()
        try:
            receipt = self._pipeline.commit(self._epochs, meanwhile)
        except ConflictAfterCommit as conflict:
            self._outlet.wake()
            self._health.committed(conflict.receipt, unit.clock(), unit.clock() - started)
            raise
        for partition in self._partitions.values():
            partition.saved_at = started
        self._outlet.wake()
        self._feed.commit({p.name: p.offset for p in self._partitions.values() if p.offset is not None})
        self._peers = self._read_partitions()
        self._saving.ran(started, now := unit.clock())
        self._health.committed(receipt, now, now - started)

    def show(self, share: float = 1.0) -> None:
        pipeline, index, started = self._pipeline, self._pipeline.index, self._unit.clock()
        pipeline.refresh_lives(share)
        lives = pipeline.take_lives()
        owners = [index.owner_of(index.rows[symbol]) for symbol in lives]
        updates = map(LiveUpdate, owners, map(self._epochs.__getitem__, owners), lives.values())
        self._outlet.show(dict(zip(lives, updates, strict=True)), self._epochs)
        self._showing.ran(started, self._unit.clock(), share)

    def _poll(self) -> list[Delivery]:
        wait = self._closing.time_to_close(self._unit.clock()) / SECOND
        if not wait:
            self._feed.refresh_ends()
        busy = self._refits.pending or self._closing.under_way or self._may_draft
        return self._feed.poll(0 if busy else min(max(wait, _SHORTEST_POLL), _POLL))

    def _read_partitions(self) -> dict[str, Partition]:
        return {p.name: p for p in self._unit.store.read_partitions() if topic_of(p.name) == self._topic}

    def _send_alerts(self) -> None:
        unit, started = self._unit, self._unit.clock()
        if unit.has_alerts and self._alerting.is_due(started, 0, 1, self._closing.has_backlog):
            self._health.alerted(unit.commit_alerts(self._partitions.values()))
            self._outlet.wake()
            self._alerting.ran(started, unit.clock())

    @property
    def _may_draft(self) -> bool:
        closing = self._closing
        return self._preparing.has_drafts_to_make and not (closing.is_closing or closing.has_backlog)

    def _draft(self, _: int) -> None:
        if self._may_draft:
            self._preparing.draft_some()

    def _refit(self, _: int) -> None:
        pipeline, refits = self._pipeline, self._refits
        refits.request(pipeline.parked)
        if refits.pending:
            is_busy = self._has_ticks or self._closing.is_closing
            pipeline.refitted(refits.step(0 if is_busy else _REFIT_WAIT))

    def _save_if_due(self, now: int) -> None:
        unit, closing, interval = self._unit, self._closing, nanos(self._unit.policy.checkpoint_interval)
        if closing.records_wait:  # the next step does it, beside the next part
            return
        is_urgent = unit.has_records and self._saving.is_due(now, 0, _URGENT_SHARE)
        if is_urgent or self._saving.is_due(now, interval, _ROUTINE_SHARE, closing.has_backlog):
            self.checkpoint()
        else:
            self._send_alerts()

    def _show_if_due(self, now: int) -> None:
        due = self._showing.progress(now, _LIVE_EVERY, _ROUTINE_SHARE, self._closing.has_backlog)
        is_enough = due == 1 or due * len(self._pipeline.index.rows) >= _LIVES_AT_ONCE
        if is_enough and not self._closing.is_closing:
            self.show(due)

    def _take(self, deliveries: list[Delivery], now: int) -> None:
        pipeline, touched = self._pipeline, []
        for delivery in deliveries:
            partition = self._partitions[delivery.partition]
            if delivery.gap:
                pipeline.advance(pipeline.index.rows_of(partition.name))
                self._note_gap(delivery)
            outages = [reject for reject in delivery.batch.rejects if reject.reason == OUTAGE]
            if outages:
                delivery.batch.rejects = [own for own in delivery.batch.rejects if own.reason != OUTAGE]
            self._readability.note(delivery.batch, now)
            touched.append(
                pipeline.intake.take(
                    partition.name, delivery.batch, now + nanos(self._unit.policy.clock_skew)
                )
            )
            for outage in outages:
                pipeline.advance(pipeline.index.rows_of(partition.name))
                self._note_gap(delivery._replace(gap=outage.detail, resumed_at=outage.ts))
            partition.offset = delivery.offset
            if len(delivery.batch):
                partition.last_tick_at = now
        rows = touched[0] if len(touched) == 1 else _union(touched)
        pipeline.table.note_arrival(rows, now)
        pipeline.advance(rows)

    def _note_gap(self, delivery: Delivery) -> None:
        """Records are gone. The sessions on both sides of the gap are partial."""
        table, name = self._pipeline.table, delivery.partition
        rows = self._pipeline.index.rows_of(name)
        if (at := delivery.resumed_at) is not None:  # an outage that ends before the open costs it nothing
            calendars = [self._unit.calendar(state) for state in self._pipeline.index.states(rows)]
            opened = {own: own.after(own.last_finished(at).day).open < at for own in set(calendars)}
            exposed = np.array([opened[own] for own in calendars], np.bool_)
            table.note_lost_records(rows[exposed | (table.sessions["day"][rows] != NO_DAY)])
        else:
            table.note_lost_records(rows)
        ts = int(table.sessions["clock"][rows].max(initial=0)) or self._unit.clock()
        alert = lost_records(name, ts, self._partitions[name].offset or 0, delivery.offset, delivery.gap)
        log.error(alert.message)
        self._unit.count("gaps")
        self._unit.alert(alert)

    def _upkeep(self, now: int) -> None:
        closing = self._closing
        if closing.is_closing or not self._upkeeping.is_due(
            now, _UPKEEP_EVERY, _ROUTINE_SHARE, closing.has_backlog
        ):
            return
        self._judge_feed(now)
        if not closing.has_backlog:
            self._preparing.look(now)
        self._refits.request(self._refits_due())
        everyone = {**self._peers, **self._partitions}.values()
        self._watch.check(now, max(partition.last_tick_at for partition in everyone))
        self._upkeeping.ran(now, self._unit.clock())

    def _judge_feed(self, now: int) -> None:
        finding, fault = self._readability.finding(now), None
        if finding:
            alert = unreadable_feed(
                self._topic, now, finding.share, finding.sample.detail, finding.sample.raw
            )
            # Probes need no token, so the sample stays out of them.
            fault = f"most of the feed cannot be read ({finding.sample.reason}): see `rangerisk alerts`"
            if not self._health.unreadable:
                log.error("%s", alert.message)
                self._unit.alert(alert)
        self._health.feed_judged(fault)

    def _refits_due(self) -> list[str]:
        states = (self._unit.states[symbol] for symbol in self._unit.due - self._refits.pending)
        return [
            state.symbol
            for state in states
            if (state.owner in self._epochs or (self._holds_first and state.owner in (None, FILES)))
            and not self._refit_may_wait(state)
        ]

    def _refit_may_wait(self, state: SymbolState) -> bool:
        unit = self._unit
        if not (unit.policy.refit_delay and state.record and state.record.stage == "close"):
            return False
        session = unit.calendar(state).session(state.last_day)
        due_at = session.close + nanos(unit.policy.refit_delay) if session else 0
        return state.due == "refit" and state.traded_day == state.last_day and unit.clock() < due_at


def _union(parts: list[Ints]) -> Ints:
    """Several times faster than `np.unique`."""
    rows = np.sort(np.concatenate(parts))
    return rows[np.diff(rows, prepend=-1) > 0]
