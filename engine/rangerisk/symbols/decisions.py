"""What a person can decide about a symbol: its corporate actions, its doubts, and its retirement."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from msgspec.structs import replace

from rangerisk.errors import InputError
from rangerisk.market.bars import unpack
from rangerisk.market.splits import looks_like_split
from rangerisk.symbols.adjustment import split_shows, traded_close
from rangerisk.symbols.bar_checks import GAP, find_doubts, is_split_like
from rangerisk.symbols.doubts import accept
from rangerisk.symbols.inputs import days_of, since_listing
from rangerisk.symbols.publish import next_session
from rangerisk.symbols.state import Action, Doubt, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import NO_DAY, iso_day


def record_actions(unit: UnitOfWork, state: SymbolState, actions: Sequence[Action]) -> tuple[int, list[str]]:
    """Each action replaces any earlier one for its day. Gives how many changed anything, and remarks."""
    before = set(state.actions)
    news = [action for action in actions if replace(action, in_prices=True) not in before]
    by_day = {action.day: action for action in (*state.actions, *news)}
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
        if action.dividend and action.dividend >= close:
            raise InputError(
                f"{name}: a dividend of {action.dividend:g} is not below the last close, {close:g}"
            )
        if after < len(bars) and split_shows(bars[after - 1 : after + 1], action) is False:
            remarks.append(
                f"{name}: the imported prices already allow for this split, so it is not applied again"
            )
    return len(changed), remarks


def accept_doubts(unit: UnitOfWork, state: SymbolState, day: int | None) -> list[Doubt]:
    """The input is true as it stands: on that day, or wherever it is in doubt."""
    listed = state.open_doubts
    chosen = [doubt for doubt in listed if day in (None, doubt.day)]
    if not chosen and day is not None:  # an import reports a split-like gap before any refit does
        chosen = [gap for gap in _gaps(unit, state, state.true_moves) if gap.day == day]
    if not chosen:
        dates = ", ".join(sorted({iso_day(doubt.day) for doubt in listed}))
        raise InputError(
            f"{state.symbol}'s doubts are about {dates}"
            if listed
            else f"{state.symbol} has no doubt to accept"
        )
    for doubt in chosen:
        accept(unit, state, doubt)
    return chosen


def settle_true_move(unit: UnitOfWork, state: SymbolState, day: int | None) -> Doubt:
    gap = _choose_gap(unit, state, day, state.true_moves)
    accept(unit, state, gap)
    return gap


def settle_split(unit: UnitOfWork, state: SymbolState, day: int | None, split: float) -> Doubt:
    """With its day named, this overrules an earlier "true move"."""
    gap = _choose_gap(unit, state, day, state.true_moves if day is None else ())
    left = gap.size + math.log(split)
    if abs(left) > abs(gap.size) / 2 or looks_like_split(np.array([left]))[0]:
        raise InputError(
            f"a split of {split:g} does not explain a gap of {math.expm1(gap.size):+.1%}: "
            f"give new shares for each old one, about {math.exp(-gap.size):.3g}"
        )
    earlier = next((action for action in state.actions if action.day == gap.day), Action(gap.day))
    record_actions(unit, state, [Action(gap.day, earlier.split * split, earlier.dividend, in_prices=True)])
    return gap


def settle_new_listing(unit: UnitOfWork, state: SymbolState, day: int | None) -> Doubt:
    """The symbol's history starts at the gap. The earlier bars stay stored."""
    gap = _choose_gap(unit, state, day, state.true_moves if day is None else ())
    state.listed_on = gap.day
    if state.forecast:  # it stands until the listing has bars enough for one of its own
        why = f"the listing of {iso_day(gap.day)} has too few bars, so this forecast is still the old one's"
        state.forecast = replace(state.forecast, doubts=(), failure=why)
    unit.owe_refit(state, "restated")
    return gap


def _gaps(unit: UnitOfWork, state: SymbolState, decided: Collection[int]) -> list[Doubt]:
    bars = unpack(since_listing(unit.history([state])[0], state.listed_on))[None]
    if bars.shape[1] < 2:
        return []
    (found,) = find_doubts(bars, days_of(bars, [state.actions]))
    gaps = {doubt.day: doubt for doubt in (*found, *state.open_doubts) if doubt.kind == GAP}
    return [gap for day, gap in sorted(gaps.items()) if day not in decided]


def _choose_gap(unit: UnitOfWork, state: SymbolState, day: int | None, decided: Collection[int]) -> Doubt:
    """The gap of that day, or the only one."""
    gaps = _gaps(unit, state, decided)
    under_review = [gap for gap in gaps if gap in state.open_doubts]
    likeliest = under_review or list(filter(is_split_like, gaps)) or gaps
    matching = likeliest if day is None else [gap for gap in gaps if gap.day == day]
    if len(matching) != 1:
        dates = ", ".join(iso_day(gap.day) for gap in gaps)
        raise InputError(
            f"name one of {state.symbol}'s unsettled gaps: {dates}"
            if gaps
            else f"{state.symbol} has no unsettled gap"
        )
    return matching[0]


def retire(unit: UnitOfWork, state: SymbolState) -> None:
    """Stop taking the symbol's ticks and publishing it. Its bars and records stay."""
    if not state.retired:
        state.retired, state.owner, state.open_day = True, None, NO_DAY
        unit.withdraw(state)


def reinstate(unit: UnitOfWork, state: SymbolState) -> None:
    if state.retired:
        state.retired = False
        unit.owe_refit(state, "restated")
