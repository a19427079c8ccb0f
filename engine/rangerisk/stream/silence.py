"""`stale_feed`: a symbol, or the whole feed, has been quiet for far longer than its pace explains."""

from collections import defaultdict

import numpy as np
from msgspec import Struct

from rangerisk.alerts.stale_feed import silence_alert
from rangerisk.arrays import Floats, Ints, Rows
from rangerisk.grouping import grouped
from rangerisk.intraday.measures import longest_silences
from rangerisk.intraday.profile import session_minutes
from rangerisk.market.calendars import Calendar, Session
from rangerisk.policy import AlertPolicy
from rangerisk.records import WHOLE_FEED, Alert
from rangerisk.stream.index import SymbolIndex
from rangerisk.symbols.state import SymbolState
from rangerisk.times import DAY, NO_DAY, SECOND, nanos

_FEWEST_MOMENTS = 3  # before a session says anything about a symbol's pace
_SETTLING = 5 * SECOND  # for a backlog to start flowing after a restart
_RECENT = 7 * DAY  # a symbol with older ticks than this is not expected to trade now
_REMEMBERED = 5  # sessions


def learn_pace(states: list[SymbolState], sessions: Rows, rows: Ints) -> None:
    """From whole sessions that have just ended."""
    gaps = session_minutes(sessions, rows) * 60 / sessions["moments"][rows]
    longest = longest_silences(sessions, rows)[:, 2] / SECOND
    for state, gap, silence in zip(states, gaps.tolist(), longest.tolist(), strict=True):
        state.usual_gap, state.silences = gap, (*state.silences, silence)[-_REMEMBERED:]


def _usual_gaps(index: SymbolIndex, rows: Ints, silent: Ints | int = 0) -> Floats:
    """Seconds between ticks, by the slower of this session and the last whole one; infinite where unknown."""
    sessions = index.table.sessions
    moments = sessions["moments"][rows]
    span = (sessions["close_ts"][rows] - sessions["open_ts"][rows] - silent) / SECOND
    today = np.where(moments >= _FEWEST_MOMENTS, span / np.maximum(moments - 1, 1), 0)
    policy = index.unit.policy.alerts
    gaps = np.maximum(today, [state.expected_gap(policy) for state in index.states(rows)])
    return np.where(gaps > 0, gaps, np.inf)


def _thresholds(policy: AlertPolicy, gaps: Floats) -> Floats:
    return np.maximum(policy.stale_after, policy.stale_gaps * gaps)


