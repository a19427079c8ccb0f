"""Takes each symbol's queued ticks through time: which session they belong to, and when it is over.

A stamp that cannot be trusted yet stays at the head of the queue until the ticks behind it decide. Every
decision reads only the symbol's own ticks in order of arrival, so it cannot depend on how they were batched.
"""

from rangerisk.arrays import Floats, Ints, Rows
from rangerisk.intraday.outside import FEWEST, closed_day_is_over, day_has_passed, tally
from rangerisk.intraday.prefetch import prefetch
from rangerisk.intraday.screen import screen
from rangerisk.intraday.state import (
    CANCEL_DAY,
    FUTURE,
    LATE,
    entry_kernel,
    merged_tick_kernel,
    report,
    report_tagged,
    tick_kernel,
)
from rangerisk.intraday.tagged import settle_tagged, take_cancel, take_tagged
from rangerisk.market.ticks import CLOSING, NO_ID
from rangerisk.times import DAY, MINUTE, NO_DAY

# Why a symbol stopped.
IDLE, NEEDS_OPEN, NEEDS_CLOSE = range(3)
NEEDS_CLOSED_DAY_REVIEW, NEEDS_HOURS_REVIEW = 3, 4  # of its tallies of ticks outside the sessions
NEEDS_CLOSED_BAR = 5  # its first tick is a cancel or a closing print that no open session has a place for

LATEST_CLOSING_PRINT = 60 * MINUTE  # after the session's end

_LEAP = 30 * MINUTE  # a stamp this far ahead of the symbol's clock needs a second one near it
_OVERLAP = 5 * MINUTE  # how far stragglers may trail the next session without casting doubt on it
_TICKS_TO_CLOSE = 3
_LONGEST_WAIT = 1_000_000  # ticks
_AHEAD = 2  # rows

_TRUST, _WAIT, _STRAY = -1, -2, -3


@entry_kernel
def route(
    sessions: Rows,
    trades: Rows,
    slots: Ints,
    rows: Ints,
    flush_through: Ints,
    heads: Ints,
    stops: Ints,
    ts: Ints,
    price: Floats,
    day: Ints,
    tags: Rows,
    needs: Ints,
    contexts: Rows,
    events: Rows,
) -> None:
    """Advance the rows as far as they can go. No more ticks will come for days up to `flush_through`.

    `slots` holds each row's place in `trades`, or 0. `tags` is empty where no queued tick has any.
    """
    context = contexts[0]
    for index in range(len(rows)):
        row = context.row = rows[index]
        session, own, flush = sessions[row], trades[slots[row]], flush_through[index]
        if index + _AHEAD < len(rows):  # symbols' clocks are near each other
            minute = (session.clock - session.start) // MINUTE
            prefetch(sessions[rows[index + _AHEAD]], minute, context.window)
        context.tracked = slots[row] > 0
        head, needs[index] = _route_symbol(
            session, own, heads[row], stops[row], flush, ts, price, day, tags, context, events
        )
        session.seen += head - heads[row]
        heads[row] = head


@merged_tick_kernel
def _route_symbol(
    session: Rows,
    own: Rows,
    head: int,
    stop: int,
    flush: int,
    ts: Ints,
    price: Floats,
    day: Ints,
    tags: Rows,
    context: Rows,
    events: Rows,
) -> tuple[int, int]:
    if session.closing:
        return head, NEEDS_CLOSE
    over = NO_DAY < session.day <= flush
    plain = len(tags) == 0 and not context.tracked
    while head < stop:
        verdict = _TRUST
        if day[head] == session.day and not session.start <= ts[head] <= session.end:
            day[head] = NO_DAY  # the calendar has changed since the session opened
        if day[head] == session.day != NO_DAY:
            if ts[head] > session.clock + _LEAP:
                verdict = _judge_leap(session, head, stop, over, ts, price, day)
            if verdict == _TRUST:
                session.clock, session.beyond = max(session.clock, ts[head]), 0
                if plain:
                    screen(session, ts[head], price[head], context, events)
                else:
                    id, flags = _tag(tags, head)
                    take_tagged(session, own, ts[head], price[head], id, flags, context, events)
        elif day[head] == CANCEL_DAY:
            if not take_cancel(session, own, ts[head], tags[head].id, context, events):
                return head, NEEDS_CLOSED_BAR
        elif closed_day_is_over(session, ts[head], day[head]):
            return head, NEEDS_CLOSED_DAY_REVIEW
        elif day[head] < CANCEL_DAY:
            if day_has_passed(session, ts[head]):
                return head, NEEDS_HOURS_REVIEW
            id, flags = _tag(tags, head)
            if not flags & CLOSING:
                context.outside += 1
                tally(session, ts[head], price[head], day[head])
            elif session.day != NO_DAY and 0 < ts[head] - session.end <= LATEST_CLOSING_PRINT:
                take_tagged(session, own, session.end, price[head], id, flags, context, events)
            else:
                return head, NEEDS_CLOSED_BAR
            if session.day != NO_DAY and ts[head] > session.end + context.grace:
                session.beyond += 1
                if session.beyond >= _TICKS_TO_CLOSE:
                    stop, over = head + 1, True
        elif day[head] <= session.closed_through or day[head] < session.day:
            id, flags = _tag(tags, head)
            if flags & CLOSING:
                return head, NEEDS_CLOSED_BAR
            report_tagged(context, events, LATE, ts[head], price[head], day[head], id, flags)
        elif session.day == NO_DAY:
            verdict = _judge_opening(session, head, stop, flush, ts, day, context)
            if verdict == _TRUST:
                return head, NEEDS_OPEN
        else:
            verdict = _judge_ending(session, head, stop, over, ts, day, context)
            if verdict >= 0:
                stop, over = _bring_forward(session, head, verdict, ts, price, day, tags), True
                continue
        if verdict == _WAIT:
            return head, IDLE
        if verdict == _STRAY:
            report(context, events, FUTURE, ts[head], price[head], day[head])
        head += 1
    if not over:
        return head, _review_due(session, flush)
    settle_tagged(session, own, context, events)
    session.closing = 1
    return head, NEEDS_CLOSE


