"""Watches accepted ticks for a price through its limit, and for a burst of volatility."""

from rangerisk.arrays import Rows
from rangerisk.intraday.state import (
    ABOVE_CAP,
    BELOW_FLOOR,
    BUCKET_MINUTES,
    SPIKE,
    elapsed,
    inlined_tick_kernel,
    report,
    tick_kernel,
)
from rangerisk.policy import LONGEST_WINDOW
from rangerisk.times import MINUTE

# A return across a longer silence counts for this many minutes, or sparse ticks would look like spikes.
_LONGEST_RETURN = 10


@inlined_tick_kernel
def watch(session: Rows, ts: int, price: float, context: Rows, events: Rows) -> None:
    if session.low < session.floor:
        report(context, events, BELOW_FLOOR, session.low_ts, session.low, 0)
        session.floor = 0.0
    if session.high > session.cap:
        report(context, events, ABOVE_CAP, session.high_ts, session.high, 0)
        session.cap = float("inf")
    if ts < session.close_ts:
        return
    if ts >= session.minute_end:
        _start_minute(session, ts, price, context)
    session.watched = price
    # The unfinished minute counts too, so a violent move alerts on the tick that confirms it.
    session.window_realized = session.earlier_minutes + session.minute_weight * _minute_variance(session)
    if session.window_realized >= session.trigger:
        _escalate(session, ts, context, events)


@inlined_tick_kernel
def _minute_variance(session: Rows) -> float:
    change = 2 * (session.watched - session.minute_base) / (session.watched + session.minute_base)
    return change * change


@tick_kernel
def _start_minute(session: Rows, ts: int, price: float, context: Rows) -> None:
    length = -(-elapsed(session, session.bell) // MINUTE)
    minute = min(elapsed(session, ts) // MINUTE, length - 1)
    session.minute_end = ts + MINUTE - (ts - session.start) % MINUTE
    if session.watched == 0:
        session.minute, session.minute_base, session.minute_weight = minute, price, 1.0
    elif minute > session.minute:
        variance = _minute_variance(session)
        session.observed[session.minute // BUCKET_MINUTES] += variance
        session.minutes[session.minute % LONGEST_WINDOW] = session.minute_weight * variance
        for silent in range(max(session.minute + 1, minute - LONGEST_WINDOW), minute):
            session.minutes[silent % LONGEST_WINDOW] = 0
        session.minute_weight = min(1.0, _LONGEST_RETURN / (minute - session.minute))
        session.minute, session.minute_base = minute, session.watched

    first = max(0, minute + 1 - context.window)
    realized = expected = 0.0
    oldest = first % LONGEST_WINDOW  # the ring is summed in two straight runs
    end = oldest + minute - first
    for place in range(oldest, min(end, LONGEST_WINDOW)):
        realized += session.minutes[place]
    for place in range(end - LONGEST_WINDOW):
        realized += session.minutes[place]
    # Just after the open the window still expects its full length: a few returns are too noisy to judge.
    last = min(first + context.window, length)
    for bucket in range(first // BUCKET_MINUTES, (last - 1) // BUCKET_MINUTES + 1):
        inside = min(last, (bucket + 1) * BUCKET_MINUTES) - max(first, bucket * BUCKET_MINUTES)
        expected += inside * session.expected[bucket]
    session.earlier_minutes, session.window_expected = realized, expected

    if session.level > 0:
        if realized >= context.spike_reset**2 * expected:
            session.hot_ts = ts
        elif ts - session.hot_ts >= context.cooldown:
            session.level = 0
    ratio = context.spike_ratio * context.escalation**session.level
    session.trigger = ratio * ratio * expected if expected > 0 else float("inf")


@tick_kernel
def _escalate(session: Rows, ts: int, context: Rows, events: Rows) -> None:
    if session.level == 0:
        session.episode_ts = ts
    while session.window_realized >= session.trigger:
        session.level += 1
        session.trigger *= context.escalation**2
    session.hot_ts = ts
    ratio = (session.window_realized / session.window_expected) ** 0.5
    report(context, events, SPIKE, ts, ratio, session.episode_ts)
