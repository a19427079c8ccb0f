"""The sessions that follow a history."""

import numpy as np

from rangerisk.arrays import Ints
from rangerisk.market.calendars import Calendar, Calendars
from rangerisk.policy import DEFAULT_CALENDAR

_RECENT = 250  # bars
_LEAST_SHARE = 0.05  # of them, on a weekday that trades
_WORKING_WEEK = [True] * 5 + [False] * 2


def sessions_after(calendar: Calendar, day: int, count: int) -> tuple[int, ...]:
    sessions = []
    for _ in range(count):
        day = calendar.after(day).day
        sessions.append(day)
    return tuple(sessions)


def weekdays_after(days: Ints, count: int) -> tuple[int, ...]:
    """The next dates on those days of the week that the recent bars have."""
    dates = np.busday_offset(
        np.datetime64(int(days[-1]), "D"), np.arange(1, count + 1), "backward", _week(days)
    )
    return tuple(dates.astype(np.int64).tolist())


def likely_sessions(days: Ints, count: int, calendar: Calendar | None = None) -> tuple[int, ...]:
    """With no calendar given: the default one's sessions if the bars kept its holidays, or else weekdays."""
    recent = days[-_RECENT:].tolist()
    if calendar or not count:
        return sessions_after(calendar, recent[-1], count) if calendar else ()
    if _week(days) == _WORKING_WEEK:
        calendar = Calendars({}).get(DEFAULT_CALENDAR)
        if {session.day for session in calendar.sessions_between(recent[0], recent[-1])}.issuperset(recent):
            return sessions_after(calendar, recent[-1], count)
    return weekdays_after(days, count)


def _week(days: Ints) -> list[bool]:
    recent = days[-_RECENT:]
    counts = np.bincount((recent + 3) % 7, minlength=7)  # day 0 was a Thursday
    return [bool(count > _LEAST_SHARE * len(recent)) for count in counts]
