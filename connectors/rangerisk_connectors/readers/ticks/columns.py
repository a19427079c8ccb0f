"""Where a tick file keeps its times, symbols and prices."""

import re
from dataclasses import dataclass
from itertools import islice

from rangerisk.errors import InputError
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables.columns import Columns
from rangerisk_connectors.readers.tables.table import Table
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import looks_like_date
from rangerisk_connectors.readers.vocabulary import field_of

_IN_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+] ?\d)", re.IGNORECASE)
_PROBE_ROWS = 20


@dataclass(frozen=True)
class TickColumns:
    stamp: list[int]  # one column, or a date and a time
    fields: dict[str, int]
    timezone: str | None


def find_tick_columns(table: Table, options: ReadOptions, sizes: bool) -> TickColumns:
    columns = Columns(table, options)
    ranged = {"high", "low"} <= set(map(field_of, columns.names))
    if ranged and "price" not in {*columns.mapped, *columns.names} and columns.find("bid") is None:
        raise InputError(
            f"{table.path} holds bars, not ticks. Daily bars go to `history import`; to replay one price "
            "from each intraday bar, name it with --columns price=COLUMN"
        )
    quoted = "price" not in columns.mapped and {"bid", "ask"} <= columns.mapped.keys()
    found = {name: columns.find(name) for name in ("symbol", "bid", "ask")}
    found["price"] = None if quoted else columns.find("price")
    if options.exclude_conditions:
        found["condition"] = columns.find("condition")
    if sizes:
        found["size"] = columns.find("size")
    if None in (found["bid"], found["ask"]):
        found["bid"] = found["ask"] = None
    stamp = _find_stamp(table, columns)
    lacking = ["ts"] * (not stamp) + ["price"] * (found["price"] is None and found["bid"] is None)
    if lacking:
        raise columns.missing(lacking)
    timezone = "UTC" if _IN_UTC.search(columns.names[stamp[-1]]) else options.timezone
    return TickColumns(stamp, {name: index for name, index in found.items() if index is not None}, timezone)


def _find_stamp(table: Table, columns: Columns) -> list[int]:
    if "ts" in columns.mapped:
        return [columns.mapped["ts"]]
    time = columns.find("time", "ts")
    if "time" not in columns.mapped and "ts" in columns.names:
        time = columns.names.index("ts")
    date = columns.find("date")
    if date is None or time is None or date == time:
        lone = columns.find("ts", "time", "date")
        if lone is None and any(columns.names) and "" in columns.names:  # the index of a pandas frame
            lone = columns.names.index("")
        return [] if lone is None else [lone]
    # Beside a date, a column called time may hold the time of day alone, or the whole stamp.
    for chunk in islice(table.chunks([date, time]), 1):
        dates, times = (chunk.columns[index].slice(0, _PROBE_ROWS) for index in (date, time))
        if not _has_dates(arrow.joined(dates, times)):
            return [time] if _has_dates(times) else [date, time]
    return [date, time]


def _has_dates(column: arrow.Column) -> bool:
    return any(map(looks_like_date, arrow.as_text(column).to_pylist()))
