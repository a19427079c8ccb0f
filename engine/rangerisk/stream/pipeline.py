"""The one path that ticks take, live or replayed: into the table, and through each open and close."""

from collections.abc import Callable, Iterable, Sequence
from itertools import compress

import numpy as np

from rangerisk.alerts.data_quality import missing_sessions
from rangerisk.arrays import Ints, Rows
from rangerisk.intraday.router import (
    NEEDS_CLOSE,
    NEEDS_CLOSED_BAR,
    NEEDS_CLOSED_DAY_REVIEW,
    NEEDS_HOURS_REVIEW,
    NEEDS_OPEN,
)
from rangerisk.market.bars import PARTIAL
from rangerisk.stream import closed_bars, nonpositive
from rangerisk.stream.backfill import Backfill
from rangerisk.stream.calendar_checks import CalendarChecks
from rangerisk.stream.events import report_events
from rangerisk.stream.finished import doubt_sessions, finished_bars
from rangerisk.stream.index import SymbolIndex
from rangerisk.stream.intake import Intake
from rangerisk.stream.live import live_records
from rangerisk.stream.rejects import count_outside
from rangerisk.stream.review import review_sessions
from rangerisk.symbols.close import prepare_closes
from rangerisk.symbols.drafts import Draft, close_by_drafts, draft_closes
from rangerisk.symbols.history import merge_bars
from rangerisk.symbols.live_rows import encode_lives
from rangerisk.symbols.publish import LONGEST_CARRY, carry_over
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.store import Receipt
from rangerisk.symbols.unit_of_work import ConflictAfterCommit, Meanwhile, UnitOfWork
from rangerisk.times import NO_DAY


