"""Ends the sessions that no later tick will end, by the wall clock."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from rangerisk.arrays import Ints
from rangerisk.stream.intake import topic_of
from rangerisk.stream.pipeline import Pipeline
from rangerisk.symbols.publish import carry_over
from rangerisk.symbols.state import SymbolState
from rangerisk.times import NO_DAY, nanos

_CURRENT = 15  # days; the wall clock says nothing about a symbol whose bars end before that
NEVER = 2**62
SMALLEST_PART = 800  # sessions


def first_close_due(pipeline: Pipeline, owner: str) -> int:
    """The first moment at which a sweep would close any session, should no more ticks come."""
    sessions, policy, rows = pipeline.table.sessions, pipeline.unit.policy, pipeline.index.rows_of(owner)
    rows = rows[(sessions["day"][rows] != NO_DAY) & (sessions["closing"][rows] == 0)]
    quiet, over = (
        sessions["arrived"][rows] + nanos(policy.idle_close),
        sessions["end"][rows] + nanos(policy.grace),
    )
    return int(np.maximum(quiet, over + 1).min(initial=NEVER))


class Sweep:
    """Closes what is over among the quiet symbols of a partition that had nothing unread at a moment.

    It works in parts, so that the first records are published while the next are made.
    """

    def __init__(self, pipeline: Pipeline, owner: str, caught_up_at: int) -> None:
        index, unit, sessions = pipeline.index, pipeline.unit, pipeline.table.sessions
        self._pipeline, self._owner, self.caught_up_at = pipeline, owner, caught_up_at
        self._quiet_since = caught_up_at - nanos(unit.policy.idle_close)
        for symbol, added_at in list(pipeline.backfill.waiting.items()):
            if added_at <= self._quiet_since and symbol in index.owned[owner]:
                pipeline.backfill.complete(unit.states[symbol])
        self._rows = rows = self._still_quiet(index.rows_of(owner))
        is_busy = pipeline.table.is_busy(rows)
        is_busy[~is_busy] = [bool(state.nonpositive) for state in index.states(rows[~is_busy])]
        busy = rows[is_busy]
        numbers = index.calendar_numbers(busy)
        self._parts: deque[tuple[Ints, int]] = deque()
        for number in np.unique(numbers).tolist():
            own = busy[numbers == number]
            calendar = unit.calendar(index.states(own[:1])[0])
            through = calendar.last_finished(caught_up_at - nanos(unit.policy.grace)).day
            over = (sessions["day"][own] != NO_DAY) & (sessions["day"][own] <= through)
            parts = np.array_split(own[over], over.sum() // SMALLEST_PART or 1)
            parts[-1] = np.concatenate([parts[-1], own[~over]])
            self._parts += ((part, through) for part in parts)

    @property
    def is_done(self) -> bool:
        return not self._parts

    @property
    def next_is_small(self) -> bool:
        """Too small for a commit of its own, as are the few symbols that fell quiet last."""
        return len(self._parts[0][0]) < SMALLEST_PART // 8

    def step(self) -> None:
        rows, through = self._parts.popleft()
        self._pipeline.flush(self._still_quiet(rows), through)

    def idle(self) -> list[SymbolState]:
        """The quiet symbols with no open session."""
        rows = self._still_quiet(self._rows)
        return self._pipeline.index.states(rows[self._pipeline.table.sessions["day"][rows] == NO_DAY])

    def _still_quiet(self, rows: Ints) -> Ints:
        """Between two parts a symbol may trade again, or leave."""
        rows = rows[self._pipeline.table.sessions["arrived"][rows] <= self._quiet_since]
        return rows[np.isin(rows, self._pipeline.index.rows_of(self._owner), kind="table")]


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
