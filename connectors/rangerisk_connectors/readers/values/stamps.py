"""Columns of dates and times, as they are written."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
import pyarrow as pa

from rangerisk.arrays import Bools, Ints
from rangerisk.times import DAY, MINUTE, SECOND, datetime_of
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import DateFormat, Layout, layout_of
from rangerisk_connectors.readers.values.zone_names import find_zone

# What a stamp is: unreadable; like 01/02/03 with no order known; a date; a time with no zone; an instant.
UNREADABLE, UNORDERED, DATE, LOCAL, INSTANT = range(5)

# Epoch seconds from 1973 to 2100. The span is under a thousandfold, so a number's size tells its unit.
FIRST_EPOCH, LAST_EPOCH = 10**8, 4_102_444_800
EPOCH_UNITS = (SECOND, 10**6, 10**3, 1)
NANOS_IN = dict(zip(("s", "ms", "us", "ns"), EPOCH_UNITS, strict=True))

_TO_SHAPE = bytes.maketrans(b"123456789", b"000000000")
_SERIAL_OF_1970 = 25569
_CENTURY_PIVOT = 50
_FIRST_YEAR, _LAST_YEAR = 1800, 2099
_MONTH_STARTS = (
    np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="M8[M]").astype("M8[D]").view("i8")
)
_QUARTER_HOUR = 15 * MINUTE  # clocks change only on these


@dataclass
class Stamps:
    kind: Ints
    clock: Ints  # nanoseconds since 1970 on the writer's own clock
    offset: Ints  # how far that clock is ahead of UTC, for an instant

    @classmethod
    def unreadable(cls, rows: int) -> "Stamps":
        return cls(np.zeros(rows, np.int8), np.zeros(rows, np.int64), np.zeros(rows, np.int64))


def parse_stamps(column: arrow.Column, date_format: DateFormat) -> Stamps:
    if pa.types.is_timestamp(column.type):
        return _from_timestamps(column)
    if pa.types.is_date32(column.type):
        days = arrow.view(column, np.int32).astype(np.int64)
        good = ~arrow.nulls(column) & (days >= _MONTH_STARTS[0]) & (days < _MONTH_STARTS[-1])
        return Stamps(good * np.int8(DATE), good * days * DAY, np.zeros_like(days))
    if pa.types.is_floating(column.type):
        column = arrow.from_strings(list(map(spell_stamp, column.to_pylist())))
    offsets, content = arrow.bytes_of(arrow.narrowed(arrow.as_text(column)))
    shapes, shape_of = arrow.distinct(arrow.from_bytes(offsets, content.tobytes().translate(_TO_SHAPE)))
    stamps = Stamps.unreadable(len(column))
    by_shape = np.argsort(shape_of, kind="stable")
    ends = np.cumsum(np.bincount(shape_of, minlength=len(shapes)))
    for shape, rows in zip(shapes, np.split(by_shape, ends[:-1]), strict=False):
        if layout := layout_of(shape, date_format):
            digits = _Digits(content, offsets[rows].astype(np.intp), layout)
            stamps.kind[rows], stamps.clock[rows], stamps.offset[rows] = _read(digits, date_format.order)
    return stamps


def spell_stamp(value: str | float | None) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, float) and FIRST_EPOCH <= value < LAST_EPOCH:
        return f"{value:.6f}"  # past the microsecond, a float of epoch seconds is noise
    return "" if value is None else str(value)


def offsets_at_instants(instants: Ints, zone: tzinfo) -> Ints:
    """How far the zone's clock is ahead of UTC at each instant."""
    quarters, quarter_of = np.unique(instants // _QUARTER_HOUR, return_inverse=True)
    moments = (datetime_of(quarter * _QUARTER_HOUR).astimezone(zone) for quarter in quarters.tolist())
    return np.array([_offset(moment) for moment in moments], np.int64)[quarter_of]


def offsets_at_clock(clock: Ints, zone: tzinfo) -> tuple[Ints, Bools]:
    """The same for readings of the zone's clock, and which of them a clock change skips or repeats."""
    quarters, quarter_of = np.unique(clock // _QUARTER_HOUR, return_inverse=True)
    moments = [datetime_of(quarter * _QUARTER_HOUR).replace(tzinfo=zone) for quarter in quarters.tolist()]
    first, second = (np.array([_offset(m.replace(fold=fold)) for m in moments], np.int64) for fold in (0, 1))
    return first[quarter_of], (first != second)[quarter_of]


def _offset(moment: datetime) -> int:
    return (moment.utcoffset() or timedelta()) // timedelta(seconds=1) * SECOND


def _from_timestamps(column: arrow.Column) -> Stamps:
    unit, counts = NANOS_IN[column.type.unit], arrow.view(column, np.int64)
    first, last = (int(day) * DAY // unit for day in _MONTH_STARTS[[0, -1]])
    good = ~arrow.nulls(column) & (counts >= first) & (counts < last)
    nanos = np.where(good, counts, 0) * unit
    zone = find_zone(column.type.tz) if column.type.tz else UTC
    offset = np.zeros_like(nanos) if zone is UTC else offsets_at_instants(nanos, zone)
    return Stamps(good * np.int8(INSTANT if column.type.tz else LOCAL), nanos + offset, offset)


@dataclass
class _Digits:
    """The rows of one shape."""

    content: Ints
    starts: Ints
    layout: Layout

    def width(self, part: str) -> int:
        start, end = self.layout.spans.get(part, (0, 0))
        return end - start

    def number(self, part: str, most: int = 19) -> Ints:
        start, end = self.layout.spans.get(part, (0, 0))
        total = np.zeros(len(self.starts), np.int64)
        for position in range(start, min(end, start + most)):
            total *= 10
            total += self.content[position:][self.starts] & 15
        return total

    def billionths(self) -> Ints:
        return self.number("fraction", 9) * 10 ** max(9 - self.width("fraction"), 0)


def _read(digits: _Digits, order: str | None) -> tuple[Ints | int, Ints | int, Ints | int]:
    """The kind, clock and offset of each row."""
    layout = digits.layout
    if digits.width("epoch"):
        return _read_epochs(digits)
    if digits.width("serial"):
        # A spreadsheet's fraction of a day is good to about a millisecond.
        fraction = digits.number("fraction", 12) / 10 ** min(digits.width("fraction"), 12)
        millis = np.rint(fraction * (DAY // 10**6)).astype(np.int64)
        days = digits.number("serial") - _SERIAL_OF_1970
        return (
            (days < _MONTH_STARTS[-1]) * (LOCAL if digits.width("fraction") else DATE),
            days * DAY + millis * 10**6,
            0,
        )
    parts = {"y": "year", "m": "month", "d": "day"}
    if digits.width("a"):
        if order is None:
            return UNORDERED, 0, 0
        parts = dict(zip(order, "abc", strict=True))
    year, day = digits.number(parts["y"]), digits.number(parts["d"])
    month = layout.month or digits.number(parts["m"])
    if digits.width(parts["y"]) == 2:
        year += np.where(year < _CENTURY_PIVOT, 2000, 1900)
    good = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(good, (year - _FIRST_YEAR) * 12 + month - 1, 0)
    days = _MONTH_STARTS[months] + day - 1
    good &= days < _MONTH_STARTS[months + 1]
    if not digits.width("hour"):
        return good * DATE, days * DAY, 0
    hour, minute, second = (digits.number(part) for part in ("hour", "minute", "second"))
    if layout.half:
        good &= hour <= 12
        hour = hour % 12 + (12 if layout.half == "P" else 0)
    zone_hour, zone_minute = digits.number("zone_hour"), digits.number("zone_minute")
    good &= (hour < 24) & (minute < 60) & (second < 60) & (zone_hour < 24) & (zone_minute < 60)
    clock = days * DAY + (hour * 60 + minute) * MINUTE + second * SECOND + digits.billionths()
    offset = (zone_hour * 60 + zone_minute) * (-MINUTE if layout.negative else MINUTE)
    return good * (INSTANT if layout.zoned else LOCAL), clock, offset


def _read_epochs(digits: _Digits) -> tuple[Ints, Ints, int]:
    count, billionths = digits.number("epoch"), digits.billionths()  # 19 digits may wrap below zero
    good, nanos = np.zeros(len(count), np.bool_), np.zeros(len(count), np.int64)
    for unit in EPOCH_UNITS:
        fits = (count >= FIRST_EPOCH * SECOND // unit) & (count < LAST_EPOCH * SECOND // unit)
        nanos[fits] = count[fits] * unit + billionths[fits] // (SECOND // unit)
        good |= fits
    return good * INSTANT, -nanos if digits.layout.negative else nanos, 0
