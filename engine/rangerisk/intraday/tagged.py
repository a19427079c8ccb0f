"""The way into the open session for ticks with ids or flags, and for cancels."""

from rangerisk.arrays import Rows
from rangerisk.intraday.accept import admit
from rangerisk.intraday.cancels import cancel, note_unmatched, was_cancelled
from rangerisk.intraday.screen import examine, passes, settle, trust
from rangerisk.intraday.state import CANCELLED, OFF_MARKET, REPLACES, merged_tick_kernel, report, tick_kernel
from rangerisk.intraday.trades import begin, expect, follow_screen
from rangerisk.market.ticks import CLOSING, NO_ID, TRUSTED
from rangerisk.times import NO_DAY


@tick_kernel
def take_tagged(
    session: Rows, own: Rows, ts: int, price: float, id: int, flags: int, context: Rows, events: Rows
) -> None:
    """`own` is the symbol's row of trades, and is touched only if it has one."""
    if context.tracked and not own.begun:
        begin(own, session)
    if id != NO_ID:
        early = was_cancelled(own, id)
        if flags & REPLACES:
            cancel(own, session, id, context, events)
        elif early:
            report(context, events, OFF_MARKET, ts, price, session.day)
            return
        expect(own, id, ts, price)
    first = context.events
    if flags & (CLOSING | TRUSTED):
        trust(session, ts, price, flags & CLOSING != 0, context, events)
        if id != NO_ID and flags & CLOSING and session.official == price:
            own.official_id = id
    elif passes(session, ts, price, context):
        admit(session, ts, price, context, events)
    else:
        context.has_id = id != NO_ID
        examine(session, ts, price, context, events)
        context.has_id = 0
    if context.tracked:
        follow_screen(own, session, first, context, events)


@merged_tick_kernel
def take_cancel(session: Rows, own: Rows, ts: int, id: int, context: Rows, events: Rows) -> bool:
    """Whether the open session had the trade, and could give it up."""
    if id == NO_ID or session.day == NO_DAY or ts < session.start:  # many feeds' ids start anew each day
        return False
    if not own.begun:
        begin(own, session)
    price = cancel(own, session, id, context, events)
    if price:
        report(context, events, CANCELLED, ts, price, session.day)
    else:
        note_unmatched(own, id)
    return price > 0


@merged_tick_kernel
def settle_tagged(session: Rows, own: Rows, context: Rows, events: Rows) -> None:
    if context.tracked and not own.begun:
        begin(own, session)
    first = context.events
    settle(session, context, events)
    if context.tracked:
        follow_screen(own, session, first, context, events)
