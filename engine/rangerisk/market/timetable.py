"""Finds the session of each tick, for symbols on any mix of calendars."""

import numpy as np

from rangerisk.arrays import Ints
from rangerisk.jit import kernel
from rangerisk.market.calendars import ERA_DAYS, Calendar
from rangerisk.times import DAY, MINUTE, NO_DAY

# Where a tick outside the sessions lies. NO_DAY itself is a break, or a market's extended hours.
FAR, CLOSED_DAY = NO_DAY + 1, NO_DAY + 2
_BEFORE_OPEN, _AFTER_CLOSE = 330 * MINUTE, 300 * MINUTE  # from 04:00 to 21:00 in New York
_LONGEST_CLOSURE = 14  # days between a night and its day


class Timetable:
    """The trading periods of the calendars in use, in a table that grows with the times it is asked about."""

    def __init__(self) -> None:
        self._calendars: list[Calendar] = []
        self._eras: list[set[int]] = []
        self._periods = np.zeros((0, 3), np.int64)  # first instant, last instant, day
        self._bounds = np.zeros(1, np.int64)

    def number(self, calendar: Calendar) -> int:
        if calendar not in self._calendars:
            self._calendars.append(calendar)
            self._eras.append(set())
            self._bounds = np.append(self._bounds, self._bounds[-1])
        return self._calendars.index(calendar)

    def days(self, calendar_of: Ints, symbol: Ints, ts: Ints) -> Ints:
        """Each tick's session, or NO_DAY outside hours. `calendar_of` numbers each symbol's calendar."""
        places = self.places(calendar_of, symbol, ts)
        return np.where(places <= CLOSED_DAY, np.int32(NO_DAY), places)

    def places(self, calendar_of: Ints, symbol: Ints, ts: Ints) -> Ints:
        """Each tick's session, or else NO_DAY, FAR or CLOSED_DAY."""
        days = np.empty(len(ts), np.int32)
        if len(ts):
            self._cover(set(np.flatnonzero(np.bincount(calendar_of)).tolist()), ts)
            _look_up(self._periods, self._bounds, calendar_of, symbol, ts, days)
        return days

    def _cover(self, numbers: set[int], ts: Ints) -> None:
        first, last = int(ts.min()) // DAY, int(ts.max()) // DAY
        dates = range(first, last + 1) if last - first < 400 else np.unique(ts // DAY).tolist()
        eras = {(day + beside) // ERA_DAYS for day in dates for beside in (-1, _LONGEST_CLOSURE)}
        if all(eras <= self._eras[number] for number in numbers):
            return
        for number in numbers:
            self._eras[number] |= eras
        tables = [
            _periods(calendar, eras) for calendar, eras in zip(self._calendars, self._eras, strict=True)
        ]
        self._periods = np.concatenate(tables)
        self._bounds = np.cumsum([0, *map(len, tables)])


def _periods(calendar: Calendar, eras: set[int]) -> Ints:
    """Periods that do not overlap, in order. Time in none of them is FAR."""
    if not eras:
        return np.zeros((0, 3), np.int64)
    sessions = np.array([session for era in sorted(eras) for session in calendar.era(era)], np.int64)
    day, start, close, break_start, break_end, _, day_open, skipped = sessions.T
    eve = start + skipped
    usual_close = eve + int(np.median(close - eve))  # a half day's afternoon is no sign of anything
    # The closed days after each session, in its hours.
    following, ahead = np.nonzero(np.arange(1, _LONGEST_CLOSURE) < np.diff(day)[:, None])
    shift, opens = (ahead + 1) * DAY, np.maximum(eve, day_open)
    closed_days = opens[following] + shift, usual_close[following] + shift
    pause, night = break_end > 0, skipped > 0
    # Each layer lies over those before it.
    layers = [
        (*closed_days, CLOSED_DAY),
        (eve - _BEFORE_OPEN, np.maximum(close, usual_close) + _AFTER_CLOSE, NO_DAY),
        (eve, close + calendar.auction, day),
        (start[night], (day_open - skipped)[night] - 1, day[night]),
        (break_start[pause] + 1, break_end[pause] - 1, NO_DAY),
    ]
    edges = np.unique(np.concatenate([edge for first, last, _ in layers for edge in (first, last + 1)]))
    places = np.full(len(edges) - 1, FAR)
    for first, last, place in layers:
        if len(first):
            # Where one session opens as another closes, that instant belongs to the new one.
            latest = first.searchsorted(edges[:-1], side="right") - 1
            inside = (latest >= 0) & (edges[:-1] <= last[latest])
            places[inside] = np.broadcast_to(place, len(first))[latest[inside]]
    return np.column_stack([edges[:-1], edges[1:] - 1, places])


@kernel(_nrt=False)
def _look_up(periods: Ints, bounds: Ints, calendar_of: Ints, symbol: Ints, ts: Ints, days: Ints) -> None:
    calendar, first, last, day = -1, 0, 0, NO_DAY
    for index in range(len(ts)):
        stamp = ts[index]
        if calendar_of[symbol[index]] != calendar or not first <= stamp <= last:
            calendar = calendar_of[symbol[index]]
            low, high = bounds[calendar], bounds[calendar + 1]
            while low < high:
                middle = (low + high) // 2
                if periods[middle, 0] <= stamp:
                    low = middle + 1
                else:
                    high = middle
            if low > bounds[calendar] and stamp <= periods[low - 1, 1]:
                first, last, day = periods[low - 1, 0], periods[low - 1, 1], periods[low - 1, 2]
            else:
                first, last, day = stamp, stamp, FAR
        days[index] = day
