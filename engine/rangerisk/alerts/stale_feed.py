"""A symbol, or the whole feed, has gone quiet."""

from rangerisk.alerts.identity import symbol_alert
from rangerisk.records import WHOLE_FEED, Alert

_UNITS = (("hours", 3600), ("minutes", 60), ("seconds", 1))


def silence_alert(symbol: str, day: int, since: int, ts: int, seconds: float, threshold: float) -> Alert:
    subject = "the whole feed" if symbol == WHOLE_FEED else symbol
    unit, size = next(pair for pair in _UNITS if seconds >= 2 * pair[1] or pair[1] == 1)
    message = f"{subject} has had no ticks for {seconds / size:.0f} {unit} of trading time"
    return symbol_alert("stale_feed", symbol, day, since, ts, seconds, threshold, message)
