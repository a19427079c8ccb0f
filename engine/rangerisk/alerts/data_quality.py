"""The input is missing, refused or not what it seems."""

import math

from rangerisk.alerts.identity import book_alert, symbol_alert
from rangerisk.records import WHOLE_FEED, Alert
from rangerisk.times import DAY, iso_day

_KIND = "data_quality"


def material_doubt(
    symbol: str, day: int, kind: str, ts: int, var: float, other_var: float, why: str
) -> Alert:
    return symbol_alert(
        _KIND, symbol, day, kind, ts, var, other_var, f"{symbol}: {why}; see `rangerisk review`"
    )


def split_like_gap(symbol: str, day: int, ts: int, jump: float, split: float, description: str) -> Alert:
    return symbol_alert(_KIND, symbol, day, "gap", ts, math.exp(jump), 1 / split, f"{symbol}: {description}")


def lone_last_tick(symbol: str, day: int, ts: int, price: float, close: float) -> Alert:
    message = f"{symbol}'s last tick, at {price:.6g}, stood alone: the close is {close:.6g}"
    return symbol_alert(_KIND, symbol, day, "close", ts, price, close, message)


def many_refused(symbol: str, day: int, ts: int, share: float, most: float) -> Alert:
    message = f"the screen refused {share:.0%} of {symbol}'s ticks as off the market"
    return symbol_alert(_KIND, symbol, day, "screen", ts, share, most, message)


def missing_sessions(symbol: str, day: int, ts: int, last_day: int, missed: int, most: int) -> Alert:
    message = (
        f"{symbol} lacks the {missed} sessions after {iso_day(last_day)}, "
        "so their whole move counts as one overnight gap: import them"
    )
    return symbol_alert(_KIND, symbol, day, "history", ts, missed, most, message)


def two_partitions(symbol: str, day: int, ts: int, other: str, owner: str | None) -> Alert:
    message = (
        f"{symbol} has ticks on {other} and on {owner}, and only the latter count: "
        "its bar is partial. Key records by symbol, or pass the topic through `rangerisk relay`; "
        "and add partitions between sessions. Beside Java producers, "
        "those on librdkafka need partitioner=murmur2_random"
    )
    return symbol_alert(_KIND, symbol, day, "partition", ts, 2, 1, message)


def compacted_topic(topic: str, ts: int) -> Alert:
    message = (
        f"{topic} has log compaction on, so a symbol's later ticks erase its earlier ones, and bars made "
        "from a backlog can be wrong: set the topic's cleanup.policy to delete"
    )
    return symbol_alert(_KIND, WHOLE_FEED, ts // DAY, f"compacted:{topic}", ts, 1, 0, message)


def lost_records(partition: str, ts: int, offset: int, resumed_at: int, cause: str | None) -> Alert:
    message = f"{partition} lost records: {cause}. The bars that they belonged to are partial or missing"
    return symbol_alert(
        _KIND, WHOLE_FEED, ts // DAY, f"{partition}@{offset}", ts, resumed_at, offset, message
    )


def incomplete_book(book: str, episode: tuple[str, int], ts: str, lacking: int, reason: str | None) -> Alert:
    return book_alert(_KIND, book, episode, ts, lacking, 0, f"is incomplete. {reason}")
