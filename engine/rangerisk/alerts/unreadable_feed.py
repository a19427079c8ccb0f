"""Most of what a feed sends cannot be read."""

from rangerisk.alerts.identity import symbol_alert
from rangerisk.records import WHOLE_FEED, Alert
from rangerisk.times import DAY, MINUTE

_EPISODE = 10 * MINUTE  # workers and restarts that meet one fault share an alert


def unreadable_feed(topic: str, ts: int, share: float, cause: str, sample: str) -> Alert:
    message = f"{share:.0%} of what {topic} sends cannot be read: {cause}. A sample: {sample[:200]}"
    tag = f"unreadable:{topic}:{ts % DAY // _EPISODE}"
    return symbol_alert("data_quality", WHOLE_FEED, ts // DAY, tag, ts, share, 0.5, message)
