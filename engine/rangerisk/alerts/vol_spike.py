"""A symbol's recent volatility is far above what its forecast expects."""

import math

from msgspec.structs import replace

from rangerisk.alerts.identity import symbol_alert
from rangerisk.policy import AlertPolicy
from rangerisk.records import Alert
from rangerisk.times import iso_time


def spike_alert(policy: AlertPolicy, symbol: str, day: int, ts: int, ratio: float, began: int) -> Alert:
    level = 1 + max(0, int(math.log(ratio / policy.spike_ratio, policy.escalation) + 1e-9))
    alert = symbol_alert(
        *("vol_spike", symbol, day, began),
        ts=began,
        value=ratio,
        threshold=policy.spike_ratio * policy.escalation ** (level - 1),
        message=f"{symbol}'s volatility over {policy.spike_window / 60:g} minutes is {ratio:.1f} "
        "times what its forecast expects for this time of day",
    )
    return replace(alert, level=level, escalated_at=iso_time(ts) if ts != began else None)
