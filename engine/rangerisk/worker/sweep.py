"""Ends the sessions that no later tick will end, by the wall clock."""

from collections.abc import Iterable

import numpy as np

from rangerisk.stream.intake import topic_of
from rangerisk.stream.pipeline import Pipeline
from rangerisk.symbols.publish import carry_over
from rangerisk.symbols.state import SymbolState
from rangerisk.times import NO_DAY, nanos

_CURRENT = 15  # days; the wall clock says nothing about a symbol whose bars end before that


def sweep(pipeline: Pipeline, owner: str, caught_up_at: int) -> list[SymbolState]:
    """Close what is over among the quiet symbols of a partition that had nothing unread at that moment.

    Gives their states.
    """
    index, unit, sessions = pipeline.index, pipeline.unit, pipeline.table.sessions
    quiet_since = caught_up_at - nanos(unit.policy.idle_close)
    for symbol, added_at in list(pipeline.backfill.waiting.items()):
        if added_at <= quiet_since and symbol in index.owned[owner]:
            pipeline.backfill.complete(unit.states[symbol])
    rows = index.rows_of(owner)
    rows = rows[sessions["arrived"][rows] <= quiet_since]
    states = index.states(rows)
    busy = rows[pipeline.table.is_busy(rows) | np.array([bool(state.nonpositive) for state in states], bool)]
    numbers = index.calendar_numbers(busy)
    for number in np.unique(numbers).tolist():
        own = busy[numbers == number]
        calendar = unit.calendar(index.states(own[:1])[0])
        pipeline.flush(own, calendar.last_finished(caught_up_at - nanos(unit.policy.grace)).day)
    return states


def mark_stale(
    pipeline: Pipeline, states: Iterable[SymbolState], topic: str, now: int, watching_since: int
) -> None:
    """Carry over the records of symbols that had no ticks in a finished session.

    A session counts if other symbols on the topic traded in it, or if it ended while the topic was read.
    """
    unit, traded = pipeline.unit, dict[str, int]()
    idle = [a for a in states if a.record and a.open_day == NO_DAY and not a.due and not a.retired]
    if not idle:
        return
    for state in unit.states.values():
        if state.traded_day > traded.get(state.calendar, NO_DAY) and topic_of(state.owner or "") == topic:
            traded[state.calendar] = state.traded_day
    cutoff = now - nanos(unit.policy.grace)
    finished = {name: unit.calendars.get(name).last_finished(cutoff) for name in {a.calendar for a in idle}}
    silent = []
    for state in idle:
        session, last = finished[state.calendar], max(state.last_day, state.silent_through)
        watched = session.close > watching_since and session.day - last <= _CURRENT
        through = session.day if watched else min(session.day, traded.get(state.calendar, NO_DAY))
        if through > last and state.symbol not in pipeline.parked:
            silent.append((state, through))
    carry_over(unit, silent)
