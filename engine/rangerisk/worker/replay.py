"""Runs recorded ticks through the pipeline. A second run of an input resumes it, or skips it."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
import numpy as np

from rangerisk.arrays import Ints
from rangerisk.errors import InputError
from rangerisk.market.ticks import Reject, TickBatch
from rangerisk.stream.pipeline import Pipeline
from rangerisk.stream.rejects import keep, refuse_own
from rangerisk.stream.silence import Silences, replayed_alerts
from rangerisk.symbols.publish import carry_over
from rangerisk.symbols.refit import Pool, Refits
from rangerisk.symbols.state import FILES
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import NO_DAY, nanos
from rangerisk.worker.ports import LiveUpdate, Outlet

_ALL_DAYS = 2**30
_SAVING_SHARE = 10  # checkpoints take at most one part in so many of the time


class Input(NamedTuple):
    name: str
    key: str  # the same for the same content, read in the same way
    batches: Callable[[], Iterator[TickBatch]]


class _Progress(msgspec.Struct):
    ticks: int = 0
    rejects: int = 0
    done: bool = False
    symbols: set[str] = set()
    silences: Silences = msgspec.field(default_factory=Silences)


@dataclass
class Report:
    counts: Counter[str] = field(default_factory=Counter)
    symbols: set[str] = field(default_factory=set)
    skipped: set[str] = field(default_factory=set)  # inputs that had been replayed before
    unreadable: dict[str, str] = field(default_factory=dict)
    off_calendar: dict[str, str] = field(default_factory=dict)  # the first cause, by symbol


class Replay:
    """After a Conflict, make a new one with the same report."""

    def __init__(
        self, unit: UnitOfWork, pool: Pool, outlet: Outlet, report: Report, calendar: str | None = None
    ) -> None:
        self._unit, self._outlet, self._report = unit, outlet, report
        self._pipeline = Pipeline(
            unit, calendar, on_close=self._note_silences, on_calendar_fault=self._note_calendar_fault
        )
        self._refits = Refits(unit, pool)
        self._progress: dict[str, _Progress] = {}
        self._unsaved: set[str] = set()
        self._taken: set[str] = set()
        self._silences = Silences()
        self._save_at = unit.clock() + nanos(unit.policy.checkpoint_interval)

    def run(self, inputs: Sequence[Input], keep_open: bool = False) -> None:
        self._refits.run(self._unit.due)
        for source in inputs:
            self._take(source)
        named = set().union(*(progress.symbols for progress in self._progress.values()))
        self._report.symbols |= named
        for symbol in sorted(self._pipeline.backfill.waiting):
            self._pipeline.backfill.complete(self._unit.states[symbol])
        if not keep_open:
            self._sweep(named)
        self._catch_up()
        for key in self._taken:  # so that the same command, with the right calendar, reads them again
            if not self._progress[key].symbols.isdisjoint(self._report.off_calendar):
                self._progress[key] = _Progress()
                self._unsaved.add(key)
        self._commit()

    def _take(self, source: Input) -> None:
        if source.key not in self._progress:
            saved = self._unit.store.read_input(source.key)
            self._progress[source.key] = (
                msgspec.msgpack.decode(saved, type=_Progress) if saved else _Progress()
            )
        progress = self._progress[source.key]
        if progress.done:
            self._report.skipped.add(source.name)
            return
        self._taken.add(source.key)
        self._silences, pipeline = progress.silences, self._pipeline
        old_ticks, old_rejects = progress.ticks, progress.rejects
        for whole in self._readable(source):
            batch = whole.select(slice(old_ticks, None), whole.rejects[old_rejects:])
            old_ticks, old_rejects = max(0, old_ticks - len(whole)), max(0, old_rejects - len(whole.rejects))
            rows = pipeline.intake.take(FILES, batch)
            progress.ticks += len(batch)
            progress.rejects += len(batch.rejects)
            progress.symbols.update(pipeline.index.symbols[row] for row in rows.tolist())
            priced = {reject.symbol for reject in batch.rejects if reject.price is not None}
            progress.symbols.update(pipeline.index.rows.keys() & priced)
            self._unsaved.add(source.key)
            pipeline.advance(rows)
            self._catch_up()
            if self._unit.clock() >= self._save_at:
                self._commit()
        progress.done = source.name not in self._report.unreadable
        self._unsaved.add(source.key)

    def _readable(self, source: Input) -> Iterator[TickBatch]:
        try:
            yield from source.batches()
        except InputError as error:
            self._report.unreadable[source.name] = str(error)
            keep(self._unit, [Reject("unreadable_file", str(error), origin=source.name)])

    def _catch_up(self) -> None:
        while self._unit.due or self._pipeline.parked:
            self._pipeline.refitted(self._refits.run(self._unit.due))

    def _sweep(self, named: set[str]) -> None:
        unit, pipeline = self._unit, self._pipeline
        states = [state for symbol in sorted(named) if (state := unit.states[symbol]).owner == FILES]
        pipeline.intake.admit(FILES, [state for state in states if state.symbol not in pipeline.index.rows])
        self._silences = Silences()
        rows = np.array([pipeline.index.rows[state.symbol] for state in states], np.int64)
        while len(rows):
            pipeline.flush(rows, _ALL_DAYS)
            self._catch_up()
            rows = rows[pipeline.table.queue_lengths(rows) > 0]
            for row in rows.tolist():  # a lone stamp far beyond everything else
                first = pipeline.table.queued(row).select(slice(1))
                refuse_own(unit, "future", pipeline.index.symbols[row], first.ts, first.price)
                pipeline.table.drop_first(row)
        traded: dict[str, int] = {}
        for state in states:
            traded[state.calendar] = max(traded.get(state.calendar, NO_DAY), state.traded_day)
        carry_over(unit, [(state, traded[state.calendar]) for state in states])
        unit.alert(*replayed_alerts([self._silences, *(part.silences for part in self._progress.values())]))

    def _note_silences(self, rows: Ints) -> None:
        self._silences.note(self._pipeline.index, rows)

    def _note_calendar_fault(self, symbol: str, cause: str) -> None:
        self._report.off_calendar.setdefault(symbol, cause)

    def _commit(self) -> None:
        unit, pipeline, started = self._unit, self._pipeline, self._unit.clock()
        for key in self._unsaved:
            unit.save_input(key, msgspec.msgpack.encode(self._progress[key]))
        self._unsaved = set()
        pipeline.refresh_lives()
        receipt = pipeline.commit()
        self._report.counts.update(receipt.counts)
        self._report.counts.update(f"alert:{alert.kind}" for alert in receipt.alerts)
        self._outlet.show(
            {symbol: LiveUpdate(FILES, 0, data) for symbol, data in pipeline.take_lives().items()}, {}
        )
        self._outlet.wake()
        took = unit.clock() - started
        self._save_at = started + max(nanos(unit.policy.checkpoint_interval), _SAVING_SHARE * took)
