"""Whether a symbol trades when its calendar says that it does, judged from the ticks outside its sessions."""

import math
from collections.abc import Callable

import numpy as np

from rangerisk.arrays import Ints, Rows
from rangerisk.intraday.outside import FEWEST
from rangerisk.market.bars import unpack
from rangerisk.policy import DEFAULT_CALENDAR
from rangerisk.stream.index import SymbolIndex
from rangerisk.symbols.doubts import leave_doubt
from rangerisk.symbols.state import CALENDAR, Doubt, SymbolState
from rangerisk.times import MINUTE, NO_DAY, date_of, iso_day

_FAR_SHARE = 0.1  # of a day's ticks; a share's overnight trading stays well below it
_SHORTEST_WEEKEND_TRADING = 30 * MINUTE
_HOLIDAY_SHARE = 0.75  # of the usual hours; futures and CFDs trade for half of a holiday, and hardly move
_LARGE_MOVE = 2.0  # daily standard deviations
_MONTH, _WEEKEND_BARS = 21, 5
_YEAR, _HOLIDAY_BARS = 260, 4
_OTHER_CALENDAR = "Give its own with --calendar: 24/7, FX or an exchange's code, such as XTKS or XLON"


class CalendarChecks:
    """Each finding is a doubt. `on_fault` also hears the symbol and the cause, where that is certain."""

    def __init__(self, index: SymbolIndex, on_fault: Callable[[str, str], None]) -> None:
        self._index, self._unit, self._on_fault = index, index.unit, on_fault

    def review_closed_days(self, rows: Ints) -> None:
        table = self._index.table
        for row, state in zip(rows.tolist(), self._index.states(rows), strict=True):
            self._review_closed_day(state, table.sessions[row])
        table.forget_closed_day(rows)

    def review_hours(self, rows: Ints) -> None:
        """Rows that have had ticks far from their hours, and no session."""
        table = self._index.table
        for row, state in zip(rows.tolist(), self._index.states(rows), strict=True):
            session = table.sessions[row]
            missed = self._unit.calendar(state).last_finished(int(session["far_last"]))
            mostly_far = session["far_ticks"] >= _FAR_SHARE * session["outside_ticks"]
            if mostly_far and (state.traded_day == NO_DAY or missed.day > state.traded_day):
                what = (
                    f"{session['outside_ticks']:,} ticks in a row fell outside the hours of {state.calendar}"
                )
                self._report(state, max(missed.day, state.last_day), f"{what}. {_OTHER_CALENDAR}")
        table.forget_outside(rows)

    def review_sessions(self, states: list[SymbolState], rows: Ints, bars: Rows) -> None:
        """Sessions that are closing, against the ticks that came since the ones before."""
        sessions = self._index.table.sessions
        far, outside, inside = (sessions[name][rows] for name in ("far_ticks", "outside_ticks", "ticks"))
        odd = (far >= FEWEST) & (far >= _FAR_SHARE * (inside + outside)) & (outside > inside)
        for index in np.flatnonzero(odd).tolist():
            state, day = states[index], int(bars["day"][index])
            share = outside[index] / (inside[index] + outside[index])
            message = (
                f"{share:.0%} of the ticks up to the close of {iso_day(day)} fell outside the hours of "
                f"{state.calendar}. {_OTHER_CALENDAR}"
            )
            if self._bars_on_closed_days(state, _MONTH) >= _WEEKEND_BARS:
                self._report(state, day, message)
            elif not self._was_chosen(state):
                # A CFD that trades round the clock may be meant to follow its exchange, as its history does.
                follows = (
                    state.bar_count > _MONTH
                    and bars["coverage"][index] >= self._unit.policy.min_coverage
                    and self._bars_on_closed_days(state, _YEAR) < _HOLIDAY_BARS
                )
                self._report(state, day, f"{message}; or {state.calendar}, if that is meant", (), not follows)

    def _review_closed_day(self, state: SymbolState, session: Rows) -> None:
        calendar = self._unit.calendar(state)
        first, last = int(session["closed_day_first"]), int(session["closed_day_last"])
        day, prices = calendar.date_at((first + last) // 2), tuple(session["closed_day_prices"].tolist())
        if prices[1] == prices[2]:  # a feed that repeats the last price
            return
        sigma = state.sigma or self._unit.policy.screen.default_volatility
        large = math.log(prices[1] / prices[2]) > _LARGE_MOVE * sigma
        weekend = date_of(day).weekday() > 4
        hours = max(
            own.close - max(own.open, own.day_open) for own in calendar.sessions_between(day, day + 30)
        )
        if not large and last - first < (_SHORTEST_WEEKEND_TRADING if weekend else _HOLIDAY_SHARE * hours):
            return
        message = (
            f"{session['closed_day_ticks']:,} ticks are from {iso_day(day)}, which {state.calendar} has as "
            f"closed. {_OTHER_CALENDAR}. Or give that day's open and close under "
            f"[calendars.{state.calendar}.hours], or list it as closed"
        )
        self._report(state, day, message, prices if large else (), not calendar.is_listed_closed(day))

    def _report(
        self, state: SymbolState, day: int, message: str, other: tuple[float, ...] = (), certain: bool = True
    ) -> None:
        leave_doubt(self._unit, state, Doubt(CALENDAR, day, message, other))
        if certain:
            self._on_fault(state.symbol, message)

    def _was_chosen(self, state: SymbolState) -> bool:
        policy = self._unit.policy
        rule = policy.rule_for(state.symbol)
        named = state.calendar_pinned or policy.calendar or (rule and rule.calendar)
        return bool(named) or state.calendar != DEFAULT_CALENDAR

    def _bars_on_closed_days(self, state: SymbolState, latest: int) -> int:
        days = unpack(self._unit.history([state], latest)[0])["day"].tolist()
        return sum(self._unit.calendar(state).session(day) is None for day in days)
