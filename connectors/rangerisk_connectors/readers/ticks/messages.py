"""Ticks as JSON: the values of Kafka records, each one tick or many as JSON Lines."""

import math
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, pairwise
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from rangerisk.arrays import Floats, Ints
from rangerisk.errors import InputError
from rangerisk.market.ticks import TickBatch
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.symbols import tidy_name
from rangerisk_connectors.readers.ticks.rules import (
    RAW_LENGTH,
    Candidates,
    SymbolCodes,
    Symbols,
    excluded_rows,
    judge,
)
from rangerisk_connectors.readers.ticks.schema import FAILURES, TickSchema
from rangerisk_connectors.readers.ticks.times import TickTimes, Times
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import DateFormat
from rangerisk_connectors.readers.values.stamps import spell_stamp

DECODE_REASONS = (
    "malformed",
    "bad_price",
    "bad_timestamp",
    "bad_symbol",
    "crossed_quote",
    "excluded_condition",
    "too_large",
)

_MALFORMED_LINES = 10_000  # in one record; the rest share one reject


@dataclass
class _Poll:
    """A poll's lines, each decoded to a tick. One that could not be has a blank tick and is in `refused`."""

    ticks: list[Any]
    texts: Sequence[bytes]  # with a line for each tick
    records: Sequence[int]  # which record each text is from
    refused: dict[int, tuple[str, str]] = field(default_factory=dict)

    @cached_property
    def lines(self) -> Sequence[bytes]:
        return self.texts if len(self.texts) == len(self.ticks) else b"\n".join(self.texts).split(b"\n")

    @cached_property
    def record_of(self) -> Sequence[int]:
        if len(self.texts) == len(self.ticks):
            return self.records
        return np.repeat(self.records, [text.count(b"\n") + 1 for text in self.texts]).tolist()


class TickDecoder:
    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._times = TickTimes(DateFormat.parse(options.date_format), options.timezone)
        self._index = SymbolCodes(options.limits, tidy_name)
        self._schema = TickSchema(options)

    def decode(
        self,
        values: Sequence[bytes | None],
        origin: Callable[[int], str],
        keys: Sequence[bytes | None] | None = None,
    ) -> TickBatch:
        """`origin` says where the record at an index came from. Bad input becomes rejects, never an error."""
        poll = self._decode_at_once(values) or self._decode_by_line(values)
        price = self._numbers(poll, "price")
        quote = (self._numbers(poll, "bid"), self._numbers(poll, "ask")) if np.isnan(price).any() else None
        excluded = None
        if self._options.exclude_conditions:
            conditions = [
                "" if codes is None else str(codes) for codes in self._schema.column(poll.ticks, "condition")
            ]
            excluded = excluded_rows(*_distinct(conditions), self._options.exclude_conditions)
        symbols, times = self._symbols(poll, keys), self._stamps(self._schema.column(poll.ticks, "ts"))
        ticks = Candidates(symbols, times, price, quote, self._numbers(poll, "size"), excluded, poll.refused)

        def sources(rows: Ints) -> list[tuple[str, str]]:
            return [
                (poll.lines[row][:RAW_LENGTH].decode(errors="replace"), origin(poll.record_of[row]))
                for row in rows.tolist()
            ]

        return judge(ticks, sources)

    def _decode_at_once(self, values: Sequence[Any]) -> _Poll | None:
        if not values or not all(values):
            return None
        texts = values if values[0].endswith(b"}") else list(map(bytes.strip, values))
        joined, most = b"\n".join(texts), self._options.limits.record_bytes
        if (len(joined) > most or texts is not values) and max(map(len, values)) > most:
            return None
        # "}", a newline and "{" never meet inside a JSON value. So if they do at every newline, no two
        # broken records can pass as one tick, and each line holds at least one.
        if not (joined.startswith(b"{") and joined.endswith(b"}")):
            return None
        content = np.frombuffer(joined, np.uint8)
        breaks = np.flatnonzero(content == ord("\n"))
        if (content[breaks - 1] != ord("}")).any() or (content[breaks + 1] != ord("{")).any():
            return None
        try:
            ticks = self._schema.decoder.decode_lines(joined)
        except FAILURES:
            return None
        return _Poll(ticks, texts, range(len(texts))) if len(ticks) == len(breaks) + 1 else None

    def _decode_by_line(self, values: Sequence[bytes | None]) -> _Poll:
        ticks: list[Any] = []
        texts, records, refused = [], [], {}
        for record, value in enumerate(values):
            for text, tick in self._read_record(value or b""):
                if type(tick) is tuple:
                    refused[len(ticks)], tick = tick, self._schema.tick()
                ticks.append(tick)
                texts.append(text)
                records.append(record)
        return _Poll(ticks, texts, records, refused)

    def _read_record(self, value: bytes) -> list[tuple[bytes, Any]]:
        """Each line with its tick, or with the reason and detail of its refusal."""
        if len(value) > (most := self._options.limits.record_bytes):
            return [(value[:RAW_LENGTH], ("too_large", f"the record has {len(value)} bytes, over {most}"))]
        value = value.strip()
        if b"\n" not in value:
            return [(value, self._read_line(value))]
        lines = value.split(b"\n")
        if not lines[0].rstrip().endswith(b"}") and type(whole := self._read_line(value)) is not tuple:
            return [(value, whole)]  # one tick, printed over several lines
        read, malformed = [], 0
        for line in filter(None, lines):
            if line.isspace():
                continue
            tick = self._read_line(line)
            malformed += type(tick) is tuple
            if type(tick) is not tuple or malformed <= _MALFORMED_LINES:
                read.append((line, tick))
        if malformed > _MALFORMED_LINES:
            read.append(
                (b"", ("malformed", f"{malformed - _MALFORMED_LINES} more lines are not JSON objects"))
            )
        return read

    def _read_line(self, line: bytes) -> Any:
        if b"{" not in line:
            return "malformed", "not a JSON object" if line else "the record is empty"
        try:
            return self._schema.decoder.decode(line)
        except FAILURES:
            pass
        try:
            return self._schema.salvage(line)
        except FAILURES as error:
            return "malformed", f"not a JSON object: {str(error)[:100]}"

    def _numbers(self, poll: _Poll, name: str) -> Floats:
        values = self._schema.column(poll.ticks, name)
        try:
            return _packed(values, "d")
        except struct.error:
            if values.count(None) == len(values):
                return np.full(len(values), np.nan)
            return _packed([math.nan if value is None else value for value in values], "d")

    def _symbols(self, poll: _Poll, keys: Sequence[bytes | None] | None) -> Symbols:
        values = self._schema.column(poll.ticks, "symbol")
        spellings, spelling_of = _distinct(values)
        if set(map(type, spellings)) != {str}:
            default = self._options.symbol or ""
            for row, value in enumerate(values):
                key = keys[poll.record_of[row]] if keys and value is None else None
                values[row] = (
                    key.decode(errors="replace") if key else default if value is None else str(value)
                )
            spellings, spelling_of = _distinct(values)
        return self._index.resolve(spellings, spelling_of)

    def _stamps(self, values: list[Any]) -> Times:
        first = type(values[0]) if values else None
        # Nearly always a poll's stamps are all of one type. If they are not, packing them fails.
        with suppress(struct.error, TypeError):
            if first is str:
                return self._times.convert(arrow.from_strings(values))
            if first is int or set(map(type, values)) == {float}:
                return self._times.convert(arrow.from_numpy(_packed(values, "q" if first is int else "d")))
        return self._times.convert(arrow.from_strings(list(map(spell_stamp, values))))


