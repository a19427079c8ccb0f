"""What is known of a day before it trades: its date, scheduled releases, and a volatility index."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints, Rows
from rangerisk.times import NO_DAY

INDEX_LIFE = 7  # days for which an index's last close stands in for a missing one
_ROW_SPAN = 2**32  # more days than lie between any two dates


class Schedule(NamedTuple):
    """One symbol's calendar, from its last bar on."""

    sessions: tuple[int, ...]  # those after the last bar, as far as the longest horizon
    releases: tuple[int, ...] = ()  # every known date, in order
    indexed: bool = False  # whether a volatility index was asked for


class Timeline(NamedTuple):
    """Arrays of one shape, with an entry for each session."""

    day: Ints
    release: Bools  # the first session on or after a release's date
    newest: Ints  # the symbol's newest release date, or NO_DAY
    level: Floats  # ln of the index's last close before the previous bar's day; NaN if none is recent


@dataclass(frozen=True)
class Dates:
    """Days as places in a timeline that runs past the last bar, so any run of them knows what comes next."""

    timeline: Timeline  # flat: each symbol's days, then its coming sessions
    place: Ints
    reach: int  # how many sessions follow each symbol's last bar
    indexed: bool

    @classmethod
    def of(cls, day: Ints, schedules: Sequence[Schedule], index: Rows) -> "Dates":
        """From the dates of (symbols, bars), for each bar but the first. `index` holds the index's bars."""
        reach = min(len(schedule.sessions) for schedule in schedules)
        whole = np.hstack([day, [schedule.sessions[:reach] for schedule in schedules]]).astype(np.int64)
        own = whole[:, 1:]
        newest = [schedule.releases[-1] if schedule.releases else NO_DAY for schedule in schedules]
        timeline = Timeline(
            own.ravel(),
            _first_sessions(whole, schedules).ravel(),
            np.repeat(newest, own.shape[1]),
            _levels_before(index, whole[:, :-1]).ravel(),
        )
        place = np.arange(own.size).reshape(own.shape)[:, : day.shape[1] - 1]
        return cls(timeline, place, reach, any(schedule.indexed for schedule in schedules))

    def map(self, change: Callable[[Any], Any]) -> "Dates":
        return replace(self, place=change(self.place))

    def __getitem__(self, index: Any) -> "Dates":
        return replace(self, place=self.place[index])

    def span(self, days: int, ahead: int) -> Timeline:
        """Each row's last `days` and the sessions that follow them, (rows, days + ahead)."""
        if ahead > self.reach:
            raise ValueError(f"the schedule has {self.reach} sessions, and {ahead} are needed")
        own = self.place[:, self.place.shape[1] - days :]
        places = np.hstack([own, self.place[:, -1:] + np.arange(1, ahead + 1)])
        return Timeline._make(column.take(places) for column in self.timeline)


def _first_sessions(day: Ints, schedules: Sequence[Schedule]) -> Bools:
    """Whether a release falls after the day before and no later than the day itself."""
    recent = [
        schedule.releases[bisect_left(schedule.releases, first) :]
        for schedule, first in zip(schedules, day[:, 0].tolist(), strict=True)
    ]
    if not any(recent):
        return np.zeros(day[:, 1:].shape, np.bool_)
    offsets = np.arange(len(day)) * _ROW_SPAN  # so that one search serves all the rows
    dates = np.fromiter(chain.from_iterable(recent), np.int64) + np.repeat(offsets, list(map(len, recent)))
    return np.diff(dates.searchsorted(day + offsets[:, None], side="right"), axis=1) > 0


def _levels_before(index: Rows, day: Ints) -> Floats:
    index = index[index["close"] > 0]
    if not len(index):
        return np.full(day.shape, np.nan)
    last = index["day"].astype(np.int64).searchsorted(day) - 1
    recent = (last >= 0) & (day - index["day"][last] <= INDEX_LIFE)
    return np.where(recent, np.log(index["close"])[last], np.nan)
