"""Layouts whose rows lack the date or the symbol, which the file's name or last row gives."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rangerisk.errors import InputError
from rangerisk.times import DAY, SECOND
from rangerisk_connectors.readers.tables.table import Table
from rangerisk_connectors.readers.ticks.layouts import FileLayout
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import DateFormat
from rangerisk_connectors.readers.values.numbers import parse_numbers
from rangerisk_connectors.readers.values.stamps import DATE, parse_stamps

_PACKED_DIGITS = 15  # HHMMSS and nanoseconds


def in_name(table: Table, layout: FileLayout, part: str) -> str | None:
    found = re.search(layout.name, table.path.name) if layout.name else None
    return found.groupdict().get(part) if found else None


class FileDay:
    def __init__(self, table: Table, layout: FileLayout) -> None:
        self._packed = layout.time_of_day == "packed"
        date = in_name(table, layout, "date") or (layout.trailer and _in_trailer(table, layout.trailer)) or ""
        stamps = parse_stamps(arrow.from_strings([date]), DateFormat())
        if stamps.kind[0] != DATE:
            example = "EQY_US_ALL_TRADE_20180102" if self._packed else "AAPL_2012-06-21_message.csv"
            raise InputError(
                f"{table.path} looks like {layout.title}, whose rows hold no date. Put it back in the file's "
                f"name, as in {example}"
            )
        self._date, self._midnight = date.replace("-", ""), int(stamps.clock[0])

    def stamps(self, times: arrow.Column) -> arrow.Column:
        """Local times on the file's day."""
        if self._packed:
            text = pc.utf8_trim_whitespace(arrow.as_text(times))
            if (
                arrow.view(pc.utf8_length(text), np.int32) == _PACKED_DIGITS - 1
            ).any():  # a leading 0 was lost
                text = pc.replace_substring_regex(text, r"^(\d{14})$", r"0\1")
            return pc.binary_join_element_wise(
                arrow.from_strings([self._date])[0], text, arrow.from_strings([" "])[0]
            )
        nanos = np.rint(parse_numbers(times, ".") * SECOND)
        within = (nanos >= 0) & (nanos < DAY)
        clock = np.where(within, self._midnight + np.where(within, nanos, 0).astype(np.int64), -(2**63))
        return arrow.from_numpy(clock).cast(pa.timestamp("ns"))


def _in_trailer(table: Table, mark: str) -> str | None:
    last: list[str] = []
    for chunk in table.chunks([0, 1]):
        rows = [list(cells) for cells in chunk.cells(np.arange(len(chunk))[-1:])]
        rows += [row.text.split(table.delimiter) for row in chunk.broken]
        last = next((cells for cells in rows if cells[0] == mark), last)
    return last[1] if last[1:] else None