class Pipeline:
    """A symbol whose refit is owed is parked at its next open or close until `refitted` names it.

    `refit_may_wait` lets a session open without that. `on_close` sees the rows of sessions as they end, and
    `on_calendar_fault` each symbol that does not trade by its calendar, with the cause.
    """

    def __init__(
        self,
        unit: UnitOfWork,
        calendar: str | None = None,
        refit_may_wait: Callable[[SymbolState], bool] = lambda _: False,
        on_close: Callable[[Ints], None] = lambda _: None,
        on_calendar_fault: Callable[[str, str], None] = lambda *_: None,
    ) -> None:
        self.unit = unit
        self.index = SymbolIndex(unit)
        self.table = self.index.table
        self.backfill = Backfill(unit)
        self.intake = Intake(self.index, self.backfill, calendar)
        self._calendars = CalendarChecks(self.index, on_calendar_fault)
        self.parked: set[str] = set()
        self.drafts: dict[str, Draft] = {}
        self._unshown_lives: dict[str, bytes] = {}
        self._newer_lives: list[tuple[list[str], Rows]] = []  # no close waits for these to become JSON
        self._newer_count = 0
        self._refit_may_wait, self._on_close = refit_may_wait, on_close

    def admit(self, owner: str, states: list[SymbolState]) -> None:
        """Take up the symbols where the store left them, their live records included."""
        self._encoded_lives().update(self.intake.admit(owner, states))

    def advance(self, rows: Ints) -> None:
        """Take the rows' queued ticks as far as they can go."""
        index, table = self.index, self.table
        if self.parked:
            rows = rows[[index.symbols[row] not in self.parked for row in rows.tolist()]]
        while len(rows):
            progress = table.advance(rows)
            self.unit.count("accepted", progress.accepted)
            count_outside(self.unit, progress.outside)
            if len(progress.events):
                report_events(index, self.backfill, progress.events)
            if not progress.needs.any():
                return
            served = []
            for need, serve in (
                (NEEDS_CLOSE, self._close),
                (NEEDS_OPEN, self._open),
                (NEEDS_CLOSED_DAY_REVIEW, self._calendars.review_closed_days),
                (NEEDS_HOURS_REVIEW, self._calendars.review_hours),
                (NEEDS_CLOSED_BAR, self._revisit),
            ):
                served.append(self._unless_parked(rows[progress.needs == need], need))
                if len(served[-1]):
                    serve(served[-1])
            rows = np.concatenate(served)

    def flush(self, rows: Ints, through: int) -> None:
        """No more ticks will come for days up to that one: close the rows' sessions."""
        self.table.expect_no_more(rows, through)
        self.advance(rows)
        for state in self.index.states(rows[self.table.queue_lengths(rows) == 0]):
            # No close reviews a session that had no tick above zero.
            if state.nonpositive and state.open_day == NO_DAY:
                nonpositive.review(self.unit, state, through)

    def draft(self, rows: Ints) -> None:
        """Work out the rows' closes as they stand. Nothing changes until they do close."""
        sessions = self.table.sessions
        rows = rows[sessions["ticks"][rows] > 0]
        states = self.index.states(rows)
        prepare_closes(self.unit, states)  # for those whose drafts will not hold
        # Another symbol's bars may change before the close, and a state does not show that.
        trial = self.unit.trial(a for a in states if a.policy and not (a.policy.external or a.due))
        if not trial.states:
            return
        rows, states = rows[[a.symbol in trial.states for a in states]], list(trial.states.values())
        bars = finished_bars(trial, states, sessions, rows)
        review_sessions(trial, states, sessions, rows, bars)
        plain = (np.array([a.last_day for a in states]) < bars["day"]) & (bars["flags"] & PARTIAL == 0)
        if states := list(compress(states, plain.tolist())):
            self.drafts.update(draft_closes(trial, states, bars[plain]))

    def refitted(self, states: Sequence[SymbolState]) -> None:
        """Put new records to work, and let the symbols that waited for them go on."""
        self.index.follow(states)
        ready = sorted(self.parked - self.unit.due)
        self.parked.difference_update(ready)
        self.advance(np.array([self.index.rows[symbol] for symbol in ready], np.int64))

    def refresh_lives(self, share: float = 1.0) -> None:
        """Make the live records of that share of the rows, carrying on from the last call."""
        self._note_lives(self.table.take_unshown(share), closed=False)

    def take_lives(self) -> dict[str, bytes]:
        """The live records made since the last call."""
        lives, self._unshown_lives = self._encoded_lives(), {}
        return lives

    def commit(self, fenced: Iterable[str] = (), meanwhile: Meanwhile | None = None) -> Receipt:
        """Store all changes with their rows, and take in what others have changed."""
        index = self.index
        index.save(fenced)
        receipt = self.unit.commit(meanwhile)
        for state in receipt.changed:
            if state.symbol in index.rows and state.owner != index.owner_of(index.rows[state.symbol]):
                if self.table.is_unsaved(index.rows[state.symbol]):  # its new owner does that work again
                    raise ConflictAfterCommit(state.symbol, receipt)
                index.release(state.symbol)
                self.parked.discard(state.symbol)
                self._encoded_lives().pop(state.symbol, None)
                self.backfill.forget(state.symbol)
        if receipt.changed:
            self.refitted(receipt.changed)
        return receipt

    def _note_lives(self, rows: Ints, closed: bool) -> None:
        self._newer_lives.append(live_records(self.index, rows, closed))
        self._newer_count += len(rows) + 1
        if self._newer_count > 3 * len(self.index.rows):  # a replay may close many days between two takes
            self._encoded_lives()

    def _encoded_lives(self) -> dict[str, bytes]:
        for symbols, lives in self._newer_lives:
            self._unshown_lives.update(encode_lives(symbols, lives))
        self._newer_lives, self._newer_count = [], 0
        return self._unshown_lives

    def _unless_parked(self, rows: Ints, need: int) -> Ints:
        ready = []
        for row, state in zip(rows.tolist(), self.index.states(rows), strict=True):
            if state.backfill_days and need in (NEEDS_OPEN, NEEDS_CLOSE):
                self.backfill.complete(state)
            if state.due and not (need != NEEDS_CLOSE and self._refit_may_wait(state)):
                self.parked.add(state.symbol)
            else:
                ready.append(row)
        return np.array(ready, np.int64)

    def _revisit(self, rows: Ints) -> None:
        for row in rows.tolist():
            closed_bars.take_first(self.index, self.backfill, row)

    def _open(self, rows: Ints) -> None:
        unit, table = self.unit, self.table
        opened, hours, states = [], [], []
        stamps, days = table.first_queued(rows)
        for row, state, ts, day in zip(
            rows.tolist(), self.index.states(rows), stamps.tolist(), days.tolist(), strict=True
        ):
            session = unit.calendar(state).session(day)
            if session is None:  # the symbol has changed calendar since the tick was queued
                table.drop_first(row)
                count_outside(unit, 1)
                continue
            opened.append(row)
            hours.append(session)
            states.append(state)
            unit.set_open_day(state, day)
            self._check_continuity(state, day, ts)
        if opened:
            carry_over(unit, [(state, state.open_day - 1) for state in states])
            sigmas = np.array([state.sigma or unit.policy.screen.default_volatility for state in states])
            table.begin(np.array(opened), hours, [unit.calendar(state).auction for state in states], sigmas)
            self.index.set_limits(np.array(opened))

    def _check_continuity(self, state: SymbolState, day: int, ts: int) -> None:
        if state.bar_count and day - state.last_day > LONGEST_CARRY:
            missed = len(self.unit.calendar(state).sessions_between(state.last_day + 1, day - 1))
            if missed > LONGEST_CARRY:
                self.unit.alert(
                    missing_sessions(state.symbol, day, ts, state.last_day, missed, LONGEST_CARRY)
                )

    def _close(self, all_rows: Ints) -> None:
        unit, table = self.unit, self.table
        rows = all_rows[table.sessions["ticks"][all_rows] > 0]
        if len(rows):
            self._note_lives(rows, closed=True)
            self._on_close(rows)
            states = self.index.states(rows)
            bars = finished_bars(unit, states, table.sessions, rows)
            review_sessions(unit, states, table.sessions, rows, bars)
            self._calendars.review_sessions(states, rows, bars)
            doubt_sessions(unit, states, table, rows)
            # Official bars may have been imported while the session was open.
            newest = np.array([state.last_day for state in states]) < bars["day"]
            for index in np.flatnonzero(~newest).tolist():
                merge_bars(unit, states[index], bars[index : index + 1])
            partial = np.flatnonzero(newest & (bars["flags"] & PARTIAL != 0))
            for index, saved in zip(partial.tolist(), table.save(rows[partial]), strict=True):
                self.backfill.remember(states[index], int(bars["day"][index]), saved)
            close_by_drafts(unit, list(compress(states, newest.tolist())), bars[newest], self.drafts)
            unit.count("closes", len(rows))
        everyone = self.index.states(all_rows)
        for state in everyone:
            unit.set_open_day(state, NO_DAY)
        table.finish(all_rows)
        self.index.follow(everyone)
