"""Columns of numbers, with their currency signs, thousands marks and decimal commas."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rangerisk.arrays import Bools, Floats
from rangerisk.errors import InputError
from rangerisk_connectors.readers.tables.table import Chunk, Table
from rangerisk_connectors.readers.values import arrow

CURRENCIES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|INR|KRW|PLN|SEK|NOK|DKK|BRL|MXN|ZAR|RUB|TRY|SGD|CZK|HUF"

# U+FFFD is what a currency sign or a no-break space becomes when the code page is not known.
_SIGN = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|\x{{FFFD}}|{CURRENCIES}|zł|kr\.?|Rs\.?|円|元|원)"
_DECORATION = rf"^([-+]?)\s*{_SIGN}\s*|\s*{_SIGN}$"
_ACCOUNTING_MINUS = r"^(?:\((.+)\)|(.*\d)-)$"
_PLAIN = r"^-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?$"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_SURELY_POINT = re.compile(r"\d+\.(\d\d?|\d{4,})")
_MISSING = r"(?i)^\s*(?:|-+|\.|null|none|nan|n/?a|n\.a\.|#n/a.*)\s*$"
_PROBE_ROWS = 32
_STRAY_SHARE = 0.05


def _number(decimal: str) -> str:
    other = "," if decimal == "." else "."
    mark, group = re.escape(decimal), rf"[{other} '’\x{{FFFD}}]"
    grouped = (
        rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"  # the second is Indian
    )
    return rf"^[-+]?(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?$"


_NUMBER = {decimal: _number(decimal) for decimal in ".,"}


def parse_numbers(column: arrow.Column, decimal: str) -> Floats:
    """NaN wherever a cell is not a number."""
    if pa.types.is_decimal(column.type):  # by way of its digits, which gives the nearest float
        column, decimal = arrow.as_text(column), "."
    if _is_typed(column):
        values = arrow.view(column.cast(pa.float64(), safe=False), np.float64)
        return np.where(arrow.nulls(column), np.nan, values) if column.null_count else values
    text = arrow.as_text(column)
    values = np.full(len(text), np.nan)
    rest = np.arange(len(text))
    if decimal == ".":
        if (whole := _cast(text)) is not None:
            return whole
        plain = arrow.matches(text, _PLAIN)
        values[plain] = _floats(arrow.take(text, rest[plain]))
        rest = rest[~plain]
    bare = _undecorated(arrow.take(text, rest))
    good = np.flatnonzero(arrow.matches(bare, _NUMBER[decimal]))
    digits = pc.replace_substring_regex(arrow.take(bare, good), rf"[^-\deE{decimal}]", "")
    values[rest[good]] = _floats(pc.replace_substring(digits, ",", "."))
    return values


def is_missing(column: arrow.Column) -> Bools:
    """The cells that say there is no value, as opposed to those that hold a wrong one."""
    return arrow.matches(arrow.as_text(column), _MISSING)


class FileNumbers:
    """Parses one file's numbers. The decimal mark is settled by the first of its key columns to show one."""

    def __init__(self, table: Table, key_columns: Sequence[int], decimal: str | None) -> None:
        self._table, self._key_columns = table, key_columns
        self.decimal = decimal

    def parse(self, chunk: Chunk, index: int) -> Floats:
        self.decimal = self.decimal or self._find_mark(chunk)
        return parse_numbers(chunk.columns[index], self.decimal or ".")

    def _find_mark(self, chunk: Chunk) -> str | None:
        texts = [
            arrow.as_text(chunk.columns[n]) for n in self._key_columns if not _is_typed(chunk.columns[n])
        ]
        if not texts:
            return "."
        text = pa.concat_arrays(texts)
        has_commas, has_points = (bool((arrow.bytes_of(text)[1] == ord(mark)).any()) for mark in ",.")
        if not has_commas and not has_points:
            return None
        if not has_commas and any(map(_SURELY_POINT.fullmatch, text.slice(0, _PROBE_ROWS).to_pylist())):
            return "."

        def example(found: Bools) -> str:
            row = int(np.argmax(found))
            return f"{arrow.cell_text(text, row)!r} on {self._table.unit} {chunk.lines[row % len(chunk)]}"

        votes = _votes(text)
        fewer, more = sorted(votes, key=lambda mark: votes[mark].sum())
        if votes[fewer].sum() > _STRAY_SHARE * votes[more].sum():
            raise InputError(
                f"{self._table.path}: {example(votes[more])} and {example(votes[fewer])} use different "
                "decimal marks. Correct the file, or give --decimal point or --decimal comma"
            )
        if votes[more].any():
            return more
        doubtful = arrow.matches(_undecorated(text), _EITHER)
        if not doubtful.any():
            return None
        if mark := self._mark_from_context(chunk, has_commas):
            return mark
        raise InputError(
            f"{self._table.path}: the mark in {example(doubtful)} could set off decimals or thousands, and "
            "no other number shows which. Give --decimal point or --decimal comma"
        )

    def _mark_from_context(self, chunk: Chunk, has_commas: bool) -> str | None:
        """For key columns that are all like 1.234 or 1,234: what the rest of the file suggests."""
        others = [c for n, c in chunk.columns.items() if n not in self._key_columns and not _is_typed(c)]
        text = pa.concat_arrays([arrow.from_strings([]), *map(arrow.as_text, others)])
        text = pc.utf8_rtrim(text, "%KMB")
        shown = [mark for mark, found in _votes(text).items() if found.any()]
        if shown == ["."] or (shown == [","] and pc.any(pc.match_substring(text, ",")).as_py()):
            return shown[0]
        # Points alone are decimals where commas part the fields, or where large numbers go ungrouped.
        conventional = self._table.delimiter in (",", None) or arrow.matches(text, r"^\d{4,7}$").any()
        return "." if conventional and not shown and not has_commas else None


def _is_typed(column: arrow.Column) -> bool:
    kind = column.type
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind))


def _floats(text: arrow.Column) -> Floats:
    return arrow.view(text.cast(pa.float64()), np.float64)


def _cast(text: arrow.Column) -> Floats | None:
    try:
        _floats(text.slice(0, _PROBE_ROWS))  # Arrow is slow to refuse a column that is bad throughout
        return _floats(text)
    except pa.ArrowInvalid:
        return None


def _undecorated(text: arrow.Column) -> arrow.Column:
    trimmed = pc.replace_substring(pc.utf8_trim_whitespace(arrow.narrowed(text)), "−", "-")
    signed = pc.replace_substring_regex(trimmed, _ACCOUNTING_MINUS, r"-\1\2")
    return pc.replace_substring_regex(signed, _DECORATION, r"\1")


def _votes(text: arrow.Column) -> dict[str, Bools]:
    """For each decimal mark, the cells that are numbers under it alone."""
    bare = _undecorated(text)
    point, comma = (arrow.matches(bare, _NUMBER[mark]) for mark in ".,")
    return {".": point & ~comma, ",": comma & ~point}
