"""The calendar factor of a symbol with no release dates.

Earnings tend to fall on the same weekday a quarter and a year later, so large opening gaps recur there.
"""

import math

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.jit import kernel
from rangerisk.volatility.factors.factor import Evidence, Factor

_LONGEST, _RECENT_BARS = 728, 10
_MOST_SIZE, _MOST_FACTOR = 2.0, 16.0
_WORTH_A_REMARK = 2.0
# Few gaps exceed the usual move, so a row lists those alone, each as its date plus a quarter of its size.
# Were there more in two years than it has room for, the closes until the next refit would miss the smallest.
_ROOM = 200
_GRAIN = 2.0**32  # sizes are rounded so that this sum is exact
_NEXT, _RECENT, _LISTED = 0, 1, 1 + _RECENT_BARS


class Anniversaries(Factor):
    width = _LISTED + _ROOM

    def run(self, state: Floats, evidence: Evidence, variances: Floats) -> None:
        _apply(state, evidence.gap, evidence.timeline.day, evidence.scheduled, variances)

    def remarks(self, state: Floats) -> dict[int, str]:
        rises = np.sqrt(state[:, _NEXT]) - 1
        return {
            row: f"large gaps on this day of earlier quarters raise the VaR by {rises[row]:.0%}"
            for row in np.flatnonzero(state[:, _NEXT] >= _WORTH_A_REMARK).tolist()
        }


@kernel()
def _apply(states: Floats, gap: Floats, day: Ints, scheduled: Bools, variances: Floats) -> None:
    days, entries = gap.shape[1], day.shape[1]
    by_bar = np.zeros(_RECENT_BARS + entries)
    for row in range(len(states)):
        state, origin = states[row], day[row, 0] - _LONGEST
        by_date = np.zeros(day[row].max() - origin + 1)
        for listed in state[_LISTED:]:
            if listed and 0 <= math.floor(listed) - origin < len(by_date):
                by_date[math.floor(listed) - origin] = 4 * (listed - math.floor(listed))
        by_bar[:_RECENT_BARS] = state[_RECENT:_LISTED]
        for t in range(days):
            size = min(math.log(gap[row, t]), _MOST_SIZE) if gap[row, t] > 1 else 0.0
            by_bar[_RECENT_BARS + t] = by_date[day[row, t] - origin] = np.rint(size * _GRAIN) / _GRAIN
        state[_NEXT] = 1.0
        for t in range(0 if scheduled[row] else entries):
            at = day[row, t] - origin
            total = by_date[at - 91] + by_date[at - 364]
            total += (by_date[at - 182] + by_date[at - 273] + by_date[at - _LONGEST]) / 2
            if total > 0:
                latest = 0.0  # a large gap just now may have been the release, come early
                for bar in range(t, t + _RECENT_BARS):
                    latest = max(latest, by_bar[bar])
                factor = min(math.exp((0.55 - 0.25 * min(latest, 1.0)) * total), _MOST_FACTOR)
                variances[row, t] *= factor
                if t == days:
                    state[_NEXT] = factor
        if days:
            state[_RECENT:_LISTED] = by_bar[days : days + _RECENT_BARS]
            first = day[row, days - 1] + 1 - _LONGEST
            _list_gaps(by_date[first - origin : first - origin + _LONGEST], first, state[_LISTED:])


@kernel()
def _list_gaps(sizes: Floats, first_day: int, listed: Floats) -> None:
    least = np.sort(sizes)[-_ROOM - 1] if np.count_nonzero(sizes) > _ROOM else 0.0
    count = 0
    for offset in range(len(sizes)):
        if sizes[offset] > least:
            listed[count] = first_day + offset + sizes[offset] / 4
            count += 1
    listed[count:] = 0.0