class FeedWatch:
    """Watches the live feed by the wall clock."""

    def __init__(self, index: SymbolIndex, now: int) -> None:
        self._index, self._started = index, now
        self._flowing_since = now
        self._stopped_at: int | None = None  # the feed's last tick, while it is reported as stopped
        self._reported: dict[
            str, tuple[int, int]
        ] = {}  # each symbol's last tick then, and when it was reported

    def check(self, now: int, last_tick_at: int) -> None:
        """`last_tick_at` is the latest arrival on any partition, other workers' included."""
        index = self._index
        if self._stopped_at is not None and last_tick_at > self._stopped_at:
            self._stopped_at, self._flowing_since = None, now
        rows = index.rows_of()
        rows = rows[index.table.sessions["clock"][rows] > now - _RECENT]
        numbers = index.calendar_numbers(rows)
        for number in np.unique(numbers).tolist():
            own = rows[numbers == number]
            calendar = index.unit.calendar(index.states(own[:1])[0])
            session = calendar.after(calendar.last_finished(now).day)
            if session.trading_time(now - 1, now) and now - self._started >= _SETTLING:
                self._check_market(calendar, session, own, now, last_tick_at)

    def _check_market(
        self, calendar: Calendar, session: Session, rows: Ints, now: int, last_tick_at: int
    ) -> None:
        index, policy = self._index, self._index.unit.policy.alerts
        sessions, unit = index.table.sessions, index.unit
        quiet = session.trading_time(last_tick_at, now) / SECOND
        if quiet >= policy.stale_after and self._stopped_at is None:
            with np.errstate(divide="ignore"):
                threshold = float(
                    _thresholds(policy, 1 / (1 / _usual_gaps(index, rows)).sum(keepdims=True))[0]
                )
            if quiet >= threshold:
                self._stopped_at = last_tick_at
                symbol = index.symbols[rows[0]] if len(index.unit.states) == 1 else WHOLE_FEED
                unit.alert(silence_alert(symbol, session.day, last_tick_at, now, quiet, threshold))

        # A symbol's silence counts only up to the feed's latest tick: after that it is the feed's.
        since = np.maximum(sessions["arrived"][rows], self._flowing_since)
        suspects = last_tick_at - np.maximum(since, session.open) >= nanos(policy.stale_after)
        rows, since = rows[suspects], since[suspects]
        for row, start, threshold in zip(
            rows.tolist(),
            since.tolist(),
            _thresholds(policy, _usual_gaps(index, rows)).tolist(),
            strict=True,
        ):
            symbol, clock = index.symbols[row], int(sessions["clock"][row])
            seconds = session.trading_time(start, last_tick_at) / SECOND
            reported_clock, reported_at = self._reported.get(symbol, (NO_DAY, 0))
            if (
                seconds >= threshold
                and clock != reported_clock
                and now - reported_at >= nanos(policy.cooldown)
            ):
                self._reported[symbol] = clock, now
                unit.alert(silence_alert(symbol, session.day, clock, now, seconds, threshold))


class Silence(Struct, array_like=True):
    symbol: str
    calendar: str
    day: int
    since: int
    until: int
    seconds: float
    threshold: float


class Silences(Struct):
    """What replayed sessions showed. Only the whole input can tell a silent symbol from a silent feed."""

    traded: dict[str, dict[int, int]] = {}  # how many symbols, by calendar and day
    found: list[Silence] = []

    def note(self, index: SymbolIndex, rows: Ints) -> None:
        sessions, policy = index.table.sessions, index.unit.policy.alerts
        since, until, length = longest_silences(sessions, rows).T
        inside = np.where(until <= sessions["close_ts"][rows], until - since, 0)
        thresholds = _thresholds(policy, _usual_gaps(index, rows, inside))
        columns = (
            column.tolist() for column in (sessions["day"][rows], since, until, length / SECOND, thresholds)
        )
        for state, day, start, stop, seconds, threshold in zip(index.states(rows), *columns, strict=True):
            by_day = self.traded.setdefault(state.calendar, {})
            by_day[day] = by_day.get(day, 0) + 1
            if seconds >= threshold:
                self.found.append(Silence(state.symbol, state.calendar, day, start, stop, seconds, threshold))


def replayed_alerts(parts: list[Silences]) -> list[Alert]:
    traded: dict[tuple[str, int], int] = defaultdict(int)
    for part in parts:
        for calendar, by_day in part.traded.items():
            for day, count in by_day.items():
                traded[calendar, day] += count
    alerts = []
    everything = (silence for part in parts for silence in part.found)
    for market_day, found in sorted(
        grouped(everything, lambda silence: (silence.calendar, silence.day)).items()
    ):
        since, until = max(one.since for one in found), min(one.until for one in found)
        threshold = min(one.threshold for one in found)
        # Sparse symbols may show nothing of an outage, so most of those that traded is enough.
        if len(found) > max(1, traded[market_day] / 2) and until - since >= nanos(threshold):
            found = [Silence(WHOLE_FEED, *market_day, since, until, (until - since) / SECOND, threshold)]
        for one in sorted(found, key=lambda silence: silence.symbol):
            alerts.append(
                silence_alert(
                    one.symbol,
                    one.day,
                    one.since,
                    one.since + nanos(one.threshold),
                    one.seconds,
                    one.threshold,
                )
            )
    return alerts
