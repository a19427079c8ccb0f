"""An alert's id follows from what happened, so that raising it again changes nothing."""

import math

from msgspec.structs import replace

from rangerisk.records import Alert
from rangerisk.times import iso_day, iso_time


def symbol_alert(
    kind: str, symbol: str, day: int, tag: object, ts: int, value: float, threshold: float, message: str
) -> Alert:
    session = iso_day(day)
    return Alert(
        id=f"{kind}:{symbol}:{session}:{tag}",
        kind=kind,
        symbol=symbol,
        session=session,
        ts=iso_time(ts),
        value=float(value),
        threshold=float(threshold),
        message=message,
    )


def book_alert(
    kind: str, book: str, episode: tuple[str, int], ts: str, value: float, threshold: float, message: str
) -> Alert:
    session, number = episode
    return Alert(
        id=f"{kind}:{book}:{session}:book{number or ''}",
        kind=kind,
        symbol=None,
        book=book,
        session=session,
        ts=ts,
        value=float(value),
        threshold=float(threshold),
        message=f"book {book} {message}",
    )


def graded(alert: Alert, escalation: float) -> Alert:
    """With a level for each factor of `escalation` by which the value passes the threshold."""
    steps = int(math.log(alert.value / alert.threshold, escalation)) if alert.threshold else 0
    return replace(alert, level=1 + steps)
