"""Keeps recurring work to a share of the time, however many symbols there are."""


class Pace:
    def __init__(self, now: int = 0) -> None:
        self._ended = now
        self.took = 0  # what all of the work takes, going by the last time

    def progress(self, now: int, interval: int, share: int) -> float:
        """How much of the wait is over. The work comes once an interval, or takes one part in `share`."""
        since, wait = now - self._ended, max(interval, (share - 1) * self.took)
        return since / wait if 0 <= since < wait else 1.0  # the clock may be set back

    def is_due(self, now: int, interval: int, share: int) -> bool:
        return self.progress(now, interval, share) == 1

    def ran(self, started: int, ended: int, part: float = 1.0) -> None:
        """That part of the work has been done."""
        self._ended = ended
        self.took = round(self.took * (1 - part)) + max(ended - started, 0)
