"""What a person can decide about a symbol: its corporate actions, a doubtful gap, and its retirement."""

import math
from collections.abc import Sequence

import numpy as np

from rangerisk.errors import InputError
from rangerisk.market.bars import unpack
from rangerisk.market.splits import looks_like_split
from rangerisk.symbols.adjustment import split_shows, traded_close
from rangerisk.symbols.inputs import days_of, unsettled_gaps
from rangerisk.symbols.publish import next_session
from rangerisk.symbols.state import Action, Gap, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import NO_DAY, iso_day


def record_actions(unit: UnitOfWork, state: SymbolState, actions: Sequence[Action]) -> tuple[int, list[str]]:
    """Each action replaces any earlier one for its day. Gives how many changed anything, and remarks."""
    before = set(state.actions)
    by_day = {action.day: action for action in (*state.actions, *actions)}
    state.actions = tuple(sorted(action for action in by_day.values() if action != Action(action.day)))
    changed = {action.day for action in before ^ set(state.actions)}
    if not changed:
        return 0, []
    unit.touch(state)
    if not state.bar_count:
        return len(changed), []
    if min(changed) <= next_session(unit, state):
        unit.owe_refit(state, "restated")

    bars, remarks = unpack(unit.history([state])[0]), []
    for action in state.actions:
        after = int(bars["day"].searchsorted(action.day))
        if after == 0 or action.day not in changed:
            continue
        name = f"{state.symbol} on {iso_day(action.day)}"
        close = traded_close(bars[after - 1], state.actions) / action.split
        if action.dividend >= close:
            raise InputError(
                f"{name}: a dividend of {action.dividend:g} is not below the last close, {close:g}"
            )
        if after < len(bars) and split_shows(bars[after - 1 : after + 1], action) is False:
            remarks.append(
                f"{name}: the imported prices already allow for this split, so it is not applied again"
            )
    return len(changed), remarks


def settle_gap(unit: UnitOfWork, state: SymbolState, day: int | None, split: float | None) -> Gap:
    """Settle the gap of that day, or the only one, as a split, or as a true move if `split` is None."""
    gaps: tuple[Gap, ...] = ()
    if state.bar_count:
        bars = unpack(unit.history([state])[0])[None]
        decided = () if day is not None and split else state.true_moves  # a split may overrule "a true move"
        gaps = unsettled_gaps(bars, days_of(bars, [state.actions]), [decided])[0]
    under_review = [gap for gap in gaps if state.forecast and gap in state.forecast.gaps] or gaps
    matching = under_review if day is None else [gap for gap in gaps if gap.day == day]
    if len(matching) != 1:
        dates = ", ".join(iso_day(gap.day) for gap in gaps)
        raise InputError(
            f"name one of {state.symbol}'s unsettled gaps: {dates}"
            if gaps
            else f"{state.symbol} has no unsettled gap"
        )
    gap = matching[0]
    if split is None:
        state.true_moves = tuple(sorted((*state.true_moves, gap.day)))
        unit.owe_refit(state, "restated")
        return gap
    left = gap.jump + math.log(split)
    if abs(left) > abs(gap.jump) / 2 or looks_like_split(np.array([left]))[0]:
        raise InputError(
            f"a split of {split:g} does not explain a gap of {math.expm1(gap.jump):+.1%}: "
            f"give new shares for each old one, about {math.exp(-gap.jump):.3g}"
        )
    earlier = next((action for action in state.actions if action.day == gap.day), Action(gap.day))
    record_actions(unit, state, [Action(gap.day, earlier.split * split, earlier.dividend)])
    return gap


def retire(unit: UnitOfWork, state: SymbolState) -> None:
    """Stop taking the symbol's ticks and publishing it. Its bars and records stay."""
    if not state.retired:
        state.retired, state.owner, state.open_day = True, None, NO_DAY
        unit.withdraw(state)


def reinstate(unit: UnitOfWork, state: SymbolState) -> None:
    if state.retired:
        state.retired = False
        unit.owe_refit(state, "restated")
