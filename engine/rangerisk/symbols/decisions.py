"""What a person can decide about a symbol: its corporate actions, a doubtful gap, and its retirement."""

import math
from collections.abc import Sequence

import numpy as np

from rangerisk.errors import InputError
from rangerisk.market.bars import NO_DAY, iso_day, unpack
from rangerisk.market.splits import looks_like_split
from rangerisk.symbols.adjustment import split_shows, traded_close
from rangerisk.symbols.inputs import days_of, unsettled_gaps
from rangerisk.symbols.publish import next_session
from rangerisk.symbols.state import Account, Action, Gap
from rangerisk.symbols.unit_of_work import Ledger


def record_actions(ledger: Ledger, account: Account, actions: Sequence[Action]) -> tuple[int, list[str]]:
    """Each action replaces any earlier one for its day. Gives how many changed anything, and remarks."""
    before = set(account.actions)
    by_day = {action.day: action for action in (*account.actions, *actions)}
    account.actions = tuple(sorted(action for action in by_day.values() if action != Action(action.day)))
    changed = {action.day for action in before ^ set(account.actions)}
    if not changed:
        return 0, []
    ledger.touch(account)
    if not account.bar_count:
        return len(changed), []
    if min(changed) <= next_session(ledger, account):
        ledger.owe_refit(account, "restated")

    bars, remarks = unpack(ledger.history([account])[0]), []
    for action in account.actions:
        after = int(bars["day"].searchsorted(action.day))
        if after == 0 or action.day not in changed:
            continue
        name = f"{account.symbol} on {iso_day(action.day)}"
        close = traded_close(bars[after - 1], account.actions) / action.split
        if action.dividend >= close:
            raise InputError(
                f"{name}: a dividend of {action.dividend:g} is not below the last close, {close:g}"
            )
        if after < len(bars) and split_shows(bars[after - 1 : after + 1], action) is False:
            remarks.append(
                f"{name}: the imported prices already allow for this split, so it is not applied again"
            )
    return len(changed), remarks


def settle_gap(ledger: Ledger, account: Account, day: int | None, split: float | None) -> Gap:
    """Settle the gap of that day, or the only one, as a split, or as a true move if `split` is None."""
    gaps: tuple[Gap, ...] = ()
    if account.bar_count:
        bars = unpack(ledger.history([account])[0])[None]
        decided = (
            () if day is not None and split else account.true_moves
        )  # a split may overrule "a true move"
        gaps = unsettled_gaps(bars, days_of(bars, [account.actions]), [decided])[0]
    under_review = [gap for gap in gaps if account.forecast and gap in account.forecast.gaps] or gaps
    matching = under_review if day is None else [gap for gap in gaps if gap.day == day]
    if len(matching) != 1:
        dates = ", ".join(iso_day(gap.day) for gap in gaps)
        raise InputError(
            f"name one of {account.symbol}'s unsettled gaps: {dates}"
            if gaps
            else f"{account.symbol} has no unsettled gap"
        )
    gap = matching[0]
    if split is None:
        account.true_moves = tuple(sorted((*account.true_moves, gap.day)))
        ledger.owe_refit(account, "restated")
        return gap
    left = gap.jump + math.log(split)
    if abs(left) > abs(gap.jump) / 2 or looks_like_split(np.array([left]))[0]:
        raise InputError(
            f"a split of {split:g} does not explain a gap of {math.expm1(gap.jump):+.1%}: "
            f"give new shares for each old one, about {math.exp(-gap.jump):.3g}"
        )
    earlier = next((action for action in account.actions if action.day == gap.day), Action(gap.day))
    record_actions(ledger, account, [Action(gap.day, earlier.split * split, earlier.dividend)])
    return gap


def retire(ledger: Ledger, account: Account) -> None:
    """Stop taking the symbol's ticks and publishing it. Its bars and records stay."""
    if not account.retired:
        account.retired, account.owner, account.open_day = True, None, NO_DAY
        ledger.due.discard(account.symbol)
        ledger.changes.withdrawn.append(account.symbol)
        ledger.touch(account)


def reinstate(ledger: Ledger, account: Account) -> None:
    if account.retired:
        account.retired = False
        ledger.owe_refit(account, "restated")
