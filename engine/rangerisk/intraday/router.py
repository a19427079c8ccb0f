"""Takes each symbol's queued ticks through time: which session they belong to, and when it is over.

A stamp that cannot be trusted yet stays at the head of the queue until the ticks behind it decide. Every
decision reads only the symbol's own ticks in order of arrival, so it cannot depend on how they were batched.
"""

from rangerisk.arrays import Floats, Ints, Rows
from rangerisk.intraday.screen import screen, settle
from rangerisk.intraday.state import FUTURE, LATE, report, tick_kernel
from rangerisk.times import MINUTE, NO_DAY

# Why a symbol stopped.
IDLE, NEEDS_OPEN, NEEDS_CLOSE = range(3)

_LEAP = 30 * MINUTE  # a stamp this far ahead of the symbol's clock needs a second one near it
_OVERLAP = 5 * MINUTE  # how far stragglers may trail the next session without casting doubt on it
_TICKS_TO_CLOSE = 3
_LONGEST_WAIT = 1_000_000  # ticks

_TRUST, _WAIT, _STRAY = -1, -2, -3


@tick_kernel
def route(
    sessions: Rows,
    rows: Ints,
    flush_through: Ints,
    heads: Ints,
    stops: Ints,
    ts: Ints,
    price: Floats,
    day: Ints,
    needs: Ints,
    contexts: Rows,
    events: Rows,
) -> None:
    """Advance the rows as far as they can go. No more ticks will come for days up to `flush_through`."""
    context = contexts[0]
    for index in range(len(rows)):
        row = context.row = rows[index]
        session = sessions[row]
        head, needs[index] = _route_symbol(
            session, heads[row], stops[row], flush_through[index], ts, price, day, context, events
        )
        session.seen += head - heads[row]
        heads[row] = head


@tick_kernel
def _route_symbol(
    session: Rows,
    head: int,
    stop: int,
    flush: int,
    ts: Ints,
    price: Floats,
    day: Ints,
    context: Rows,
    events: Rows,
) -> tuple[int, int]:
    if session.closing:
        return head, NEEDS_CLOSE
    over = NO_DAY < session.day <= flush
    while head < stop:
        verdict = _TRUST
        if day[head] == session.day and not session.start <= ts[head] <= session.end:
            day[head] = NO_DAY  # the calendar has changed since the session opened
        if day[head] == NO_DAY:
            context.outside += 1
            if session.day != NO_DAY and ts[head] > session.end + context.grace:
                session.beyond += 1
                if session.beyond >= _TICKS_TO_CLOSE:
                    stop, over = head + 1, True
        elif day[head] == session.day:
            if ts[head] > session.clock + _LEAP:
                verdict = _judge_leap(session, head, stop, over, ts, day)
            if verdict == _TRUST:
                session.clock, session.beyond = max(session.clock, ts[head]), 0
                screen(session, ts[head], price[head], context, events)
        elif day[head] <= session.closed_through or day[head] < session.day:
            report(context, events, LATE, ts[head], price[head], day[head])
        elif session.day == NO_DAY:
            verdict = _judge_opening(session, head, stop, flush, ts, day, context)
            if verdict == _TRUST:
                return head, NEEDS_OPEN
        else:
            verdict = _judge_ending(session, head, stop, over, ts, day, context)
            if verdict >= 0:
                stop, over = _bring_forward(session, head, verdict, ts, price, day), True
                continue
        if verdict == _WAIT:
            return head, IDLE
        if verdict == _STRAY:
            report(context, events, FUTURE, ts[head], price[head], day[head])
        head += 1
    if not over:
        return head, IDLE
    settle(session, context, events)
    session.closing = 1
    return head, NEEDS_CLOSE


@tick_kernel
def _judge_leap(session: Rows, head: int, stop: int, over: bool, ts: Ints, day: Ints) -> int:
    """A tick far ahead inside the session is a stray if five more follow, in order, from the old time."""
    previous, orderly = session.clock, 0
    for later in range(head + 1, min(stop, head + _LONGEST_WAIT)):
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
        elif day[later] > session.closed_through:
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
        elif ts[later] > session.end + context.grace:
            beyond += 1
            if beyond >= _TICKS_TO_CLOSE:
                return later + 1
    if stop - head >= _LONGEST_WAIT:
        return head + _LONGEST_WAIT
    return stop if over else _WAIT


@tick_kernel
def _bring_forward(session: Rows, head: int, stop: int, ts: Ints, price: Floats, day: Ints) -> int:
    """Move the open session's stragglers to the front, keeping all order otherwise. Gives where they end."""
    for position in range(head, stop):
        if day[position] == session.day:
            stamp, value = ts[position], price[position]
            for slot in range(position, head, -1):
                ts[slot], price[slot], day[slot] = ts[slot - 1], price[slot - 1], day[slot - 1]
            ts[head], price[head], day[head] = stamp, value, session.day
            head += 1
    return head
