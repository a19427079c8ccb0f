"""How a day's variance spreads over the session: a usual shape, times what past sessions showed."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from rangerisk.arrays import Floats, Ints, Rows, bytes_of_rows
from rangerisk.intraday.state import BUCKET_MINUTES, BUCKETS
from rangerisk.times import MINUTE

_UNLEARNED = np.ones(BUCKETS, "<f4").tobytes()
_ROUND_THE_CLOCK = 20 * 60  # minutes; such a market has no opening rush
_PRIOR_SESSIONS = 4  # what the usual shape is worth against observed sessions
_MEMORY = 30  # sessions
_LOUDEST = 6.0  # one session counts for at most this many times what was expected
_QUIETEST = 0.25


def session_minutes(sessions: Rows, rows: Ints) -> Ints:
    paused = sessions["break_end"][rows] - sessions["break_start"][rows] + sessions["skipped"][rows]
    return -(-(sessions["bell"][rows] - sessions["start"][rows] - paused) // MINUTE)


def minutes_in_buckets(minutes: Ints | Floats) -> Floats:
    """How many of each session's first so many minutes lie in each bucket."""
    return np.clip(minutes[:, None] - BUCKET_MINUTES * np.arange(BUCKETS), 0.0, BUCKET_MINUTES)


def expected_rates(profiles: Sequence[bytes], minutes: Ints, variances: Floats) -> Floats:
    """The variance that a minute in each bucket should bring."""
    lengths, which = np.unique(minutes, return_inverse=True)
    shapes = np.array([_usual_shape(int(length)) for length in lengths])
    return variances[:, None] * shapes[which] * _multipliers(profiles)


def learn(profiles: Sequence[bytes], seen: Ints, sessions: Rows, rows: Ints) -> list[bytes | None]:
    """Each profile of `seen` sessions, moved toward the finished one; None where that had no forecast."""
    expected = sessions["expected"][rows] * minutes_in_buckets(session_minutes(sessions, rows))
    ratio = np.divide(sessions["observed"][rows], expected, out=np.ones(expected.shape), where=expected > 0)
    rate = 1 / np.minimum(seen + _PRIOR_SESSIONS + 1, _MEMORY)
    moved = _multipliers(profiles) * (1 + rate[:, None] * (np.minimum(ratio, _LOUDEST) - 1))
    learned, known = bytes_of_rows(np.maximum(moved, _QUIETEST).astype("<f4")), (expected[:, 0] > 0).tolist()
    return [own if is_known else None for own, is_known in zip(learned, known, strict=True)]


def _multipliers(profiles: Sequence[bytes]) -> Floats:
    packed = b"".join([profile or _UNLEARNED for profile in profiles])
    return np.frombuffer(packed, "<f4").reshape(-1, BUCKETS)


@cache
def _usual_shape(minutes: int) -> Floats:
    """A minute's share of the day: highest at the open, and rising again into the close."""
    minute = np.arange(minutes) + 0.5
    weight = np.ones(minutes)
    if minutes < _ROUND_THE_CLOCK:
        weight += 4 * np.exp(-minute / 40) + np.exp(-(minutes - minute) / 20)
    bucket = (minute // BUCKET_MINUTES).astype(int)
    return np.bincount(bucket, weight / weight.sum(), BUCKETS) / np.maximum(
        np.bincount(bucket, None, BUCKETS), 1
    )
