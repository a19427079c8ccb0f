"""One day's stored bar, for the ticks that come after it was made."""

from rangerisk.arrays import Rows
from rangerisk.market.bars import unpack
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork


def bars_through(unit: UnitOfWork, state: SymbolState, day: int) -> Rows:
    """The last bar of that day or before it, as an array of one; or an empty array."""
    if state.last_day <= day:
        return unpack(state.last_bar)
    bars = unpack(unit.history([state], state.last_day - day + 1)[0])
    return bars[bars["day"] <= day][-1:]


def bar_of(unit: UnitOfWork, state: SymbolState, day: int) -> Rows:
    """That day's bar as an array of one, or an empty array."""
    bars = bars_through(unit, state, day)
    return bars[bars["day"] == day]
