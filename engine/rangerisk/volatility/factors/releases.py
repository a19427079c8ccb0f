"""The calendar factor of a symbol with release dates.

A release may come before the open or after the close, so its first session and the one after each learn
their own factor from the symbol's earlier releases.
"""

import math

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.jit import kernel
from rangerisk.times import NO_DAY, iso_day
from rangerisk.volatility.factors.factor import Evidence, Factor, decay

LIFE = 120  # days after a symbol's newest date, when its dates have run out
_MEMORY, _ORDINARY_DECAY = 0.944, decay(500)
_MOST_EXCESS = 60.0
# Each of the two sessions has a sum and a count. The last three are kept for the record's reason.
_SUMS, _COUNTS, _ORDINARY, _WEIGHT, _AFTER_FIRST, _NEXT, _LATER_DAY, _RAN_OUT, _WIDTH = 0, 2, *range(4, 11)


def are_current(newest: Ints, session: Ints) -> Bools:
    return (newest != NO_DAY) & (session - newest <= LIFE)


class Releases(Factor):
    width = _WIDTH

    def run(self, state: Floats, evidence: Evidence, variances: Floats) -> None:
        timeline = evidence.timeline
        _apply(state, evidence.surprise, timeline.day, timeline.release, evidence.scheduled, variances)
        state[:, _RAN_OUT] = (timeline.newest[:, -1] != NO_DAY) & ~evidence.scheduled

    def remarks(self, state: Floats) -> dict[int, str]:
        found = {}
        for row in np.flatnonzero((state[:, _NEXT] > 1) | (state[:, _LATER_DAY] != NO_DAY)).tolist():
            rise, later = math.sqrt(state[row, _NEXT]) - 1, int(state[row, _LATER_DAY])
            found[row] = (
                f"a scheduled release raises the VaR by {rise:.{0 if rise >= 0.01 else 2}%}"
                if rise > 0
                else f"a scheduled release raises the VaR of the horizons that reach {iso_day(later)}"
            )
        return found

    def cautions(self, state: Floats) -> dict[int, str]:
        caution = f"the release dates ran out over {LIFE} days ago, so the rule for no dates applies"
        return dict.fromkeys(np.flatnonzero(state[:, _RAN_OUT] == 1).tolist(), caution)


@kernel()
def _apply(
    states: Floats, surprise: Floats, day: Ints, release: Bools, scheduled: Bools, variances: Floats
) -> None:
    days = surprise.shape[1]
    for row in range(len(states)):
        state = states[row]
        ordinary, weight, after_first = state[_ORDINARY], state[_WEIGHT], state[_AFTER_FIRST] == 1
        state[_NEXT], state[_LATER_DAY] = 1.0, NO_DAY
        for t in range(day.shape[1]):
            if t == days:
                state[_ORDINARY], state[_WEIGHT], state[_AFTER_FIRST] = ordinary, weight, after_first
            session = 0 if release[row, t] else 1 if after_first else -1
            after_first = release[row, t]
            if session >= 0 and scheduled[row]:
                factor = max(1.0, 1 + (state[_SUMS + session] + 4) / (state[_COUNTS + session] + 2))
                variances[row, t] *= factor
                if t == days:
                    state[_NEXT] = factor
                elif t > days and factor > 1 and state[_LATER_DAY] == NO_DAY:
                    state[_LATER_DAY] = day[row, t]
            if t >= days:
                continue
            if session >= 0:
                size = surprise[row, t] * weight / ordinary if ordinary > 0 else surprise[row, t]
                state[_SUMS + session] = _MEMORY * state[_SUMS + session] + min(size - 1, _MOST_EXCESS)
                state[_COUNTS + session] = _MEMORY * state[_COUNTS + session] + 1
            ordinary = _ORDINARY_DECAY * ordinary + (surprise[row, t] if session < 0 else 0.0)
            weight = _ORDINARY_DECAY * weight + (session < 0)
