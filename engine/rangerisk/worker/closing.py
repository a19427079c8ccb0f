"""Follows how far a worker's partitions have been read, and sweeps those that have caught up."""

import logging
from collections.abc import Mapping

from rangerisk.alerts.data_quality import compacted_topic
from rangerisk.stream.pipeline import Pipeline
from rangerisk.symbols.state import FILES
from rangerisk.symbols.store import Partition
from rangerisk.times import DAY, NO_DAY, SECOND, nanos
from rangerisk.worker.pace import Pace
from rangerisk.worker.ports import Ends
from rangerisk.worker.sweep import NEVER, Sweep, first_close_due, mark_stale

log = logging.getLogger(__name__)

_SWEEP_EVERY = SECOND // 5
_PEERS_FRESH = 10 * SECOND
_BACKLOG = 2 * SECOND  # a partition that was last caught up longer ago than this has one
_PARTS_A_COMMIT = 2
_SYMBOLS_FOR_A_PART = 10_000  # a larger market's commits cost more, so each takes more parts
_SHARE = 20  # looking for work takes at most one part in so many of the time


class Closing:
    def __init__(self, pipeline: Pipeline, topic: str, partitions: Mapping[str, Partition], now: int) -> None:
        self._pipeline, self._topic, self._partitions = pipeline, topic, partitions
        self._targets: dict[str, Ends] = {}  # the end offsets that each partition has yet to reach
        self._connected_at = now
        self._unreached_at: dict[str, int] = {}  # when each partition last had no leader that answered
        self._looked_at, self._swept_at = dict.fromkeys(partitions, 0), dict.fromkeys(partitions, 0)
        self._due_at = dict.fromkeys(partitions, NEVER)  # when a look should find a session to close
        self._sweeps: dict[str, Sweep] = {}  # by partition, until their records are stored
        self._looking, self._planning_took = Pace(), 0
        self._warned_day = NO_DAY
        self._parts_swept = 0  # since the last checkpoint began
        self.has_backlog = False
        self.is_closing = False  # the last call to `follow` worked on sessions that have ended

    @property
    def under_way(self) -> bool:
        return bool(self._sweeps) or self.is_closing

    @property
    def records_wait(self) -> bool:
        """Whether the close has made some that the store lacks."""
        return self.is_closing and self._parts_swept > 0 and self._pipeline.unit.has_records

    def note_checkpoint(self) -> None:
        self._parts_swept = 0

    def time_to_close(self, now: int) -> int:
        """Until one falls due. It is zero for a moment after that, while newer ends are all that it lacks."""
        waits = (due - now for due in self._due_at.values() if due + _SWEEP_EVERY > now)
        return max(min(waits, default=NEVER), 0)

    def follow(self, ends: Ends | None, peers: Mapping[str, Partition]) -> None:
        """Do a little: sweep until there are records to publish, or see whether more sweeps are due."""
        unit = self._pipeline.unit
        if ends is None:
            self._connected_at, self._targets = unit.clock(), {}
        self.is_closing &= bool(self._sweeps)
        if ends and all(sweep.is_done for sweep in self._sweeps.values()):
            self._unreached_at.update(dict.fromkeys(ends.unreached, unit.clock()))
            self._warn_of_compaction(ends)
            self._plan(ends)
        while self._sweep_a_part(only_small=self.records_wait):
            pass
        if self._sweeps and not self.records_wait:
            started, sweeps, self._sweeps = unit.clock(), list(self._sweeps.values()), {}
            if ends:
                self._mark_stale(sweeps, ends, {**peers, **self._partitions})
                self._looking.ran(started - self._planning_took, unit.clock())

    def sweep_ahead(self) -> bool:
        """For the next commit, which stays small so that Redis takes each while the next is written."""
        most = max(_PARTS_A_COMMIT, len(self._pipeline.index.rows) // _SYMBOLS_FOR_A_PART)
        return self._parts_swept < most and self._sweep_a_part()

    def _sweep_a_part(self, only_small: bool = False) -> bool:
        """False if none is left."""
        sweep = next((sweep for sweep in self._sweeps.values() if not sweep.is_done), None)
        if sweep is None or (only_small and not sweep.next_is_small):
            return False
        sweep.step()
        self._parts_swept += 1
        return True

    def _warn_of_compaction(self, ends: Ends) -> None:
        if ends.compacted and ends.asked_at // DAY != self._warned_day:
            self._warned_day, alert = ends.asked_at // DAY, compacted_topic(self._topic, ends.asked_at)
            log.error("%s", alert.message)
            self._pipeline.unit.alert(alert)

    def _plan(self, ends: Ends) -> None:
        unit = self._pipeline.unit
        started = unit.clock()
        may_sweep = self._looking.is_due(started, 0, _SHARE)
        for name, partition in self._partitions.items():
            if name not in ends.offsets:
                continue
            # Producers that were cut off too get the same time to resume as a quiet symbol does.
            calm = max(self._connected_at, self._unreached_at.get(name, 0)) + nanos(unit.policy.idle_close)
            position = partition.offset or 0
            partition.lag = max(0, ends.offsets[name] - position)
            # A busy partition never reaches its newest end, but it does reach the one of a moment ago.
            target = self._targets.setdefault(name, ends) if partition.lag else ends
            if position >= target.offsets[name]:
                self._targets.pop(name, None)
                partition.caught_up_at = target.asked_at
                if target.asked_at >= max(
                    calm, min(self._looked_at[name] + _SWEEP_EVERY, self._due_at[name])
                ):
                    self._look(name, target.asked_at)
                if self._looked_at[name] == target.asked_at > self._swept_at[name] and (
                    may_sweep or self.is_closing
                ):
                    self._swept_at[name] = target.asked_at
                    self._sweeps[name] = Sweep(self._pipeline, name, target.asked_at)
        self.has_backlog = any(
            p.lag and p.caught_up_at < started - _BACKLOG for p in self._partitions.values()
        )
        self._planning_took = unit.clock() - started

    def _look(self, name: str, caught_up_at: int) -> None:
        due = first_close_due(self._pipeline, name)
        self.is_closing |= due <= caught_up_at
        self._looked_at[name] = caught_up_at
        # Symbols may fall quiet one by one, and each sweep that closes any costs a checkpoint.
        self._due_at[name] = due if due > caught_up_at else caught_up_at + _SWEEP_EVERY

    def _mark_stale(self, sweeps: list[Sweep], ends: Ends, everyone: Mapping[str, Partition]) -> None:
        unit = self._pipeline.unit
        swept = [at for at in self._swept_at.values() if at >= ends.asked_at - _PEERS_FRESH]
        if not swept:
            return
        # A partition that has only reached an old end may still have these symbols' ticks.
        quiet = [state for sweep in sweeps if sweep.caught_up_at >= min(swept) for state in sweep.idle()]
        fresh = ends.asked_at - _PEERS_FRESH - nanos(unit.policy.checkpoint_interval)
        # The first partition's holder looks after the symbols that have no partition.
        if f"{self._topic}:0" in self._partitions and all(
            name in everyone and everyone[name].caught_up_at >= fresh
            for name in (*ends.offsets, *ends.unreached)
        ):
            # A symbol that has never had a tick could still be in any partition's backlog, until now.
            quiet += [state for state in unit.states.values() if state.owner in (None, FILES)]
        watching_since = min(partition.first_taken_at for partition in everyone.values())
        mark_stale(self._pipeline, quiet, self._topic, min(swept), watching_since)
