"""Trade ids as 64-bit numbers. Stores keep these, so how one is made must not change.

A whole number stands for itself, as text too. So `produce` can write an id and leave it unchanged.
"""

import struct
from contextlib import suppress
from hashlib import blake2b
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rangerisk.arrays import Ints
from rangerisk.market.ticks import NO_ID
from rangerisk_connectors.readers.ticks.paths import as_text
from rangerisk_connectors.readers.values import arrow

ZERO = -(2**63)  # stands for the id 0, since 0 is NO_ID
MIXER = -0x61C8864680B583EB  # 2**64 over the golden ratio
LONG = 128  # bytes

_MIXER = np.uint64(MIXER % 2**64)


def ids_of_values(values: list[Any]) -> Ints:
    with suppress(struct.error, TypeError):
        if type(values[0]) is str:
            if values[0].isdigit() and (numbers := _of_digits(values)) is not None:
                return _of_numbers(numbers)
            return _of_text(arrow.from_strings(values))
        return _of_numbers(np.frombuffer(struct.pack(f"{len(values)}q", *values), np.int64))
    return _of_text(arrow.from_strings(list(map(as_text, values))))


def ids_of_column(column: arrow.Column) -> Ints:
    if pa.types.is_signed_integer(column.type) and not column.null_count:
        return _of_numbers(arrow.view(column.cast(pa.int64()), np.int64))
    if pa.types.is_floating(column.type):  # what pandas makes of whole numbers with holes
        return ids_of_values([value if value == value else None for value in column.to_pylist()] or [None])[
            : len(column)
        ]
    return _of_text(arrow.as_text(column))


def on_venues(ids: Ints, venues: Ints) -> Ints:
    """Ids that are unique only on their own exchange, made unique on all."""
    return np.where(ids == NO_ID, NO_ID, ids ^ (venues.view(np.uint64) * _MIXER).view(np.int64))


def _of_digits(texts: list[str]) -> Ints | None:
    """The short cut for texts that are all short whole numbers: one pass finds where each ends."""
    joined = np.frombuffer("\n".join(texts).encode(errors="replace") + b"\n", np.uint8)
    ends = np.flatnonzero(joined - np.uint8(48) > 9)
    offsets = np.concatenate([[0], ends - np.arange(len(ends))]).astype(np.int32)
    lengths = np.diff(offsets)
    if len(ends) != len(texts) or lengths.min() < 1 or lengths.max() > 18:
        return None
    return arrow.view(arrow.from_bytes(offsets, "".join(texts).encode()).cast(pa.int64()), np.int64)


def _of_numbers(numbers: Ints) -> Ints:
    return np.where(numbers == 0, ZERO, numbers)


def _of_text(text: arrow.Column) -> Ints:
    offsets, content = arrow.bytes_of(text)
    lengths = np.diff(offsets)
    if len(content) and lengths.min() > 0 and lengths.max() < 19 and (content - np.uint8(48)).max() <= 9:
        return _of_numbers(arrow.view(text.cast(pa.int64()), np.int64))
    text = pc.ascii_trim_whitespace(text)
    offsets, content = arrow.bytes_of(text)
    lengths, ids = np.diff(offsets), np.zeros(len(text), np.int64)
    for length in np.unique(lengths[lengths > 0]).tolist():
        rows = np.flatnonzero(lengths == length)
        ids[rows] = _hashed(arrow.bytes_of(arrow.take(text, rows))[1].reshape(-1, length))
    whole = np.flatnonzero(arrow.matches(text, r"^-?\d{1,19}$"))
    for row, digits in zip(whole.tolist(), arrow.take(text, whole).to_pylist(), strict=True):
        if ZERO <= (number := int(digits)) < -ZERO:
            ids[row] = number or ZERO
    return ids


def _hashed(texts: Ints) -> Ints:
    """Of texts of one length, a row of bytes each."""
    count, length = texts.shape
    if length > LONG:
        digests = b"".join(blake2b(row.tobytes(), digest_size=8).digest() for row in texts)
        return np.frombuffer(digests, "<i8") | 1
    padded = np.zeros((count, -(-length // 8) * 8), np.uint8)
    padded[:, :length] = texts
    state = np.full(count, length, np.uint64) * _MIXER
    for word in padded.view("<u8").T:
        state = (state ^ word) * _MIXER
        state ^= state >> np.uint64(32)
    return _of_numbers((state * _MIXER).view(np.int64))
