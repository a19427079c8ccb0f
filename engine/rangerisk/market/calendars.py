"""When each market trades. Sessions are built on demand, so a calendar has no last day."""

import logging
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, time, tzinfo
from functools import cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from rangerisk.errors import InputError
from rangerisk.policy import CalendarRule, Hours
from rangerisk.times import DAY, MINUTE, date_of, datetime_of, day_of, nanos, nanos_of

log = logging.getLogger(__name__)

ERA_DAYS = 3653  # sessions are built this many days at a time
LONGEST_SESSION = 25 * 60 * MINUTE
_ROUND_THE_CLOCK = 23 * 60 * MINUTE  # a session this long has no pause between night and day
_SHORTEST_NIGHT = 2 * 60 * MINUTE
_NEW_YORK = ZoneInfo("America/New_York")


class Session(NamedTuple):
    day: int
    open: int
    close: int
    break_start: int = 0  # both are 0 where there is no break
    break_end: int = 0
    # Of a session that opens with a night. Between these two, ticks count but none are expected.
    night_end: int = 0
    day_open: int = 0
    skipped: int = 0  # the closed days after the night, as Saturday and Sunday are after Friday's

    def trading_time(self, start: int, stop: int) -> int:
        """How much of the time from start to stop the market was open."""
        opened = max(0, min(stop, self.close) - max(start, self.open))
        # Some markets hold Monday's night on Friday and others on Sunday, so neither evening is counted on.
        pauses = (
            (self.break_start, self.break_end),
            (self.open if self.skipped else self.night_end, self.day_open),
        )
        return opened - sum(max(0, min(stop, until) - max(start, since)) for since, until in pauses)


