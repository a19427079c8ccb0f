"""Tallies the ticks outside a symbol's sessions, which show when its calendar is the wrong one."""

from rangerisk.arrays import Rows
from rangerisk.intraday.state import tick_kernel
from rangerisk.market.timetable import CLOSED_DAY, FAR
from rangerisk.times import DAY, MINUTE, NO_DAY

FEWEST = 10  # ticks; fewer say nothing about a calendar
_ONE_DAYS_HOURS = 20 * 60 * MINUTE


@tick_kernel
def tally(session: Rows, ts: int, price: float, place: int) -> None:
    if place == CLOSED_DAY:
        prices, first = session.closed_day_prices, session.closed_day_ticks == 0
        if first or ts < session.closed_day_first:
            prices[0], session.closed_day_first = price, ts
        if first or ts >= session.closed_day_last:
            prices[3], session.closed_day_last = price, ts
        prices[1], prices[2] = (price, price) if first else (max(prices[1], price), min(prices[2], price))
        session.closed_day_ticks += 1
        return
    if session.outside_ticks == 0:
        session.outside_first = ts
    session.outside_ticks += 1
    if place == FAR:
        session.far_ticks, session.far_last = session.far_ticks + 1, ts


@tick_kernel
def closed_day_is_over(session: Rows, ts: int, place: int) -> bool:
    """Whether this tick follows a closed day with enough ticks to review. One with fewer is forgotten."""
    if session.closed_day_ticks == 0:
        return False
    if place == CLOSED_DAY and abs(ts - session.closed_day_first) <= _ONE_DAYS_HOURS:
        return False
    if session.closed_day_ticks < FEWEST:
        session.closed_day_ticks = 0
    return session.closed_day_ticks > 0


@tick_kernel
def day_has_passed(session: Rows, ts: int) -> bool:
    """Whether this tick comes after a day with no session and enough far ticks to review."""
    if session.day != NO_DAY or session.outside_ticks == 0 or abs(ts - session.outside_first) < DAY:
        return False
    if session.far_ticks < FEWEST:
        session.outside_ticks = session.far_ticks = 0
    return session.far_ticks > 0
