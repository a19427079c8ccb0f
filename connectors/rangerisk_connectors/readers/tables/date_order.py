"""Whether 01/02/03 starts with its day, its month or its year: settled by the file's other dates."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from rangerisk.arrays import Ints
from rangerisk.errors import InputError
from rangerisk.times import DAY
from rangerisk_connectors.readers.tables.table import Chunk, Table
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import ORDERS, DateFormat
from rangerisk_connectors.readers.values.stamps import DATE, UNORDERED, Stamps, parse_stamps

_NO_DAY = np.iinfo(np.int64).min


class FileStamps:
    """Parses one file's stamps, reading ahead for their order the first time that it matters."""

    def __init__(
        self,
        table: Table,
        columns: list[int],
        date_format: DateFormat,
        in_sequence: bool = True,  # rows follow each other by days at most, as bars and ticks do
    ) -> None:
        self._table, self._columns, self._in_sequence = table, columns, in_sequence
        self.date_format = date_format

    def column(self, chunk: Chunk) -> arrow.Column:
        """The stamps' column, joined from a date and a time where the file has both."""
        first, *rest = (chunk.columns[index] for index in self._columns)
        return arrow.joined(first, rest[0]) if rest else first

    def parse(self, column: arrow.Column) -> Stamps:
        stamps = parse_stamps(column, self.date_format)
        if (stamps.kind == UNORDERED).any() and (order := self._find_order()):
            self.date_format = replace(self.date_format, order=order)
            return parse_stamps(column, self.date_format)
        return stamps

    def _find_order(self) -> str | None:
        chunks = self._table.chunks(self._columns)
        return _settle(((self.column(c), c.lines) for c in chunks), self._in_sequence, self._table.place)


def _settle(
    pieces: Iterable[tuple[arrow.Column, Ints]], in_sequence: bool, place: Callable[[int], str]
) -> str | None:
    readings: dict[str, Ints] = {order: np.empty(0, np.int64) for order in ORDERS}
    examples: list[tuple[int, str]] = []
    fitting: list[str] = []
    for column, lines in pieces:
        rows = np.flatnonzero(parse_stamps(column, DateFormat()).kind == UNORDERED)
        column = arrow.take(column, rows)
        days = np.array([_days(column, order) for order in ORDERS])
        new = (days != _NO_DAY).any(axis=0)
        new[1:] &= (days[:, 1:] != days[:, :-1]).any(axis=0)
        kept = np.flatnonzero(new)
        examples += zip(lines[rows[kept]].tolist(), arrow.take(column, kept).to_pylist(), strict=True)
        readings = {order: np.append(readings[order], days[n, kept]) for n, order in enumerate(ORDERS)}
        if not examples:
            continue
        plausible = _without_yearly_leaps(readings) if in_sequence else readings
        dated = np.any([days != _NO_DAY for days in plausible.values()], axis=0)
        misfits = {order: np.flatnonzero(dated & (days == _NO_DAY)) for order, days in plausible.items()}
        fitting = [order for order in plausible if not len(misfits[order])]
        if not fitting:
            closest = sorted(misfits.values(), key=len)[:2]
            (line, text), (other_line, other) = sorted(examples[rows[0]] for rows in closest)
            raise InputError(
                f"{place(line)}: {text!r} and {other!r} on line {other_line} put day and month in different "
                "orders. Correct the file, or give --date-format dmy or mdy to skip the dates that do not fit"
            )
        if len(fitting) == 1:
            break
    if any(not np.array_equal(readings[order], readings[fitting[0]]) for order in fitting[1:]):
        line, text = examples[0]
        raise InputError(
            f"{place(line)}: {text!r} and all the other dates can be read in more than one order. "
            f"Give {' or '.join(f'--date-format {order}' for order in fitting)}"
        )
    return fitting[0] if fitting else None


def _days(column: arrow.Column, order: str) -> Ints:
    stamps = parse_stamps(column, DateFormat(order))
    return np.where(stamps.kind >= DATE, stamps.clock // DAY, _NO_DAY)


def _without_yearly_leaps(readings: dict[str, Ints]) -> dict[str, Ints]:
    """Taking the day for a two-digit year makes each row leap a year from the one before."""
    steps = {order: np.abs(np.diff(days[days != _NO_DAY])) for order, days in readings.items()}
    usual = {order: np.median(step) for order, step in steps.items() if len(step) >= 2}
    if min(usual.values(), default=np.inf) > 5:
        return readings
    return {order: days for order, days in readings.items() if usual.get(order, 0) < 300}
