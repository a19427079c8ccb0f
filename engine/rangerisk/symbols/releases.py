"""A symbol's scheduled releases, as a person records them."""

from collections.abc import Iterable
from itertools import pairwise

from rangerisk.market.coming import sessions_after
from rangerisk.spec import ModelSpec
from rangerisk.symbols.publish import next_session
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.volatility.factors.releases import LIFE
from rangerisk.volatility.model import model_for

_NEAREST = 30  # days; two releases this close are more likely one that moved


def set_releases(unit: UnitOfWork, state: SymbolState, days: Iterable[int]) -> None:
    """Make these the symbol's dates. Its record is restated if they can change it."""
    before, after = state.releases, tuple(sorted(set(days)))
    if after == before:
        return
    state.releases = after
    unit.touch(state)
    if state.forecast and reads_releases(state.forecast.spec):
        session = next_session(unit, state)
        last = sessions_after(unit.calendar(state), session - 1, max(state.forecast.spec.horizons))[-1]
        if min(set(before) ^ set(after)) <= last or _is_current(before, session) != _is_current(
            after, session
        ):
            unit.owe_refit(state, "restated")


def reads_releases(spec: ModelSpec) -> bool:
    return bool(model_for(spec).factors)


def close_pairs(state: SymbolState, new: set[int]) -> list[tuple[int, int]]:
    """Coming dates that lie close together, of which just one is new."""
    return [
        (one, other)
        for one, other in pairwise(state.releases)
        if other > state.last_day and other - one <= _NEAREST and (one in new) != (other in new)
    ]


def _is_current(releases: tuple[int, ...], session: int) -> bool | None:
    return session - releases[-1] <= LIFE if releases else None