def _packed(values: list[Any], code: str) -> NDArray[Any]:
    """Twice as fast as numpy at making an array from a list."""
    return np.frombuffer(bytearray(struct.pack(f"{len(values)}{code}", *values)), code)


def _distinct(values: list[Any]) -> tuple[list[Any], Ints]:
    places: dict[Any, int] = defaultdict(count().__next__)
    place_of = _packed([places[value] for value in values], "i")
    return list(places), place_of


class _Written(msgspec.Struct, gc=False, omit_defaults=True):
    symbol: str
    ts: int
    price: float
    size: float | None = None


def encode_ticks(batch: TickBatch, per_record: int) -> Iterator[tuple[bytes, bytes]]:
    """Keys and values, each record with up to `per_record` ticks of one symbol, in order of their first."""
    if per_record < 1:
        raise InputError("a record must hold at least one tick")
    order = np.argsort(batch.symbol, kind="stable")
    codes, ts = batch.symbol[order], batch.ts[order]
    sizes = (
        [None] * len(batch)
        if batch.size is None
        else [s if s == s else None for s in batch.size[order].tolist()]
    )
    symbols = [batch.names[code] for code in codes.tolist()]
    ticks = list(map(_Written, symbols, ts.tolist(), batch.price[order].tolist(), sizes))
    records: list[tuple[int, int, int, int]] = []
    for first, end in pairwise([*np.flatnonzero(np.diff(codes, prepend=-1)).tolist(), len(batch)]):
        starts = np.arange(first, end, per_record)
        due = np.maximum.accumulate(ts[starts])  # a tick that is out of order must not overtake its symbol's
        ends = np.minimum(starts + per_record, end)
        records += zip(due.tolist(), order[starts].tolist(), starts.tolist(), ends.tolist(), strict=True)
    encode = msgspec.json.Encoder().encode_lines
    for _, _, start, end in sorted(records):
        yield symbols[start].encode(), encode(ticks[start:end])[:-1]
