"""What a worker does for a close before it falls due."""

import numpy as np

from rangerisk.arrays import Ints
from rangerisk.stream.pipeline import Pipeline
from rangerisk.symbols.close import prepare_closes
from rangerisk.times import MINUTE, NO_DAY, nanos

_AT_ONCE, _FREED_AT_ONCE = 256, 2000  # symbols


class Preparing:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._next_read = pipeline, 0
        self._drafted_ticks = np.zeros(0, np.int64)  # each row's count at its draft
        self._undrafted: Ints = np.zeros(0, np.int64)

    @property
    def has_drafts_to_make(self) -> bool:
        return len(self._undrafted) > 0

    def look(self, now: int) -> None:
        """Read a little for the sessions about to end, and list those that have ended and lack a draft."""
        index, sessions, drafts = self._pipeline.index, self._pipeline.table.sessions, self._pipeline.drafts
        rows = index.rows_of()
        ending = rows[(sessions["day"][rows] != NO_DAY) & (sessions["bell"][rows] < now + MINUTE)]
        start = self._next_read if self._next_read < len(ending) else 0
        turn, self._next_read = ending[start : start + _AT_ONCE], start + _AT_ONCE
        prepare_closes(index.unit, index.states(turn))

        since, policy = now - sessions["end"][ending], index.unit.policy
        # A session that ended long ago is being replayed, and its ticks are still coming.
        self._list_undrafted(ending[(since > 0) & (since < nanos(policy.grace + policy.idle_close))])
        if not (since > 0).any():  # freeing them in the close would add a sixth to its work
            for _ in range(min(len(drafts), _FREED_AT_ONCE)):
                drafts.popitem()

    def draft_some(self) -> None:
        rows, self._undrafted = np.split(self._undrafted, [_AT_ONCE])
        self._drafted_ticks[rows] = self._pipeline.table.sessions["ticks"][rows]
        self._pipeline.draft(rows)

    def _list_undrafted(self, ended: Ints) -> None:
        ticks, before = self._pipeline.table.sessions["ticks"], self._drafted_ticks
        known = ended[ended < len(before)]
        self._drafted_ticks = np.zeros(len(ticks), np.int64)
        self._drafted_ticks[known] = before[known]
        self._undrafted = ended[ticks[ended] != self._drafted_ticks[ended]]