class Calendar:
    """One market's sessions, with the user's corrections."""

    def __init__(self, name: str, rule: CalendarRule) -> None:
        self.name = name
        self.auction = nanos(rule.auction)
        self._rule = rule
        self._eras: dict[int, list[Session]] = {}
        self._next: dict[int, Session] = {}

    def era(self, number: int) -> list[Session]:
        if number not in self._eras:
            zone, sessions = _published_era(self.name, number)
            self._eras[number] = self._corrected(zone, sessions, number)
        return self._eras[number]

    def sessions_between(self, first_day: int, last_day: int) -> list[Session]:
        """The sessions dated from the first day to the last, both included."""
        found: list[Session] = []
        for number in range(first_day // ERA_DAYS, last_day // ERA_DAYS + 1):
            era = self.era(number)
            found += era[bisect_left(era, (first_day,)) : bisect_left(era, (last_day + 1,))]
        return found

    def session(self, day: int) -> Session | None:
        following = self.after(day - 1)
        return following if following.day == day else None

    def after(self, day: int) -> Session:
        """The first session dated after the day."""
        if day not in self._next:
            start = day + 1
            while not (found := self.sessions_between(start, start + 6)):
                start += 7
            self._next[day] = found[0]
        return self._next[day]

    def last_finished(self, ts: int) -> Session:
        """The latest session that, with its auction, ended before the time."""
        day = ts // DAY + 1
        while True:
            for session in reversed(self.sessions_between(day - 6, day)):
                if session.close + self.auction < ts:
                    return session
            day -= 7

    def date_at(self, ts: int) -> int:
        """The date in the market's own time zone."""
        return day_of(datetime_of(ts).astimezone(_published_era(self.name, ts // DAY // ERA_DAYS)[0]).date())

    def is_listed_closed(self, day: int) -> bool:
        """Whether the user's corrections close the day."""
        return date_of(day) in self._rule.closed

    def trading_time(self, start: int, stop: int) -> int:
        sessions = self.sessions_between(start // DAY - 1, stop // DAY + 1)
        return sum(session.trading_time(start, stop) for session in sessions)

    def _corrected(self, zone: tzinfo, sessions: tuple[Session, ...], era: int) -> list[Session]:
        rule = self._rule
        by_day = {session.day: session for session in sessions}
        if rule.open or rule.close:
            clocks = [datetime_of(session.close).astimezone(zone).time() for session in sessions]
            for index, session in enumerate(sessions):
                # A half day stays short: new regular hours move only the usual close.
                usual = clocks[index] >= sorted(clocks[max(0, index - 4) : index + 5], reverse=True)[2]
                close = rule.close if usual else rule.close and min(rule.close, clocks[index])
                by_day[session.day] = self._with_hours(session, Hours(rule.open, close), zone)
        for when, hours in rule.hours.items():
            day = day_of(when)
            if day in by_day:
                by_day[day] = self._with_hours(by_day[day], hours, zone)
            elif day // ERA_DAYS == era:
                if not (hours.open and hours.close):
                    raise InputError(
                        f"{self.name} has no session on {when}: give both its open and its close"
                    )
                by_day[day] = self._with_hours(Session(day, 0, 0), hours, zone)
        closed = {day_of(when) for when in rule.closed}
        corrected = sorted(session for day, session in by_day.items() if day not in closed)
        if not (rule.open or rule.hours):
            return corrected
        published = {session.day: session for session in sessions}
        for index, session in enumerate(corrected):
            day_open = published.get(session.day, session).open
            if session.open < _at(session.day, time(0), zone) < day_open:
                before = corrected[index - 1].day if index else self._last_day_before(era, closed)
                corrected[index] = self._with_night(session, day_open, before, zone)
        return corrected

    def _last_day_before(self, era: int, closed: set[int]) -> int:
        return max(
            session.day for session in _published_era(self.name, era - 1)[1] if session.day not in closed
        )

    def _with_night(self, session: Session, day_open: int, before: int, zone: tzinfo) -> Session:
        """The night of a day that opens the evening before follows the previous session, on day `before`."""
        night_close = self._rule.night_close
        if session.close - session.open >= _ROUND_THE_CLOCK and night_close is None:
            return session
        clock = datetime_of(session.open).astimezone(zone).time()
        start = _at(before, clock, zone)
        if night_close is not None:
            night_end = _at(before + (night_close <= clock), night_close, zone)
        else:
            night_end = start + _SHORTEST_NIGHT
        if any(_weekdays(before + 1, session.day - 1)):  # many markets hold no night before a holiday
            night_end = start
        skipped = session.open - start
        return session._replace(
            open=start, night_end=min(night_end, day_open - skipped), day_open=day_open, skipped=skipped
        )

    def _with_hours(self, session: Session, hours: Hours, zone: tzinfo) -> Session:
        close = session.close
        if hours.close:
            close = _at(session.day + (hours.close == time(0)), hours.close, zone)
        start = _at(session.day, hours.open, zone) if hours.open else session.open
        overnight = 0 < session.open < _at(session.day, time(0), zone)
        if hours.open and (start >= close or overnight and start - session.open > DAY // 2):
            start = _at(session.day - 1, hours.open, zone)  # it opens the evening before
        if not 0 < close - start <= LONGEST_SESSION:
            raise InputError(f"the hours set for {self.name} on {date_of(session.day)} do not make a session")
        has_break = start < session.break_start and session.break_end < close
        return Session(session.day, start, close, *(session[3:] if has_break else ()))


class Calendars:
    """The calendars in use, by name."""

    def __init__(self, rules: Mapping[str, CalendarRule]) -> None:
        self._rules = {canonical_name(name): rule for name, rule in rules.items()}
        self._built: dict[str, Calendar] = {}

    def get(self, name: str) -> Calendar:
        if name not in self._built:
            own = canonical_name(name)
            self._built[name] = self._built.setdefault(
                own, Calendar(own, self._rules.get(own, CalendarRule()))
            )
        return self._built[name]


@cache
def canonical_name(name: str) -> str:
    if name.upper() in ("FX", "24/7", "XNYS"):
        return name.upper()
    import exchange_calendars

    known = {alias.upper(): alias for alias in exchange_calendars.get_calendar_names()}
    if name.upper() not in known:
        raise InputError(
            f"unknown calendar {name!r}: use FX, 24/7 or an exchange's code, such as XNYS or XETR"
        )
    return str(exchange_calendars.resolve_alias(known[name.upper()]))


def _at(day: int, clock: time, zone: tzinfo) -> int:
    return nanos_of(datetime.combine(date_of(day), clock, zone))


def _weekdays(first: int, last: int, mask: str = "1111100") -> Iterator[int]:
    return (day for day in range(first, last + 1) if mask[(day + 3) % 7] == "1")


@cache
def _published_era(name: str, number: int) -> tuple[tzinfo, tuple[Session, ...]]:
    first, last = number * ERA_DAYS, (number + 1) * ERA_DAYS - 1
    if name == "24/7":
        return UTC, tuple(Session(day, day * DAY, (day + 1) * DAY) for day in range(first, last + 1))
    if name == "FX":
        bell = time(17)
        days = _weekdays(first, last)
        return _NEW_YORK, tuple(
            Session(d, _at(d - 1, bell, _NEW_YORK), _at(d, bell, _NEW_YORK)) for d in days
        )
    return _exchange_era(name, first, last)


def _exchange_era(name: str, first: int, last: int) -> tuple[tzinfo, tuple[Session, ...]]:
    import exchange_calendars

    def build(start: int, end: int) -> Any:
        return exchange_calendars.get_calendar(name, start=str(date_of(start)), end=str(date_of(end)))

    try:
        exchange = build(first, last)
        return exchange.tz, _sessions_of(exchange)
    except ValueError:  # the library knows this exchange's holidays for some years only
        kind = type(exchange_calendars.get_calendar(name))
    earliest = day_of(kind.bound_min()) if kind.bound_min() else -(2**20)
    latest = day_of(kind.bound_max()) if kind.bound_max() else 2**20
    exchange = build(min(max(first, earliest), latest - 60), max(min(last, latest), earliest + 60))
    known, zone = _sessions_of(exchange), exchange.tz
    if last > latest:
        log.warning(
            "%s holidays are known up to %s; list later ones under [calendars.%s] closed",
            *(name, date_of(latest), name),
        )

    def like(model: Session, day: int) -> Session:
        def moved(ts: int) -> int:
            local = datetime_of(ts).astimezone(zone)
            return ts and _at(day_of(local.date()) + day - model.day, local.time(), zone)

        return Session(day, *map(moved, model[1:]))

    def regular(sessions: tuple[Session, ...]) -> Session:
        return max(sessions, key=lambda session: session.close - session.open)

    before = [
        like(regular(known[:9]), d) for d in _weekdays(first, min(last, earliest - 1), exchange.weekmask)
    ]
    after = [like(regular(known[-9:]), d) for d in _weekdays(max(first, latest + 1), last, exchange.weekmask)]
    return zone, (*before, *(session for session in known if first <= session.day <= last), *after)


def _sessions_of(exchange: Any) -> tuple[Session, ...]:
    breaks = np.stack([exchange.break_starts_nanos, exchange.break_ends_nanos])
    breaks[:, (breaks == np.iinfo(np.int64).min).any(axis=0)] = 0
    columns = (exchange.sessions_nanos // DAY, exchange.opens_nanos, exchange.closes_nanos, *breaks)
    return tuple(Session(*row) for row in np.stack(columns, axis=1).tolist())
