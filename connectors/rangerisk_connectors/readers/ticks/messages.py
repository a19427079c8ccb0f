"""Ticks from JSON messages, whether those are Kafka's records, a socket's frames or a file's lines."""

import math
import struct
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rangerisk.arrays import Floats, Ints
from rangerisk.market.ticks import TickBatch
from rangerisk.worker.ports import OUTAGE
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.symbols import tidy_name
from rangerisk_connectors.readers.ticks.encoding import encode_ticks, read_outage
from rangerisk_connectors.readers.ticks.extraction import Extracted, Extractor
from rangerisk_connectors.readers.ticks.forms import Form
from rangerisk_connectors.readers.ticks.ids import ids_of_values, on_venues
from rangerisk_connectors.readers.ticks.layouts import check_feed
from rangerisk_connectors.readers.ticks.lines import Faults, Lines, split_records
from rangerisk_connectors.readers.ticks.marks import MARK_FIELDS, MarkReader
from rangerisk_connectors.readers.ticks.paths import as_text
from rangerisk_connectors.readers.ticks.rules import (
    RAW_LENGTH,
    Candidates,
    SymbolCodes,
    Symbols,
    judge,
    make_reject,
)
from rangerisk_connectors.readers.ticks.tally import Tally
from rangerisk_connectors.readers.ticks.times import TickTimes, Times
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import DateFormat
from rangerisk_connectors.readers.values.stamps import spell_stamp

__all__ = ["DECODE_REASONS", "Decoded", "TickDecoder", "encode_ticks"]

DECODE_REASONS = (
    "malformed",
    "bad_price",
    "bad_timestamp",
    "bad_symbol",
    "crossed_quote",
    "excluded_condition",
    "too_large",
)
Values = Sequence[bytes | None]


@dataclass
class Decoded:
    """A batch, with what `relay` needs besides."""

    batch: TickBatch
    _lines: Lines
    _rows: Extracted
    _kept: Any

    def records(self) -> Ints:
        """Which record each tick is from."""
        return np.asarray(self._lines.record_of, np.int64)[self._rows.line[self._kept]]

    def labels(self) -> Any:
        """Each tick's id as it was written, where that is text which is enough to tell it by."""
        columns = self._rows.columns
        ids, venues = (columns.get(name) or [None] * len(self._rows.line) for name in ("id", "venue"))
        texts = [
            id if type(id) is str and venue is None else None for id, venue in zip(ids, venues, strict=True)
        ]
        return np.array(texts, object)[self._kept]


class TickDecoder:
    def __init__(self, options: ReadOptions, tally: Tally | None = None, sizes: bool = True) -> None:
        check_feed(options.feed)
        self._options, self.tally = options, tally or Tally(options)
        self._times = TickTimes(DateFormat.parse(options.date_format), options.timezone)
        self._index = SymbolCodes(options.limits, tidy_name)
        self._extractor, self._marks = Extractor(options, self.tally, sizes), MarkReader(options)

    @property
    def forms(self) -> set[Form]:
        """Those that have been met."""
        return self._extractor.forms

    def decode(self, values: Values, origin: Callable[[int], str], keys: Values | None = None) -> TickBatch:
        """`origin` says where the record at an index came from. Bad input becomes rejects, never an error."""
        return self.read(values, origin, keys).batch

    def read(
        self,
        values: Values,
        origin: Callable[[int], str],
        keys: Values | None = None,
        faults: Faults | None = None,
    ) -> Decoded:
        lines = split_records(values, self._options.limits.record_bytes, faults or {})
        rows = self._extractor.extract(lines)
        rejected: list[int] = []

        @lru_cache(maxsize=1)  # one line may hold thousands of bad ticks
        def source(line: int) -> tuple[str, str]:
            return lines.texts[line][:RAW_LENGTH].decode(errors="replace"), origin(lines.record_of[line])

        def sources(bad: Ints) -> list[tuple[str, str]]:
            rejected.extend(rows.line[bad].tolist())
            return list(map(source, rejected))

        batch, kept = TickBatch.empty(), None
        if len(rows.line):
            ticks = self._candidates(rows, lines, keys)
            if (withdrawn := ticks.marks.withdrawn) is not None and withdrawn.any():
                self.tally.skip("cancelled", int(withdrawn.sum()), source(rows.line[withdrawn][-1])[0])
            batch, kept = judge(ticks, sources)
        if rows.refused:
            placed = list(zip(rejected, batch.rejects, strict=True))
            for line, reason, detail in rows.refused:
                text, place = source(line)
                reject = make_reject(reason, detail, text, None, place)
                placed.append((line, read_outage(reject) if reason == OUTAGE else reject))
            batch.rejects = [reject for _, reject in sorted(placed, key=lambda pair: pair[0])]
        self.tally.count(batch)
        return Decoded(batch, lines, rows, slice(None) if kept is None else kept)

    def _candidates(self, rows: Extracted, lines: Lines, keys: Values | None) -> Candidates:
        columns = rows.columns
        blank = [] if columns.keys() >= {"symbol", "ts"} else [None] * len(rows.line)
        price = _numbers(columns["price"]) if "price" in columns else np.full(len(rows.line), np.nan)
        quoted = "bid" in columns and "ask" in columns
        quote = (_numbers(columns["bid"]), _numbers(columns["ask"])) if quoted else None
        size = _numbers(columns["size"]) if "size" in columns else None
        ids = ids_of_values(columns["id"]) if "id" in columns else None
        if ids is not None and "venue" in columns:
            ids = on_venues(ids, ids_of_values(columns["venue"]))
        texts = {
            name: _distinct(list(map(as_text, columns[name]))) for name in MARK_FIELDS if name in columns
        }
        marks, stamps = self._marks.read(texts, ids), columns.get("ts", blank)
        if "date" in columns:
            pairs = zip(columns["date"], stamps, strict=True)
            stamps = [time if date is None else f"{as_text(date)} {as_text(time)}" for date, time in pairs]
        names = columns.get("symbol", blank)
        if keys and "key_first" in columns:
            own = zip(names, columns["key_first"], rows.line.tolist(), strict=True)
            names = [None if weak and _in_key(keys[lines.record_of[n]]) else name for name, weak, n in own]
        symbols = self._symbols(names, rows.line, lines, keys)
        return Candidates(symbols, self._stamps(stamps), price, quote, size, ids, marks)

    def _symbols(self, values: list[Any], line_of: Ints, lines: Lines, keys: Values | None) -> Symbols:
        spellings, spelling_of = _distinct(values)
        if set(map(type, spellings)) != {str}:
            default, values = self._options.symbol or "", list(values)
            for row, (value, line) in enumerate(zip(values, line_of.tolist(), strict=True)):
                key = _in_key(keys[lines.record_of[line]]) if keys and value is None else None
                values[row] = key or (default if value is None else str(value))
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


def _in_key(key: bytes | None) -> str | None:
    """The symbol, unless the key is a database row's."""
    return key.decode(errors="replace") if key and not key.startswith((b"{", b"Struct{")) else None


def _numbers(values: list[Any]) -> Floats:
    try:
        return _packed(values, "d")
    except struct.error:
        return _packed([math.nan if value is None else value for value in values], "d")


def _packed(values: list[Any], code: str) -> NDArray[Any]:
    """Twice as fast as numpy at making an array from a list."""
    return np.frombuffer(bytearray(struct.pack(f"{len(values)}{code}", *values)), code)


def _distinct(values: list[Any]) -> tuple[list[Any], Ints]:
    places: dict[Any, int] = defaultdict(count().__next__)
    place_of = _packed(list(map(places.__getitem__, values)), "i")
    return list(places), place_of
