"""Columns of numbers, with their currency signs, thousands marks and decimal commas."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rangerisk.arrays import Bools, Floats
from rangerisk_connectors.readers.values import arrow

CURRENCIES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|INR|KRW|PLN|SEK|NOK|DKK|BRL|MXN|ZAR|RUB|TRY|SGD|CZK|HUF"

# U+FFFD is what a currency sign or a no-break space becomes when the code page is not known.
_SIGN = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|\x{{FFFD}}|{CURRENCIES}|zł|kr\.?|Rs\.?|円|元|원)"
_DECORATION = rf"^([-+]?)\s*{_SIGN}\s*|\s*{_SIGN}$"
_ACCOUNTING_MINUS = r"^(?:\((.+)\)|(.*\d)-)$"
_PLAIN = r"^-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?$"
_MISSING = r"(?i)^\s*(?:|-+|\.|null|none|nan|n/?a|n\.a\.|#n/a.*)\s*$"
PROBE_ROWS = 32


def _number(decimal: str) -> str:
    other = "," if decimal == "." else "."
    mark, group = re.escape(decimal), rf"[{other} '’\x{{FFFD}}]"
    grouped = (
        rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"  # the second is Indian
    )
    plain = rf"(?:\d+(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?"  # in 1,815E+2 the comma is the decimal mark
    return rf"^[-+]?(?:{plain}|(?:{grouped})(?:{mark}\d*)?)$"


_NUMBER = {decimal: _number(decimal) for decimal in ".,"}


def parse_numbers(column: arrow.Column, decimal: str) -> Floats:
    """NaN wherever a cell is not a number."""
    if pa.types.is_decimal(column.type):  # by way of its digits, which gives the nearest float
        column, decimal = arrow.as_text(column), "."
    if is_typed(column):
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
    bare = undecorated(arrow.take(text, rest))
    good = np.flatnonzero(arrow.matches(bare, _NUMBER[decimal]))
    digits = pc.replace_substring_regex(arrow.take(bare, good), rf"[^-\deE{decimal}]", "")
    values[rest[good]] = _floats(pc.replace_substring(digits, ",", "."))
    return values


def is_missing(column: arrow.Column) -> Bools:
    """The cells that say there is no value, as opposed to those that hold a wrong one."""
    return arrow.matches(arrow.as_text(column), _MISSING)


def is_typed(column: arrow.Column) -> bool:
    kind = column.type
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind))


def _floats(text: arrow.Column) -> Floats:
    return arrow.view(text.cast(pa.float64()), np.float64)


def _cast(text: arrow.Column) -> Floats | None:
    try:
        _floats(text.slice(0, PROBE_ROWS))  # Arrow is slow to refuse a column that is bad throughout
        return _floats(text)
    except pa.ArrowInvalid:
        return None


def undecorated(text: arrow.Column) -> arrow.Column:
    trimmed = pc.replace_substring(pc.utf8_trim_whitespace(arrow.narrowed(text)), "−", "-")
    signed = pc.replace_substring_regex(trimmed, _ACCOUNTING_MINUS, r"-\1\2")
    return pc.replace_substring_regex(signed, _DECORATION, r"\1")


def mark_votes(text: arrow.Column) -> dict[str, Bools]:
    """For each decimal mark, the cells that are numbers under it alone."""
    bare = undecorated(text)
    point, comma = (arrow.matches(bare, _NUMBER[mark]) for mark in ".,")
    return {".": point & ~comma, ",": comma & ~point}
