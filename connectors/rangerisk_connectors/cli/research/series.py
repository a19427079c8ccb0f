"""Reads a file with a date and one value on each row: a volatility index, or realized variances."""

from pathlib import Path

import numpy as np

from rangerisk.arrays import Floats, Ints
from rangerisk.errors import InputError
from rangerisk.times import DAY, iso_day
from rangerisk.wording import counted
from rangerisk_connectors.cli.output import say
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables.columns import Columns
from rangerisk_connectors.readers.tables.date_order import FileStamps
from rangerisk_connectors.readers.tables.decimal_mark import FileNumbers
from rangerisk_connectors.readers.tables.formats import open_table
from rangerisk_connectors.readers.values.date_layouts import DateFormat
from rangerisk_connectors.readers.values.stamps import DATE


def read_series(path: Path, field: str, options: ReadOptions) -> tuple[Ints, Floats]:
    """Days in order and their positive values: from the field's column, or the only one beside the date."""
    table = open_table(path, options)
    columns, width = Columns(table, options), len(table.header.names)
    dated = columns.find("date", "ts", "time") or 0
    valued = 1 - dated if width == 2 else columns.find(field)
    if valued is None:
        raise InputError(
            f"{path} must have two columns, a date and a value, or else a column for the {field}"
        )
    stamps = FileStamps(table, [dated], DateFormat.parse(options.date_format))
    numbers = FileNumbers(table, [valued], options.decimal)
    days: list[Ints] = [np.empty(0, np.int64)]
    values, rows = [np.empty(0)], 0
    for chunk in table.chunks(range(width)):
        rows += len(chunk) + len(chunk.broken)
        if len(chunk):
            when, value = stamps.parse(stamps.column(chunk)), numbers.parse(chunk, valued)
            usable = (when.kind >= DATE) & (value > 0) & (value < np.inf)
            days.append(when.clock[usable] // DAY)
            values.append(value[usable])
    day, first, count = np.unique(np.concatenate(days), return_index=True, return_counts=True)
    if not len(day):
        raise InputError(f"{path} has no row with a date and a positive value")
    if (count > 1).any():
        raise InputError(f"{path} has more than one value for {iso_day(day[count.argmax()])}")
    if rows > len(day):
        say(f"{path}: skipped {counted(rows - len(day), 'row')} with no date or no positive value")
    return day, np.concatenate(values)[first]
