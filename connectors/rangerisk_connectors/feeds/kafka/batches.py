"""The records in a fetch's bytes, with no Python object for each.

The layout is that of message format 2, under "Message Format" in Apache Kafka's documentation.
"""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from crc32c import crc32c
from kafka.codec import gzip_decode, lz4_decode, snappy_decode, zstd_decode
from kafka.errors import CorruptRecordError

from rangerisk.arrays import Ints
from rangerisk.jit import kernel
from rangerisk_connectors.feeds.kafka.consumer import FETCH_BYTES, Records
from rangerisk_connectors.readers.ticks.packed import Packed

_START = struct.Struct(">qiib")  # first offset, length, leader's epoch, format: the same in every format
_HEADER = struct.Struct(">qiibIhi16xq6xi")
_BEFORE_LENGTH_ENDS, _CRC_FROM = 12, 21
_CODEC, _TRANSACTIONAL, _CONTROL = 0x07, 0x10, 0x20
_DECOMPRESS = {1: gzip_decode, 2: snappy_decode, 3: lz4_decode, 4: zstd_decode}
_ABORT = b"\0\0"  # a marker's type, after two bytes of version in its key
_SMALLEST_RECORD = 7  # bytes
_DAMAGED = 2**62


class OldFormat(Exception):
    """The fetch holds records as Kafka wrote them before 0.11."""


class Fetched(NamedTuple):
    records: Records | None
    next_offset: int
    leader_epoch: int


def read_fetch(data: bytes, offset: int, aborted: Iterable[tuple[int, int]]) -> Fetched:
    """The committed records from that offset on. `aborted` has transactions' first offsets and producers."""
    upcoming, aborting = sorted(aborted, reverse=True), set()
    bodies: list[bytes | memoryview] = []
    batches, size, next_offset, leader_epoch = [], 0, offset, -1
    for batch in _whole_batches(data):
        first, _, leader_epoch, _, crc, attributes, last_delta, producer, count = _HEADER.unpack_from(batch)
        if crc32c(batch[_CRC_FROM:]) != crc:
            raise CorruptRecordError(f"the batch at offset {first} fails its checksum")
        next_offset = max(next_offset, first + last_delta + 1)
        while upcoming and upcoming[-1][0] <= first + last_delta:
            aborting.add(upcoming.pop()[1])
        if attributes & _CONTROL:
            if producer in aborting and _is_abort(_body(batch, attributes, first), first, count):
                aborting.remove(producer)
        elif not (attributes & _TRANSACTIONAL and producer in aborting):
            bodies.append(_body(batch, attributes, first))
            size += len(bodies[-1])
            batches.append((first, count, size))
            if size > FETCH_BYTES:  # compression can hide a great deal; the rest is fetched again
                break
    return Fetched(_records(b"".join(bodies), batches, offset), next_offset, leader_epoch)


def compile_kernels() -> None:
    _records(b"", [(0, 0, 0)], 0)


def _whole_batches(data: bytes) -> Iterator[memoryview]:
    """A broker may cut the last one short."""
    view, at = memoryview(data), 0
    while at + _START.size <= len(view):
        first, length, _, version = _START.unpack_from(view, at)
        if version in (0, 1):
            raise OldFormat
        if version != 2 or _BEFORE_LENGTH_ENDS + length < _HEADER.size:
            raise CorruptRecordError(f"the batch at offset {first} has a damaged header")
        start, at = at, at + _BEFORE_LENGTH_ENDS + length
        if at <= len(view):
            yield view[start:at]


def _body(batch: memoryview, attributes: int, first: int) -> bytes | memoryview:
    body = batch[_HEADER.size :]
    try:
        return _DECOMPRESS[attributes & _CODEC](bytes(body)) if attributes & _CODEC and body else body
    except Exception as error:  # each library has its own kinds
        raise CorruptRecordError(f"the batch at offset {first} cannot be decompressed: {error}") from None


def _is_abort(body: bytes | memoryview, first: int, count: int) -> bool:
    marker = _records(bytes(body), [(first, count, len(body))], first)  # compaction may have left none
    return marker is not None and (marker.keys[0] or b"")[2:4] == _ABORT


def _records(content: bytes, batches: list[tuple[int, int, int]], offset: int) -> Records | None:
    """`batches` has the first offset, number of records and end in `content` of each."""
    if not batches:
        return None
    table = np.array(batches, np.int64)
    columns = np.empty((5, np.clip(table[:, 1].sum(), 0, len(content) // _SMALLEST_RECORD)), np.int64)
    count = _walk(np.frombuffer(content, np.uint8), table, offset, columns)
    if count < 0:
        raise CorruptRecordError(f"the batch at offset {batches[-1 - count][0]} has a damaged record")
    offsets, key_starts, key_stops, starts, stops = columns[:, :count]
    keys = Packed(content, key_starts, key_stops)
    return Records(Packed(content, starts, stops), keys, offsets) if count else None


@kernel(_nrt=False, forceinline=True)
def _varint(text: Ints, at: int, end: int) -> tuple[int, int]:
    """The position after it, and its value. A damaged one gives a position beyond any end."""
    number = shift = 0
    while at < end and shift < 70:
        byte = np.int64(text[np.uint64(at)])
        number, at, shift = number | (byte & 127) << shift, at + 1, shift + 7  # type: ignore[assignment]
        if byte < 128:
            return at, (number >> 1 & 2**63 - 1) ^ -(number & 1)
    return _DAMAGED, 0


@kernel(_nrt=False, forceinline=True)
def _span(text: Ints, at: int, end: int) -> tuple[int, int, int]:
    """Bytes after their length: the position after them, and their start and stop as `Packed` has them."""
    at, length = _varint(text, at, end)
    return (at + max(length, 0) if length <= end - at else _DAMAGED), at, at + max(length, -1)


@kernel(_nrt=False)
def _walk(text: Ints, batches: Ints, offset: int, columns: Ints) -> int:
    """Gives the number of records from that offset on, or -1 less the place of a damaged batch."""
    at = count = 0
    for batch in range(len(batches)):
        first, end = batches[batch, 0], batches[batch, 2]
        for _ in range(batches[batch, 1]):
            after, at, stop = _span(text, at, end)
            if after > end or count == columns.shape[1]:
                return -1 - batch
            at, _ = _varint(text, _varint(text, at, stop)[0], stop)  # past the attributes and the time
            at, delta = _varint(text, at, stop)
            at, columns[1, count], columns[2, count] = _span(text, at, stop)
            at, columns[3, count], columns[4, count] = _span(text, at, stop)
            at, headers = _varint(text, at, stop)
            while headers > 0 and at < stop:
                at, headers = _span(text, _span(text, at, stop)[0], stop)[0], headers - 1
            if at != stop or headers:
                return -1 - batch
            columns[0, count] = first + delta
            count += first + delta >= offset
        if at != end:
            return -1 - batch
    return count
