"""Holds a session's prices against the record that was made before it."""

from rangerisk.alerts.var_breach import breach_alert
from rangerisk.records import Level
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork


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
