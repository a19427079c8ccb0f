"""Runs recorded ticks through the desk. Each input is taken once: a second run resumes it, or skips it."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
import numpy as np

from rangerisk.arrays import Ints
from rangerisk.errors import InputError
from rangerisk.market.bars import NO_DAY
from rangerisk.market.ticks import Reject, TickBatch
from rangerisk.stream.pipeline import Desk
from rangerisk.stream.rejects import keep, refuse_own
from rangerisk.stream.silence import Silences, replayed_alerts
from rangerisk.symbols.publish import carry_over
from rangerisk.symbols.refit import Pool, Refits
from rangerisk.symbols.state import FILES
from rangerisk.symbols.unit_of_work import Ledger
from rangerisk.times import nanos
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


class Replay:
    """After a Conflict, make a new one with the same report."""

    def __init__(
        self, ledger: Ledger, pool: Pool, outlet: Outlet, report: Report, calendar: str | None = None
    ) -> None:
        self._ledger, self._outlet, self._report = ledger, outlet, report
        self._desk = Desk(ledger, calendar, on_close=self._note_silences)
        self._refits = Refits(ledger, pool)
        self._progress: dict[str, _Progress] = {}
        self._unsaved: set[str] = set()
        self._silences = Silences()
        self._save_at = ledger.clock() + nanos(ledger.policy.checkpoint_interval)

    def run(self, inputs: Sequence[Input], keep_open: bool = False) -> None:
        self._refits.run(self._ledger.due)
        for source in inputs:
            self._take(source)
        named = set().union(*(progress.symbols for progress in self._progress.values()))
        self._report.symbols |= named
        for symbol in sorted(self._desk.backfill.waiting):
            self._desk.backfill.complete(self._ledger.accounts[symbol])
        if not keep_open:
            self._sweep(named)
        self._catch_up()
        self._commit()

    def _take(self, source: Input) -> None:
        if source.key not in self._progress:
            saved = self._ledger.store.read_input(source.key)
            self._progress[source.key] = (
                msgspec.msgpack.decode(saved, type=_Progress) if saved else _Progress()
            )
        progress = self._progress[source.key]
        if progress.done:
            self._report.skipped.add(source.name)
            return
        self._silences, desk = progress.silences, self._desk
        old_ticks, old_rejects = progress.ticks, progress.rejects
        for whole in self._readable(source):
            rest = slice(old_ticks, None)
            batch = TickBatch(whole.names, whole.symbol[rest], whole.ts[rest], whole.price[rest])
            batch.rejects = whole.rejects[old_rejects:]
            old_ticks, old_rejects = max(0, old_ticks - len(whole)), max(0, old_rejects - len(whole.rejects))
            rows = desk.intake.take(FILES, batch)
            progress.ticks += len(batch)
            progress.rejects += len(batch.rejects)
            progress.symbols.update(desk.roster.symbols[row] for row in rows.tolist())
            self._unsaved.add(source.key)
            desk.advance(rows)
            self._catch_up()
            if self._ledger.clock() >= self._save_at:
                self._commit()
        progress.done = source.name not in self._report.unreadable
        self._unsaved.add(source.key)

    def _readable(self, source: Input) -> Iterator[TickBatch]:
        try:
            yield from source.batches()
        except InputError as error:
            self._report.unreadable[source.name] = str(error)
            keep(self._ledger.changes, [Reject("unreadable_file", str(error), origin=source.name)])

    def _catch_up(self) -> None:
        while self._ledger.due or self._desk.parked:
            self._desk.refitted(self._refits.run(self._ledger.due))

    def _sweep(self, named: set[str]) -> None:
        ledger, desk = self._ledger, self._desk
        accounts = [
            account for symbol in sorted(named) if (account := ledger.accounts[symbol]).owner == FILES
        ]
        desk.intake.admit(FILES, [account for account in accounts if account.symbol not in desk.roster.rows])
        self._silences = Silences()
        rows = np.array([desk.roster.rows[account.symbol] for account in accounts], np.int64)
        while len(rows):
            desk.flush(rows, _ALL_DAYS)
            self._catch_up()
            rows = rows[desk.book.queue_lengths(rows) > 0]
            for row in rows.tolist():  # a lone stamp far beyond everything else
                first = desk.book.queued(row)[:1]
                refuse_own(ledger.changes, "future", desk.roster.symbols[row], first["ts"], first["price"])
                desk.book.drop_first(row)
                desk.roster.seats["unsaved"][row] = True
        traded: dict[str, int] = {}
        for account in accounts:
            traded[account.calendar] = max(traded.get(account.calendar, NO_DAY), account.traded_day)
        carry_over(ledger, [(account, traded[account.calendar]) for account in accounts])
        ledger.changes.alerts += replayed_alerts(
            [self._silences, *(part.silences for part in self._progress.values())]
        )

    def _note_silences(self, rows: Ints) -> None:
        self._silences.note(self._desk.roster, rows)

    def _commit(self) -> None:
        ledger, desk, started = self._ledger, self._desk, self._ledger.clock()
        changes = ledger.changes
        changes.inputs = {key: msgspec.msgpack.encode(self._progress[key]) for key in self._unsaved}
        self._unsaved = set()
        desk.refresh_lives()
        receipt = desk.commit()
        self._report.counts.update(changes.counts)
        self._report.counts.update(f"alert:{alert.kind}" for alert in receipt.alerts)
        self._outlet.show(
            {symbol: LiveUpdate(FILES, 0, data) for symbol, data in desk.unshown_lives.items()}, {}
        )
        desk.unshown_lives = {}
        self._outlet.wake()
        took = ledger.clock() - started
        self._save_at = started + max(nanos(ledger.policy.checkpoint_interval), _SAVING_SHARE * took)
