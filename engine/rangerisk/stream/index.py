"""Which symbol has which row of the table, for which partition; and how rows are saved and restored."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count

import numpy as np

from rangerisk.arrays import Floats, Ints
from rangerisk.intraday.profile import expected_rates, session_minutes
from rangerisk.intraday.queue import Ticks, count_packed
from rangerisk.intraday.table import SessionTable
from rangerisk.market.timetable import Timetable
from rangerisk.spec import ModelSpec
from rangerisk.stream.checkpoints import Checkpoints
from rangerisk.symbols.judge import limits_for
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.store import SavedSession
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import NO_DAY

_ROW = np.dtype(
    [
        ("calendar", "i8"),  # its number in the timetable
        # From the record that judges the open session, for its live records. NaN where there is none.
        ("reference", "f8"),
        ("var", "f8"),
        ("var_short", "f8"),
        ("spec", "i8"),  # the forecast's, with its outside series, as a number that equal ones share
    ],
    align=True,
)
_UNJUDGED = (math.nan, math.nan, math.nan, -1)


class SymbolIndex:
    def __init__(self, unit: UnitOfWork) -> None:
        self.unit = unit
        self.table = SessionTable(unit.policy, len(unit.states))
        self.timetable = Timetable()
        self.rows: dict[str, int] = {}
        self.symbols: dict[int, str] = {}
        self.owned: dict[str, dict[str, int]] = defaultdict(dict)  # each owner's rows, by symbol
        self._details = np.zeros(0, _ROW)
        self._owners: dict[int, str] = {}
        self._specs: dict[tuple[ModelSpec, str | None], int] = defaultdict(count().__next__)
        self._rows_of: dict[str | None, Ints] = {}
        self.checkpoints = Checkpoints(self.table, self.symbols, self._owners)

    def states(self, rows: Ints) -> list[SymbolState]:
        states, symbols = self.unit.states, self.symbols
        return [states[symbols[row]] for row in rows.tolist()]

    def rows_of(self, owner: str | None = None) -> Ints:
        """The owner's rows, or all. Do not change the array."""
        if owner not in self._rows_of:
            rows = self.rows if owner is None else self.owned[owner]
            self._rows_of[owner] = np.fromiter(rows.values(), np.int64, len(rows))
        return self._rows_of[owner]

    def owner_of(self, row: int) -> str:
        return self._owners[row]

    def calendar_numbers(self, rows: Ints) -> Ints:
        return self._details["calendar"][rows]

    def judging(self, rows: Ints) -> tuple[Floats, Floats, Floats, Ints]:
        """The reference price, long and short VaR and spec number of the records that judge these rows."""
        own = self._details[rows]
        return own["reference"], own["var"], own["var_short"], own["spec"]

    def calendar_number(self, state: SymbolState) -> int:
        return self.timetable.number(self.unit.calendar(state))

    def assign(self, owner: str, states: Sequence[SymbolState]) -> dict[str, bytes]:
        """Give the symbols rows under the owner, as the store left them. Gives their last live records."""
        unit, table = self.unit, self.table
        absent = [state for state in states if state.symbol not in self.rows]
        saved = {
            kept.symbol: kept for kept in unit.store.read_sessions([a.symbol for a in absent if a.owner])
        }
        rows = table.add(len(absent))
        self._details = np.concatenate(
            [self._details, np.zeros(len(table.sessions) - len(self._details), _ROW)]
        )
        self._details[rows] = 0, *_UNJUDGED
        for state, row in zip(absent, rows.tolist(), strict=True):
            self.rows[state.symbol], self.symbols[row] = row, state.symbol
            if kept := saved.get(state.symbol):
                table.restore(row, kept.state, kept.trades)
                if kept.owner != owner:
                    unit.adopt(kept)
        self.checkpoints.loaded(owner, {self.rows[kept.symbol]: kept for kept in saved.values()})
        self._rows_of, owned, moved = {}, self.owned[owner], []
        for state in states:
            row = self.rows[state.symbol]
            if row in self._owners:
                del self.owned[self._owners[row]][state.symbol]
            owned[state.symbol], self._owners[row] = row, owner
            if state.owner != owner:
                unit.set_owner(state, owner)
                moved.append(row)
        self.checkpoints.moved(moved)
        self.follow(absent)
        self._requeue([kept for kept in saved.values() if kept.queue])
        return {kept.symbol: kept.live for kept in saved.values() if kept.live}

    def release(self, symbol: str) -> None:
        row = self.rows.pop(symbol)
        del self.symbols[row], self.owned[self._owners.pop(row)][symbol]
        self._details[row] = 0, *_UNJUDGED
        self.table.remove(row)
        self.checkpoints.released(row)
        self._rows_of = {}

    def follow(self, states: Sequence[SymbolState]) -> None:
        """Bring the rows of these symbols into line with their calendars, last bars and records."""
        unit, sessions = self.unit, self.table.sessions
        known = [state for state in states if state.symbol in self.rows]
        rows = np.array([self.rows[state.symbol] for state in known], np.int64)
        calendars = {name: unit.calendars.get(name) for name in dict.fromkeys(a.calendar for a in known)}
        numbers = {name: self.timetable.number(calendar) for name, calendar in calendars.items()}
        self._details["calendar"][rows] = [numbers[state.calendar] for state in known]
        next_days = [calendars[a.calendar].after(a.last_day).day if a.bar_count else NO_DAY for a in known]
        self.table.set_history(rows, [state.last_day for state in known], next_days)
        trading = rows[sessions["day"][rows] != NO_DAY]
        for row, state in zip(trading.tolist(), self.states(trading), strict=True):
            calendar = unit.calendar(state)
            hours = calendar.session(int(sessions["day"][row]))
            if hours and hours.open == sessions["start"][row]:  # the settings may have moved today's close
                self.table.move_bell(row, hours.close, calendar.auction)
        self.set_limits(trading)

    def set_limits(self, rows: Ints) -> None:
        """Set open sessions' price limits and expected variance from their records."""
        if not len(rows):
            return
        unit, sessions, states = self.unit, self.table.sessions, self.states(rows)
        judged: list[float] = []
        for state, day in zip(states, sessions["day"][rows].tolist(), strict=True):
            level, record, forecast = limits_for(unit, state, day), state.record, state.forecast
            if level and record and forecast:
                spec = self._specs[forecast.spec, state.policy and state.policy.external or None]
                limits = level.price_floor, level.price_cap, record.variance
                judged += (*limits, record.reference_price, level.var, level.var_short, spec)
            else:
                judged += (0.0, math.inf, 0.0, *_UNJUDGED)
        floors, caps, variances, *details = np.array(judged).reshape(len(rows), -1).T
        for name, column in zip(("reference", "var", "var_short", "spec"), details, strict=True):
            self._details[name][rows] = column
        expected = expected_rates([a.profile for a in states], session_minutes(sessions, rows), variances)
        self.table.set_limits(rows, floors, caps, expected)

    def save(self, fenced: Iterable[str]) -> None:
        """Have the next commit write the changes. No other process can write for the `fenced` owners."""
        rows = {owner: self.rows_of(owner) for owner in fenced}
        self.unit.save_sessions(*self.checkpoints.take(rows, hurried=self.unit.has_records))

    def _requeue(self, saved: list[SavedSession]) -> None:
        if saved:
            ticks = Ticks.unpack(*(kept.queue for kept in saved))
            rows = np.array([self.rows[kept.symbol] for kept in saved])
            counts = [count_packed(kept.queue) for kept in saved]
            symbol = np.repeat(np.arange(len(saved), dtype=np.int32), counts)
            places = self.timetable.places(self._details["calendar"][rows], symbol, ticks.ts)
            self.table.enqueue(rows, symbol, ticks, places)