@tick_kernel
def _tag(tags: Rows, position: int) -> tuple[int, int]:
    return (tags[position].id, int(tags[position].flags)) if len(tags) else (NO_ID, 0)


@tick_kernel
def _review_due(session: Rows, flush: int) -> int:
    """What is left to review of the ticks outside the sessions, when none will follow them."""
    if session.closed_day_ticks >= FEWEST and flush >= session.closed_day_last // DAY:
        return NEEDS_CLOSED_DAY_REVIEW
    if session.far_ticks >= FEWEST and session.day == NO_DAY and flush > session.far_last // DAY:
        return NEEDS_HOURS_REVIEW
    return IDLE


@tick_kernel
def _judge_leap(session: Rows, head: int, stop: int, over: bool, ts: Ints, price: Floats, day: Ints) -> int:
    """A tick far ahead inside the session is a stray if five more follow, in order, from the old time."""
    previous, orderly = session.clock, 0
    for later in range(head + 1, min(stop, head + _LONGEST_WAIT)):
        if day[later] == CANCEL_DAY or (ts[later] == ts[head] and price[later] == price[head]):
            continue  # a copy confirms nothing
        if ts[later] >= ts[head] - _LEAP:
            return _TRUST
        if day[later] == session.day:
            if ts[later] < previous - MINUTE:  # the feed is out of order anyway
                return _TRUST
            previous, orderly = ts[later], orderly + 1
            if orderly == 5:
                return _STRAY
    return _TRUST if over or stop - head >= _LONGEST_WAIT else _WAIT


@tick_kernel
def _judge_opening(
    session: Rows, head: int, stop: int, flush: int, ts: Ints, day: Ints, context: Rows
) -> int:
    """Opening a session makes all earlier ones late, so skipping any takes three ticks."""
    if day[head] <= session.next_day:
        return _TRUST
    agreeing = 0
    for later in range(head + 1, min(stop, head + _LONGEST_WAIT)):
        if day[later] >= day[head]:
            agreeing += 1
            if agreeing == _TICKS_TO_CLOSE - 1:
                return _TRUST
        elif day[later] > max(session.closed_through, CANCEL_DAY):
            return _STRAY
    plausible = agreeing > 0 or session.clock == 0 or ts[head] <= context.horizon
    return _TRUST if (day[head] <= flush and plausible) or stop - head >= _LONGEST_WAIT else _WAIT


@tick_kernel
def _judge_ending(session: Rows, head: int, stop: int, over: bool, ts: Ints, day: Ints, context: Rows) -> int:
    """A later session's tick heads the queue. Gives the position at which the open session is over."""
    beyond, against = session.beyond, 0
    for later in range(head, min(stop, head + _LONGEST_WAIT)):
        if day[later] == session.day:
            beyond = 0
            against += ts[later] < ts[head] - _OVERLAP
            if against == 2:
                return _STRAY
        elif ts[later] > session.end + context.grace and day[later] != CANCEL_DAY:
            beyond += 1
            if beyond >= _TICKS_TO_CLOSE:
                return later + 1
    if stop - head >= _LONGEST_WAIT:
        return head + _LONGEST_WAIT
    return stop if over else _WAIT


@tick_kernel
def _bring_forward(
    session: Rows, head: int, stop: int, ts: Ints, price: Floats, day: Ints, tags: Rows
) -> int:
    """Move the open session's stragglers to the front, keeping all order otherwise. Gives where they end."""
    for position in range(head, stop):
        belongs = day[position] == session.day
        if day[position] == CANCEL_DAY:  # unless its trade is among the ticks that it would pass
            belongs = True
            for slot in range(head, position):
                belongs &= tags[slot].id != tags[position].id
        if belongs:
            for slot in range(position, head, -1):
                ts[slot], ts[slot - 1] = ts[slot - 1], ts[slot]
                price[slot], price[slot - 1] = price[slot - 1], price[slot]
                day[slot], day[slot - 1] = day[slot - 1], day[slot]
                if len(tags):
                    one, other = tags[slot], tags[slot - 1]
                    one.id, one.flags, other.id, other.flags = other.id, other.flags, one.id, one.flags
            head += 1
    return head
