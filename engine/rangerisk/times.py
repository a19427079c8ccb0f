"""Time is integer nanoseconds since 1970, in UTC. A day is a date, counted from the same moment."""

from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

from rangerisk.errors import InputError

SECOND = 1_000_000_000
MINUTE = 60 * SECOND
DAY = 1440 * MINUTE
NO_DAY = -(2**31)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_DAY = _EPOCH.toordinal()


def nanos(seconds: float) -> int:
    return round(seconds * SECOND)


def nanos_of(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def datetime_of(ts: int) -> datetime:
    return _EPOCH + timedelta(microseconds=ts // 1000)


def iso_time(ts: int) -> str:
    """ISO 8601 to the millisecond, which every consumer can parse and which sorts as text."""
    return datetime_of(int(ts)).isoformat(timespec="milliseconds")[:-6] + "Z"


def day_of(when: date) -> int:
    return when.toordinal() - _EPOCH_DAY


def date_of(day: int) -> date:
    return date.fromordinal(int(day) + _EPOCH_DAY)


@lru_cache(maxsize=1024)
def iso_day(day: int) -> str:
    return date_of(day).isoformat()


def parse_day(what: str, text: str | None) -> int | None:
    """The day that a user gave for `what`, if they gave one."""
    try:
        return day_of(date.fromisoformat(text)) if text else None
    except ValueError:
        raise InputError(f"{what} takes a date such as 2024-05-31, not {text!r}") from None
