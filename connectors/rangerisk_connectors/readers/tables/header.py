"""Finds the column names among a file's first rows."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from rangerisk.errors import InputError
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables.table import Header
from rangerisk_connectors.readers.values.date_layouts import looks_like_date
from rangerisk_connectors.readers.vocabulary import field_of, fold

SAMPLE_ROWS = 100
STAMP_FIELDS = ("date", "ts", "time")

Row = Sequence[str]
_NUMBER = re.compile(r"\W{0,3}\d[\d.,' ]*(?:[eE][-+]?\d+)?\W{0,2}")
_SURE_OF_DATA = 5  # rows


def name_scores(rows: Iterable[Row], options: ReadOptions) -> list[int]:
    """How many fields each row names, as far as the data under a likely header."""
    scores, data_rows = [], 0
    for row in rows:
        data_rows = data_rows + 1 if _is_data(row) else 0
        scores.append(0 if data_rows or not _could_name(row) else _known_names(row, options))
        if data_rows >= _SURE_OF_DATA and max(scores) >= 3:
            break
    return scores


def _known_names(row: Row, options: ReadOptions) -> int:
    if sum(map(_is_value, row)) * 2 >= max(_filled(row), 1):
        return 0
    mapped = {fold(column): name for name, column in options.mapping.items() if not column.isdigit()}
    found = {mapped.get(fold(cell)) or field_of(cell) or split_name(cell)[0] for cell in row}
    return len(found - {None})


def split_name(name: str) -> tuple[str | None, str]:
    """The field and the other part of a name like AAPL.Close, Close_AAPL or ('Close', 'AAPL')."""
    if len(name) <= 100:
        if pair := re.fullmatch(r"\('(.*)', '(.*)'\)", name):
            cuts = [(pair[1], pair[2])]
        else:
            cuts = [(name[: mark.start()], name[mark.end() :]) for mark in re.finditer("[._ :]", name)]
        sides = [side for left, right in cuts for side in ((left, right), (right, left))]
        # The longest name wins: "Adj Close_F" is not the close of "F", nor "C_Close" the close of "Close".
        for word, other in sorted(sides, key=lambda side: -len(side[0])):
            field = field_of(word) if len(word) > 1 else None
            if field in ("open", "high", "low", "close", "adj_close"):
                return field, other.strip()
    return None, ""


def find_header(path: Path, rows: Sequence[Row], options: ReadOptions) -> Header:
    scores = name_scores(rows, options)
    if max(scores, default=0) < 2:
        return _without_known_names(path, rows)
    at = scores.index(max(scores))
    names = [cell.strip() for cell in rows[at]]
    for line, row in enumerate(rows[:at], 1):
        if _is_data(row) and _filled(row) >= max(_filled(names), 3):
            raise InputError(
                f"{path}: line {line} holds data, yet the column names come later, on line {at + 1}"
            )
    height, symbols = at + 1, None
    above, below = rows[at - 1] if at else [], rows[at + 1] if at + 1 < len(rows) else []
    if _names_symbols(below, names):
        height, symbols = height + 1, _spread(below, len(names))
    elif _names_symbols(above, names):
        symbols = _spread(above, len(names))
    if height < len(rows) and _filled(rows[height]) == 1 and field_of(rows[height][0]) in STAMP_FIELDS:
        names[0], height = rows[height][0].strip(), height + 1  # pandas puts the index's name on its own row
    elif symbols:
        names[0] = names[0] if field_of(names[0]) in STAMP_FIELDS else "date"
    if symbols and symbols[1:] and not all(names[1:]):
        names = [names[0], *_spread(names, len(names))[1:]]
    return Header(names, symbols, height)


def _without_known_names(path: Path, rows: Sequence[Row]) -> Header:
    widest = max(map(_filled, rows), default=0)
    data = (
        n for n, row in enumerate(rows) if any(map(_is_value, row)) and _filled(row) > max(widest // 2, 1)
    )
    first = next(data, None)
    if first is None:
        filled = [n for n, row in enumerate(rows) if _filled(row)]
        dated = [n for n in filled if len(rows[n]) == 1 and looks_like_date(rows[n][0].strip())]
        if dated and dated in (filled, filled[1:]):  # a list of dates, with or without a name
            return Header([" ".join(rows[filled[0]]).strip() * (dated != filled)], height=dated[0])
        start = next((" ".join(row).strip() for row in rows if _filled(row)), "")
        raise InputError(f"{path} holds no table of data: it starts with {start[:120]!r}")
    if first and _filled(rows[first - 1]) >= _filled(rows[first]) - 1 > 0:
        return Header([cell.strip() for cell in rows[first - 1]], height=first)
    return Header([""] * len(rows[first]), height=first)


def _names_symbols(row: Row, names: Row) -> bool:
    """Whether a row next to the field names is the symbols' level of a stacked header."""
    if _filled(row) < 2 or any(map(looks_like_date, row[:1])) or "close" not in map(field_of, names):
        return False
    if (
        field_of(row[0]) == "symbol"
    ):  # not the "Symbol, IBM" of an export's details, unless it spans the table
        return len(row) == len(names)
    closes = sum(field_of(name) == "close" for name in names)
    merged = not all(names[1:])
    return len(row) == len(names) and (closes > 1 or merged) and not row[0].strip() and not _is_data(row)


def _spread(row: Row, width: int) -> list[str]:
    """A level of a stacked header, with each merged cell repeated over its columns."""
    cells = [""]
    for cell in row[1:width]:
        cells.append(cell.strip() or cells[-1])
    return cells


def _could_name(row: Row) -> bool:
    """Tickers such as O, C and LOW must not make the symbols' level pass for the field names."""
    return not (row and fold(row[0]) in ("ticker", "symbols") and len(set(row)) * 2 < len(row) > 8)


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip())) or looks_like_date(cell)


def _is_data(row: Row) -> bool:
    return sum(map(_is_value, row)) * 2 >= max(_filled(row), 3)
