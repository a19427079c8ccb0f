"""Trades on their topic could not be booked, so some book may hold other positions than it shows."""

from rangerisk.alerts.identity import symbol_alert
from rangerisk.records import WHOLE_FEED, Alert
from rangerisk.times import DAY, MINUTE

_HOUR = 60 * MINUTE


def lost_trades(topic: str, count: int, why: str, ts: int) -> Alert:
    """One an hour at most: `rangerisk rejects` has each message."""
    message = f"{count:,} of the messages on the trades topic {topic} could not be booked: {why}"
    return symbol_alert(
        "data_quality", WHOLE_FEED, ts // DAY, f"trades{ts % DAY // _HOUR}", ts, count, 0, message
    )
