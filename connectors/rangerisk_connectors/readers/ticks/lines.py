"""Records as lines of JSON, each within the limits on size, nesting and length."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import msgspec
import numpy as np

from rangerisk_connectors.readers.ticks.rules import RAW_LENGTH

FAILURES = (ValueError, OverflowError, RecursionError, msgspec.MsgspecError)
DEEPEST = 256  # levels of nesting
LONGEST_LIST = 200_000  # and the most objects and lists in one message

_MALFORMED_LINES = 10_000  # in one record; the rest share one reject
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+(?:"|\\?\Z)', re.DOTALL)
Faults = Mapping[int, tuple[str, str]]  # a reason and detail, by record
_parse = msgspec.json.Decoder().decode


@dataclass
class Lines:
    count: int
    parts: Sequence[bytes]  # each holds one line, or each several
    records: Sequence[int]  # which record each part is from
    joined: bytes | None = None  # all the lines, if each is sure to hold whole values
    refused: dict[int, tuple[str, str]] = field(default_factory=dict)  # a reason and detail, by line

    @cached_property
    def texts(self) -> Sequence[bytes]:
        return self.parts if len(self.parts) == self.count else b"\n".join(self.parts).split(b"\n")

    @cached_property
    def record_of(self) -> Sequence[int]:
        if len(self.parts) == self.count:
            return self.records
        return np.repeat(self.records, [part.count(b"\n") + 1 for part in self.parts]).tolist()


def split_records(values: Sequence[bytes | None], record_bytes: int, faults: Faults) -> Lines:
    """`faults` refuses records that were found unreadable before they came here."""
    if lines := not faults and _split_at_once(values, record_bytes):
        return lines
    texts: list[bytes] = []
    records, refused = [], {}
    for record, value in enumerate(values):
        own = (
            [(value or b"", faults[record])]
            if record in faults
            else _split_record(value or b"", record_bytes)
        )
        for text, fault in own:
            if fault:
                refused[len(texts)] = fault
            texts.append(text)
            records.append(record)
    return Lines(len(texts), texts, records, refused=refused)


def parse(line: bytes) -> Any:
    """Raises one of FAILURES."""
    try:
        return _parse(line)
    except FAILURES:
        return json.loads(line.decode("utf-8-sig", "replace"))  # which, unlike msgspec, takes NaN


def longest_list(value: Any) -> int:
    waiting, longest = [value], 0
    while waiting and longest <= LONGEST_LIST:
        if type(value := waiting.pop()) is list:
            longest = max(longest, len(value))
        if type(value) in (dict, list):
            waiting += value.values() if type(value) is dict else value
    return longest


def _split_at_once(values: Sequence[Any], most: int) -> Lines | None:
    if not values or not all(values):
        return None
    parts = values if values[0].endswith((b"}", b"]")) else list(map(bytes.strip, values))
    joined = b"\n".join(parts)
    if (len(joined) > most or parts is not values) and max(map(len, values)) > most:
        return None
    # A closing bracket, a newline and an opening one never meet inside a JSON value. So if they do at every
    # newline, no two broken records can pass as one message, and each line holds at least one.
    if not (joined.startswith((b"{", b"[")) and joined.endswith((b"}", b"]"))):
        return None
    content = np.frombuffer(joined, np.uint8)
    breaks = np.flatnonzero(content == ord("\n"))
    if (content[breaks - 1] | 32 != ord("}")).any() or (content[breaks + 1] | 32 != ord("{")).any():
        return None
    if len(joined) > 2 * DEEPEST:
        edges = np.concatenate([[0], breaks, [len(joined)]])
        long = np.flatnonzero(edges[1:] - edges[:-1] > 2 * DEEPEST)
        if any(
            _excess(joined[a:b]) for a, b in zip(edges[long].tolist(), edges[long + 1].tolist(), strict=True)
        ):
            return None
    return Lines(len(breaks) + 1, parts, range(len(parts)), joined)


def _split_record(value: bytes, most: int) -> list[tuple[bytes, tuple[str, str] | None]]:
    if len(value) > most:
        return [(value[:RAW_LENGTH], ("too_large", f"the record has {len(value)} bytes, over {most}"))]
    value = value.strip()
    if b"\n" not in value or _is_printed_over_lines(value):
        return [(value, _excess(value))]
    lines, junk = [], 0
    for line in filter(None, map(bytes.strip, value.split(b"\n"))):
        is_junk = len(line) < 16 or not line.endswith((b"}", b"]"))
        junk += is_junk
        if not is_junk or junk <= _MALFORMED_LINES:
            lines.append((line, _excess(line)))
    if junk > _MALFORMED_LINES:
        lines.append((b"", ("malformed", f"{junk - _MALFORMED_LINES} more lines are not JSON objects")))
    return lines


def _is_printed_over_lines(value: bytes) -> bool:
    if value[: value.index(b"\n")].rstrip().endswith(b"}") or _excess(value):
        return False
    try:
        return type(parse(value)) in (dict, list)
    except FAILURES:
        return False


def _excess(line: bytes) -> tuple[str, str] | None:
    """The refusal of a line that is nested too deeply or holds too much, found without parsing it."""
    if len(line) <= 2 * DEEPEST or not _beyond_limits(line):
        return None
    fault = _beyond_limits(_STRING.sub(b"", line))
    return ("too_large", fault) if fault else None


def _beyond_limits(line: bytes) -> str | None:
    steps = line.translate(_STEPS, _NOT_BRACKETS)
    if len(steps) <= 2 * DEEPEST and steps.count(1) <= DEEPEST:
        return None
    if (
        np.frombuffer(steps, np.int8).cumsum(dtype=np.int32).max() > DEEPEST
        and 2 * steps.count(255) > DEEPEST
    ):
        return f"the message is nested more than {DEEPEST} deep"
    if len(steps) > 2 * LONGEST_LIST:
        return f"the message holds more than {LONGEST_LIST:,} objects and lists"
    return None
