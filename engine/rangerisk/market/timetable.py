"""Finds the session of each tick, for symbols on any mix of calendars."""

import numpy as np

from rangerisk.arrays import Ints
from rangerisk.jit import kernel
from rangerisk.market.calendars import ERA_DAYS, Calendar
from rangerisk.times import DAY, NO_DAY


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
        days = np.empty(len(ts), np.int32)
        if len(ts):
            self._cover(set(calendar_of.tolist()), ts)
            _look_up(self._periods, self._bounds, calendar_of, symbol, ts, days)
        return days

    def _cover(self, numbers: set[int], ts: Ints) -> None:
        first, last = int(ts.min()) // DAY, int(ts.max()) // DAY
        dates = range(first, last + 1) if last - first < 400 else np.unique(ts // DAY).tolist()
        eras = {(day + beside) // ERA_DAYS for day in dates for beside in (-1, 1)}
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
    periods = []
    for era in sorted(eras):
        for day, start, close, break_start, break_end in calendar.era(era):
            if break_end:
                periods.append((start, break_start, day))
            periods.append((break_end or start, close + calendar.auction, day))
    table = np.array(periods, np.int64).reshape(-1, 3)
    # Where one session opens as another closes, that instant belongs to the new one.
    table[:-1, 1] = np.minimum(table[:-1, 1], table[1:, 0] - 1)
    return table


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
                first, last, day = stamp, stamp, NO_DAY
        days[index] = day
