"""Ticks' stamps as instants. The common forms have short cuts, which give what the general parser gives."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rangerisk.arrays import Floats, Ints
from rangerisk.times import SECOND
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import DateFormat
from rangerisk_connectors.readers.values.stamps import (
    EPOCH_UNITS,
    INSTANT,
    LAST_EPOCH,
    LOCAL,
    NANOS_IN,
    Stamps,
    offsets_at_clock,
    parse_stamps,
)
from rangerisk_connectors.readers.values.zone_names import find_zone

# By the kind of stamp (see stamps.py), and then the faults that only an instant can have.
TIME_FAULTS = (
    "",
    "the time is missing or cannot be read; name it in [fields], or give --date-format",
    "the date could be day first or month first; give --date-format",
    "there is a date but no time of day",
    "the time has no zone; give --timezone",
    "a clock change skips or repeats this local time",
    "the time is not between 1980 and 2100",
)
UNREAD, _, NO_TIME, NO_ZONE, _CLOCK_CHANGE, _OUT_OF_RANGE = range(1, len(TIME_FAULTS))

# Anything earlier is a zero that stands for "unknown", or a number that is no epoch, such as 201310070930.
_FIRST, _LAST = 315_532_800 * SECOND, LAST_EPOCH * SECOND
_EPOCH = re.compile(r"1\d{9}(\d{3}){0,3}")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[-+]\d\d:?\d\d)")


@dataclass
class Times:
    ts: Ints
    faults: Ints | None = None  # places in TIME_FAULTS; None if all are sound


class TickTimes:
    def __init__(
        self,
        date_format: DateFormat,
        timezone: str | None,
        parse: Callable[[arrow.Column], Stamps] | None = None,
    ) -> None:
        self._zone = find_zone(timezone) if timezone else None
        self._parse = parse or (lambda column: parse_stamps(column, date_format))
        self._format = date_format

    def convert(self, column: arrow.Column) -> Times:
        if len(column) and not column.null_count and (ts := self._short_cut(column)) is not None:
            return Times(ts)
        stamps = self._parse(column)
        faults = np.where(stamps.kind == INSTANT, 0, stamps.kind + 1)
        local = stamps.kind == LOCAL
        if self._zone and local.any():
            stamps.offset[local], unclear = offsets_at_clock(stamps.clock[local], self._zone)
            faults[local] = unclear * _CLOCK_CHANGE
        ts = stamps.clock - stamps.offset
        faults[(faults == 0) & ((ts < _FIRST) | (ts >= _LAST))] = _OUT_OF_RANGE
        return Times(ts, faults)

    def _short_cut(self, column: arrow.Column) -> Ints | None:
        kind = column.type
        if pa.types.is_timestamp(kind):
            in_utc = kind.tz or self._zone is UTC
            return _scaled(arrow.view(column, np.int64), [NANOS_IN[kind.unit]]) if in_utc else None
        if self._format.patterns:  # the user's pattern comes before any other reading
            return None
        if kind == pa.int64():
            return _scaled(arrow.view(column, np.int64), EPOCH_UNITS)
        if kind == pa.float64():
            return _from_floats(arrow.view(column, np.float64))
        if kind == pa.string() and _EPOCH.fullmatch(column[0].as_py()):
            offsets, content = arrow.bytes_of(column)
            if (np.diff(offsets) == offsets[1]).all() and (content - np.uint8(48)).max() <= 9:
                with suppress(pa.ArrowInvalid):
                    return _scaled(arrow.view(column.cast(pa.int64()), np.int64), EPOCH_UNITS)
        if kind in (pa.string(), pa.large_string()) and _ISO.fullmatch(column[0].as_py()):
            ends = pc.min_max(column)  # Arrow would wrap a distant year around without a word
            if ends["min"].as_py() > "1979" and ends["max"].as_py() < "2100":
                try:
                    return _scaled(arrow.view(column.cast(pa.timestamp("ns", "UTC")), np.int64), [1])
                except pa.ArrowInvalid:
                    return None
        return None


def _from_floats(counts: Floats) -> Ints | None:
    if not (counts.min() > 0 and counts.max() < _LAST):
        return None
    whole = counts.astype(np.int64)
    if (whole == counts).all():
        return _scaled(whole, EPOCH_UNITS)
    return (
        _scaled(whole * 10**6 + np.rint((counts - whole) * 1e6).astype(np.int64), [1000])
        if whole.max() < LAST_EPOCH
        else None
    )


def _scaled(counts: Ints, units: Sequence[int]) -> Ints | None:
    """In nanoseconds, if one of the units puts them all in range."""
    least, most = int(counts.min()), int(counts.max())
    for unit in units:
        if least * unit >= _FIRST and most * unit < _LAST:
            return counts if unit == 1 else counts * unit
    return None
