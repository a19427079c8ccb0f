"""Holds a session's prices against the record that was made before it."""

import math

from rangerisk.alerts import data_quality
from rangerisk.alerts.var_breach import breach_alert
from rangerisk.market.splits import nearest_split
from rangerisk.records import Level
from rangerisk.symbols.state import Gap, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import DAY, iso_day


def limits_for(unit: UnitOfWork, state: SymbolState, day: int) -> Level | None:
    """The level that judges the session, if the symbol has a record made from earlier bars only."""
    if state.record and state.forecast and state.forecast.as_of < day:
        return state.record.level(unit.policy.alerts.breach_confidence)
    return None


def judge_bar(
    unit: UnitOfWork, state: SymbolState, day: int, prices: tuple[float, ...], stamps: tuple[int, int]
) -> None:
    """Report what the day's open, high and low breached. `stamps` are the times of the high and the low."""
    level = limits_for(unit, state, day)
    if level is None:
        return
    first, high, low = prices
    if low < level.price_floor:
        unit.alert(breach_alert(state.symbol, day, stamps[1], low, level.price_floor, level.confidence))
    if high > level.price_cap:
        unit.alert(breach_alert(state.symbol, day, stamps[0], high, level.price_cap, level.confidence))
    if not level.price_floor <= first <= level.price_cap:
        state.gap_breach_day = day


def describe_gap(gap: Gap) -> str:
    split = nearest_split(gap.jump)
    ratio = f"{split:g}-for-1" if split > 1 else f"1-for-{1 / split:g}"
    return (
        f"the overnight gap of {math.expm1(gap.jump):+.1%} on {iso_day(gap.day)} looks like a {ratio} split, "
        "and none is recorded; decide with `rangerisk actions settle`"
    )


def report_gap(unit: UnitOfWork, state: SymbolState, gap: Gap) -> None:
    session = unit.calendar(state).session(gap.day)
    ts, split = session.open if session else gap.day * DAY, nearest_split(gap.jump)
    unit.alert(data_quality.split_like_gap(state.symbol, gap.day, ts, gap.jump, split, describe_gap(gap)))
