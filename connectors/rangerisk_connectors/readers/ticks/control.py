"""Acks, heartbeats and status messages, in any feed's words."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from rangerisk_connectors.readers.values.stamps import FIRST_EPOCH

CONTROL, ERROR = "control", "feed_error"

_KIND_KEYS = (
    "type",
    "event",
    "e",
    "ev",
    "T",
    "op",
    "method",
    "channel",
    "action",
    "kind",
    "msg_type",
    "table",
)
_CONTROL_WORDS = re.compile(
    r"heart_?beat|keep_?alive|subscri|status|^(hb|ping|pong|ack|success|welcome|hello|info|conf|login)$"
    r"|^(auth|connect)|reconnect|[._](ping|pong)$",
    re.IGNORECASE,
)
_CONTROL_KEYS = frozenset(
    ("ping", "pong", "heartbeat", "success", "subscribe", "subscribed", "subbed", "ack")
)
_NUMBER = re.compile(r"-?\d{1,30}(\.\d{1,30})?")
_LOOKED_AT = 500  # values of a message


def control_kind(message: Any) -> str | None:
    """Why the message is skipped, if it says that it is no trade."""
    if type(message) is list:  # positional feeds put the word beside the channel's number
        words = [word for word in message[:2] if type(word) is str]
        return CONTROL if not message or (len(message) <= 2 and any(map(is_control_word, words))) else None
    words = [word for key in _KIND_KEYS if type(word := message.get(key)) is str]
    failed = message.get("success") is False or message.get("status") in ("error", "auth_failed")
    if failed or message.get("error") or "error" in map(str.lower, words):
        return ERROR
    replies = "result" in message and "id" in message
    return CONTROL if replies or any(map(is_control_word, words)) or _CONTROL_KEYS & message.keys() else None


def is_control_word(word: str) -> bool:
    return len(word) <= 40 and bool(_CONTROL_WORDS.search(word))


def could_hold_a_price(message: dict[str, Any]) -> bool:
    """Times and a counter make no tick under any mapping, unless a name comes with them."""
    values = list(_values(message))
    numbers = [own for own in values if type(own) in (int, float) and not own >= FIRST_EPOCH * 10]
    if any(own % 1 for own in numbers):
        return True
    names = [own for own in values if type(own) is str and own[:1].isupper() and not is_control_word(own)]
    return bool(numbers[1:] or (numbers and names)) and not any(map(is_control_word, message))


def _values(message: Any) -> Iterator[Any]:
    waiting = [message]
    for value in islice(waiting, _LOOKED_AT):
        if type(value) in (dict, list):
            waiting += islice(value.values() if type(value) is dict else value, _LOOKED_AT)
        else:
            yield float(value) if type(value) is str and _NUMBER.fullmatch(value) else value
