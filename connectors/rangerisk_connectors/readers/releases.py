"""Lists of scheduled releases, such as a vendor's earnings calendar."""

import math
import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from rangerisk.errors import InputError
from rangerisk.times import date_of, day_of
from rangerisk.wording import counted
from rangerisk_connectors.readers.listing import BLANKS, Row, read_listing
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.symbols import chosen_symbol, sole_symbol
from rangerisk_connectors.readers.tables.columns import Columns
from rangerisk_connectors.readers.tables.formats import open_table
from rangerisk_connectors.readers.vocabulary import fold

# Surest first. These beat a plain `date`, which beside them is often the end of the quarter.
_RELEASE_DATES = """earningsdate earningsreleasedate earningsannouncementdate announcementdate announcedate
    releasedate reportdate reporteddate reportingdate expectedreportdt nextearningsdate eventdate rdq
    anndatsact anndats startdatetime""".split()  # noqa: SIM905
_FILING_DATES = ("filingdate", "acceptancedatetime")
_NOT_YET_KNOWN = (*BLANKS, "tba", "tbd", "nat")
_YAHOO = re.compile(r"([A-Za-z]+ \d{1,2}, \d{4})(?:,| at) \d{1,2}(?::\d\d)? ?[AP]M ?[A-Z]*")
_FEWEST_MONTH_ENDS = 4


class Releases(NamedTuple):
    dates: dict[str | None, tuple[int, ...]]  # in order; under None where nothing names a symbol
    notes: list[str]


class _Release(NamedTuple):
    symbol: str | None
    day: int | None
    line: int


def read_releases(path: Path, options: ReadOptions) -> Releases:
    table = open_table(Path(path), options)
    columns = Columns(table, options)
    fields = {"date": _date_column(columns)}
    if (named := _symbol_column(columns, fields["date"])) is not None:
        fields["symbol"] = named
    given = None if options.symbol is None else sole_symbol(table.path, options)

    def release(row: Row) -> _Release:
        return _Release(row.name("symbol") if "symbol" in fields else given, _day(row), row.line)

    rows = read_listing(table, fields, options, release, lambda row: str(row.line))
    notes = []
    if given and "symbol" in fields:
        kept = chosen_symbol(table.path, {row.symbol for row in rows if row.symbol}, given)
        others = sum(row.symbol != kept for row in rows)
        rows = [row._replace(symbol=given) for row in rows if row.symbol == kept]
        notes += [f"left out {counted(others, 'row')} of other symbols"] * bool(others)
    days: dict[str | None, set[int]] = {}
    for row in rows:
        if row.day is not None:
            days.setdefault(row.symbol, set()).add(row.day)
    if not days:
        raise InputError(f"{table.path} has no row with a date")
    if "date" not in columns.mapped:
        _refuse_month_ends(columns, fields["date"], set().union(*days.values()))
    if undated := [row.line for row in rows if row.day is None]:
        notes.append(f"skipped {counted(len(undated), 'row')} with no date, from {table.unit} {undated[0]}")
    if repeats := len(rows) - len(undated) - sum(map(len, days.values())):
        notes.append(f"skipped {counted(repeats, 'row')} that gave a symbol's date again")
    dates = {symbol: tuple(sorted(own)) for symbol, own in days.items()}
    return Releases(dates, [f"{table.path}: {note}" for note in notes])


def _date_column(columns: Columns) -> int:
    if "date" in columns.mapped:
        return columns.mapped["date"]
    names = [fold(name) for name in columns.names]
    for name in _RELEASE_DATES:
        if name in names:
            return names.index(name)
    if (found := columns.find("date", "ts")) is not None:
        return found
    for name in _FILING_DATES:
        if name in names:
            return names.index(name)
    if not any(names) and len(names) <= 2:  # no header: dates alone, or symbol,date
        return len(names) - 1
    raise columns.missing(["date"])


def _symbol_column(columns: Columns, dated: int) -> int | None:
    if "symbol" not in columns.mapped and not any(columns.names) and len(columns.names) == 2:
        return 1 - dated
    return columns.find("symbol")


def _day(row: Row) -> int | None:
    text = " ".join(row.texts["date"].split())
    if text.lower() in _NOT_YET_KNOWN:
        return None
    if math.isnan(row.values["date"]) and (written := _YAHOO.fullmatch(text)):
        for pattern in ("%b %d, %Y", "%B %d, %Y"):
            with suppress(ValueError):
                return day_of(datetime.strptime(written[1], pattern).date())
    return int(row.number("date"))


def _refuse_month_ends(columns: Columns, dated: int, days: set[int]) -> None:
    if len(days) >= _FEWEST_MONTH_ENDS and all(date_of(day + 1).day == 1 for day in days):
        raise InputError(
            f"{columns.path}: every date in column {dated + 1} ends a month, so these look like fiscal "
            "periods. Name the column of release dates with --columns date=COLUMN"
        )
