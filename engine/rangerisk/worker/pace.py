"""Keeps recurring work to a share of the time, however many symbols there are."""

from rangerisk.times import SECOND

_LONGEST_REST = 10 * SECOND
_BACKLOG_SHARE = 40  # behind a backlog, whatever the work shows is old anyway


class Pace:
    def __init__(self, now: int = 0) -> None:
        self._ended = now
        self._took = 0, 0  # all of the work, the last two times; one slow time may be chance

    def progress(self, now: int, interval: int, share: int, backlog: bool = False) -> float:
        """How much of the wait is over. The work comes once an interval, or takes one part in `share`."""
        took, share = (max(self._took), _BACKLOG_SHARE) if backlog else (min(self._took), share)
        since, wait = now - self._ended, max(interval, min((share - 1) * took, max(_LONGEST_REST, 2 * took)))
        return since / wait if 0 <= since < wait else 1.0  # the clock may be set back

    def is_due(self, now: int, interval: int, share: int, backlog: bool = False) -> bool:
        return self.progress(now, interval, share, backlog) == 1

    def ran(self, started: int, ended: int, part: float = 1.0) -> None:
        """That part of the work has been done."""
        self._ended, self._took = ended, (self._took[1], round(max(ended - started, 0) / part))
