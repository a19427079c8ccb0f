"""Ticks at or below zero make no bar. Several in a session may be true all the same, as oil's once were."""

import numpy as np
from msgspec.structs import replace

from rangerisk.market.ticks import Reject
from rangerisk.stream.index import SymbolIndex
from rangerisk.symbols.doubts import leave_doubt
from rangerisk.symbols.state import Doubt, NonPositive, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import NO_DAY, iso_day

KIND = "nonpositive_ticks"
_SEVERAL = 3
_ZEROS_SHARE = 0.05  # many feeds send a zero now and then, for a price that they lack
_KEPT_DAYS = 10


def tally(index: SymbolIndex, state: SymbolState, rejects: list[Reject]) -> None:
    ts, price = np.array([r.ts for r in rejects], np.int64), np.array([r.price for r in rejects], float)
    days = index.timetable.days(np.array([index.calendar_number(state)]), np.zeros(len(ts), np.int32), ts)
    by_day = {found.day: found for found in state.nonpositive}
    for day in np.unique(days[(days != NO_DAY) & (days >= state.last_day)]).tolist():
        own, old = days == day, by_day.get(day, NonPositive(day))
        by_day[day] = replace(
            old,
            count=old.count + int(own.sum()),
            negative=old.negative + int((price[own] < 0).sum()),
            lowest=min(old.lowest, float(price[own].min())),
            last_ts=max(old.last_ts, int(ts[own].max())),
        )
        index.unit.touch(state)
    state.nonpositive = tuple(by_day[day] for day in sorted(by_day))[-_KEPT_DAYS:]


def review(unit: UnitOfWork, state: SymbolState, through: int, ticks: int = 0, close_ts: int = 0) -> None:
    """The sessions up to that day are over. `ticks` and `close_ts` are of the accepted ticks of the last."""
    for found in state.nonpositive:
        if found.day > through:
            continue
        state.nonpositive = state.nonpositive[1:]
        unit.touch(state)
        late = found.day <= state.last_day and found.day != state.open_day
        telling = not late and (found.count >= _ZEROS_SHARE * ticks or found.last_ts > close_ts)
        if found.negative >= _SEVERAL or (found.count >= _SEVERAL and telling):
            message = (
                f"{found.count:,} ticks of {iso_day(found.day)} were at or below zero, down to "
                f"{found.lowest:.6g}, and are in no bar. If they are true, import that day's bar"
            )
            leave_doubt(unit, state, Doubt(KIND, found.day, message))
