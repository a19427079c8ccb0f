"""`stale_feed`: a symbol, or the whole feed, has been quiet for far longer than its pace explains."""

from collections import defaultdict

import numpy as np
from msgspec import Struct

from rangerisk.arrays import Floats, Ints, Rows
from rangerisk.intraday.measures import longest_silences
from rangerisk.intraday.profile import session_minutes
from rangerisk.market.bars import NO_DAY
from rangerisk.market.calendars import Calendar, Session
from rangerisk.policy import AlertPolicy
from rangerisk.records import WHOLE_FEED, Alert, symbol_alert
from rangerisk.stream.index import Roster
from rangerisk.symbols.inputs import grouped
from rangerisk.symbols.state import Account
from rangerisk.times import DAY, SECOND, nanos

_FEWEST_MOMENTS = 3  # before a session says anything about a symbol's pace
_SETTLING = 5 * SECOND  # for a backlog to start flowing after a restart
_RECENT = 7 * DAY  # a symbol with older ticks than this is not expected to trade now
_REMEMBERED = 5  # sessions
_UNITS = (("hours", 3600), ("minutes", 60), ("seconds", 1))


def learn_pace(accounts: list[Account], sessions: Rows, rows: Ints) -> None:
    """From whole sessions that have just ended."""
    gaps = session_minutes(sessions, rows) * 60 / sessions["moments"][rows]
    longest = longest_silences(sessions, rows)[:, 2] / SECOND
    for account, gap, silence in zip(accounts, gaps.tolist(), longest.tolist(), strict=True):
        account.usual_gap, account.silences = gap, (*account.silences, silence)[-_REMEMBERED:]


def _alert(symbol: str, day: int, since: int, ts: int, seconds: float, threshold: float) -> Alert:
    subject = "the whole feed" if symbol == WHOLE_FEED else symbol
    unit, size = next(pair for pair in _UNITS if seconds >= 2 * pair[1] or pair[1] == 1)
    message = f"{subject} has had no ticks for {seconds / size:.0f} {unit} of trading time"
    return symbol_alert("stale_feed", symbol, day, since, ts, seconds, threshold, message)


def _usual_gaps(roster: Roster, rows: Ints, silent: Ints | int = 0) -> Floats:
    """Seconds between ticks, by the slower of this session and the last whole one; infinite where unknown."""
    sessions = roster.book.sessions
    moments = sessions["moments"][rows]
    span = (sessions["close_ts"][rows] - sessions["open_ts"][rows] - silent) / SECOND
    today = np.where(moments >= _FEWEST_MOMENTS, span / np.maximum(moments - 1, 1), 0)
    policy = roster.ledger.policy.alerts
    gaps = np.maximum(today, [account.expected_gap(policy) for account in roster.accounts(rows)])
    return np.where(gaps > 0, gaps, np.inf)


def _thresholds(policy: AlertPolicy, gaps: Floats) -> Floats:
    return np.maximum(policy.stale_after, policy.stale_gaps * gaps)


class FeedWatch:
    """Watches the live feed by the wall clock."""

    def __init__(self, roster: Roster, now: int) -> None:
        self._roster, self._started = roster, now
        self._flowing_since = now
        self._stopped_at: int | None = None  # the feed's last tick, while it is reported as stopped
        self._reported: dict[
            str, tuple[int, int]
        ] = {}  # each symbol's last tick then, and when it was reported

    def check(self, now: int, last_tick_at: int) -> None:
        """`last_tick_at` is the latest arrival on any partition, other workers' included."""
        roster = self._roster
        if self._stopped_at is not None and last_tick_at > self._stopped_at:
            self._stopped_at, self._flowing_since = None, now
        rows = roster.rows_of()
        rows = rows[roster.book.sessions["clock"][rows] > now - _RECENT]
        numbers = roster.seats["calendar"][rows]
        for number in np.unique(numbers).tolist():
            own = rows[numbers == number]
            calendar = roster.ledger.calendar(roster.accounts(own[:1])[0])
            session = calendar.after(calendar.last_finished(now).day)
            if session.trading_time(now - 1, now) and now - self._started >= _SETTLING:
                self._check_market(calendar, session, own, now, last_tick_at)

    def _check_market(
        self, calendar: Calendar, session: Session, rows: Ints, now: int, last_tick_at: int
    ) -> None:
        roster, policy = self._roster, self._roster.ledger.policy.alerts
        sessions, alerts = roster.book.sessions, roster.ledger.changes.alerts
        quiet = session.trading_time(last_tick_at, now) / SECOND
        if quiet >= policy.stale_after and self._stopped_at is None:
            with np.errstate(divide="ignore"):
                threshold = float(
                    _thresholds(policy, 1 / (1 / _usual_gaps(roster, rows)).sum(keepdims=True))[0]
                )
            if quiet >= threshold:
                self._stopped_at = last_tick_at
                symbol = roster.symbols[rows[0]] if len(roster.ledger.accounts) == 1 else WHOLE_FEED
                alerts.append(_alert(symbol, session.day, last_tick_at, now, quiet, threshold))

        # A symbol's silence counts only up to the feed's latest tick: after that it is the feed's.
        since = np.maximum(sessions["arrived"][rows], self._flowing_since)
        suspects = last_tick_at - np.maximum(since, session.open) >= nanos(policy.stale_after)
        rows, since = rows[suspects], since[suspects]
        for row, start, threshold in zip(
            rows.tolist(),
            since.tolist(),
            _thresholds(policy, _usual_gaps(roster, rows)).tolist(),
            strict=True,
        ):
            symbol, clock = roster.symbols[row], int(sessions["clock"][row])
            seconds = session.trading_time(start, last_tick_at) / SECOND
            reported_clock, reported_at = self._reported.get(symbol, (NO_DAY, 0))
            if (
                seconds >= threshold
                and clock != reported_clock
                and now - reported_at >= nanos(policy.cooldown)
            ):
                self._reported[symbol] = clock, now
                alerts.append(_alert(symbol, session.day, clock, now, seconds, threshold))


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

    def note(self, roster: Roster, rows: Ints) -> None:
        sessions, policy = roster.book.sessions, roster.ledger.policy.alerts
        since, until, length = longest_silences(sessions, rows).T
        inside = np.where(until <= sessions["close_ts"][rows], until - since, 0)
        thresholds = _thresholds(policy, _usual_gaps(roster, rows, inside))
        columns = (
            column.tolist() for column in (sessions["day"][rows], since, until, length / SECOND, thresholds)
        )
        for account, day, start, stop, seconds, threshold in zip(
            roster.accounts(rows), *columns, strict=True
        ):
            by_day = self.traded.setdefault(account.calendar, {})
            by_day[day] = by_day.get(day, 0) + 1
            if seconds >= threshold:
                self.found.append(
                    Silence(account.symbol, account.calendar, day, start, stop, seconds, threshold)
                )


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
                _alert(
                    one.symbol,
                    one.day,
                    one.since,
                    one.since + nanos(one.threshold),
                    one.seconds,
                    one.threshold,
                )
            )
    return alerts
