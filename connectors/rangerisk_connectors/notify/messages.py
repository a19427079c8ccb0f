"""Alerts as a message for people: one alert in full, or a digest of many."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from rangerisk.records import Alert

_MOST_LINES = 10
_LONGEST_LINE = 400
_URGENT = ("limit_breach", "var_breach")
# Services differ in what they escape, and some read markup even in plain text. So each character that
# starts a mention, link or style gives way to one that looks like it.
_LOOKALIKES = str.maketrans("@<>*`~|[]#\\", "＠‹›∗'∼∣［］＃＼")
_AT_A_WORDS_EDGE = re.compile(r"(?<![^\W_])_|_(?![^\W_])")


class Message(NamedTuple):
    title: str
    body: str
    urgent: bool


def compose(alerts: Sequence[Alert]) -> Message:
    """An alert that has escalated counts once, at its latest level."""
    latest = sorted({alert.id: alert for alert in alerts}.values(), key=_importance)
    urgent = latest[0].kind in _URGENT
    if len(latest) == 1:
        (alert,) = latest
        return Message(inert(f"rangerisk: {alert.kind} of {_subject(alert)}"), _line(alert), urgent)
    counts = Counter(alert.kind for alert in latest)
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
    shown = _some_of_each_kind(latest)
    lines = [_line(alert) for alert in shown]
    if rest := len(latest) - len(shown):
        lines.append(f"And {rest:,} more, which 'rangerisk alerts' lists.")
    return Message(f"rangerisk: {len(latest):,} alerts ({kinds})", "\n".join(lines), urgent)


def inert(text: str) -> str:
    """The text on one line, with nothing that a chat or mail service would act on."""
    text = "".join(char if char.isprintable() else " " for char in text).translate(_LOOKALIKES)
    return _AT_A_WORDS_EDGE.sub("＿", text).replace("://", ":∕∕")


def _importance(alert: Alert) -> tuple[bool, bool, int]:
    return alert.kind not in _URGENT, alert.book is None, -alert.level


def _some_of_each_kind(alerts: list[Alert]) -> list[Alert]:
    """A flood of one kind must not hide the only alert of another."""
    seen: Counter[str] = Counter()
    turns = []
    for index, alert in enumerate(alerts):
        seen[alert.kind] += 1
        turns.append((seen[alert.kind], index))
    return [alerts[index] for index in sorted(index for _, index in sorted(turns)[:_MOST_LINES])]


def _subject(alert: Alert) -> str:
    return f"book {alert.book}" if alert.book else "the feed" if alert.symbol == "*" else str(alert.symbol)


def _line(alert: Alert) -> str:
    when = (alert.escalated_at or alert.ts)[:19].replace("T", " ")
    level = f", level {alert.level}" if alert.level > 1 else ""
    message = alert.message if len(alert.message) <= _LONGEST_LINE else alert.message[:_LONGEST_LINE] + "…"
    return inert(f"{when} UTC, {alert.kind}{level}: {message}")
