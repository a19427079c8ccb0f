"""Notices when most of what a feed sends cannot be read."""

from collections import Counter, deque
from typing import NamedTuple

from rangerisk.market.ticks import Reject, TickBatch
from rangerisk.times import MINUTE, SECOND

UNREADABLE = frozenset(("malformed", "bad_price", "bad_timestamp", "bad_symbol", "too_large"))

_WINDOW, _FORGOTTEN = 5 * SECOND, 10 * MINUTE
_FEWEST_JUDGED = 20  # a slow feed's window reaches back until it holds this many
_FEWEST_BAD = 10


class Finding(NamedTuple):
    share: float
    sample: Reject  # of the commonest cause


class _Poll(NamedTuple):
    at: int
    good: int
    bad: int


class Readability:
    def __init__(self) -> None:
        self._polls: deque[_Poll] = deque()
        self._good = self._bad = 0
        self._sample: Reject | None = None

    def note(self, batch: TickBatch, now: int) -> None:
        # A price below zero was read, and may be true.
        bad = [own for own in batch.rejects if own.reason in UNREADABLE and (own.price or 0) >= 0]
        if bad:
            reason = Counter(own.reason for own in bad).most_common(1)[0][0]
            self._sample = next(own for own in bad if own.reason == reason)
        if bad or len(batch):
            self._polls.append(_Poll(now, len(batch), len(bad)))
            self._good, self._bad = self._good + len(batch), self._bad + len(bad)

    def finding(self, now: int) -> Finding | None:
        while self._polls:
            at, good, bad = self._polls[0]
            spare = self._good + self._bad - good - bad >= _FEWEST_JUDGED
            if abs(now - at) < (_WINDOW if spare else _FORGOTTEN):
                break
            self._polls.popleft()
            self._good, self._bad = self._good - good, self._bad - bad
        if self._sample and self._bad > self._good and self._bad >= _FEWEST_BAD:
            return Finding(self._bad / (self._bad + self._good), self._sample)
        return None
