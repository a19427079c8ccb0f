"""Symbols, and other names that users choose."""

import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

from rangerisk.errors import InputError
from rangerisk.policy import Limits
from rangerisk_connectors.readers.discover import symbol_in_path
from rangerisk_connectors.readers.export import unguarded
from rangerisk_connectors.readers.options import ReadOptions

UNDECODED = "holds bytes that are not UTF-8; give the file's --encoding, such as cp1252"

_HALF_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}


def symbol_fault(symbol: str, limits: Limits) -> str | None:
    """Why this cannot be a symbol, or None if it can."""
    fault = name_fault(symbol, limits)
    return fault and f"the symbol {fault}"


def name_fault(name: str, limits: Limits) -> str | None:
    if not name.strip():
        return "is missing"
    if len(name) > limits.symbol_length:
        return f"is longer than {limits.symbol_length} characters"
    if "\ufffd" in name:
        return UNDECODED
    if not name.isprintable():
        return "holds a character that cannot be printed"
    return "starts or ends with a space" if name != name.strip() else None


def tidy_name(text: str) -> str:
    """One spelling for a name that is padded, typed full-width, or whose accents are stored apart."""
    return unicodedata.normalize("NFC", text.strip().rstrip("\x00").strip().translate(_HALF_WIDTH))


def name_in_cell(cell: str) -> str:
    """The same for a cell, which may also be dressed up against a spreadsheet."""
    kept_as_text = re.fullmatch(r'="(.*)"', cell)
    return tidy_name(kept_as_text[1] if kept_as_text else unguarded(cell.strip()))


def sole_symbol(path: Path, options: ReadOptions) -> str:
    """The symbol of a file that names none inside."""
    symbol = tidy_name(symbol_in_path(path) if options.symbol is None else options.symbol)
    if fault := symbol_fault(symbol, options.limits):
        raise InputError(f"{path}: {symbol[:80]!r} cannot be used, as {fault}. Give another with --symbol")
    return symbol


def chosen_symbol(path: Path, named: Collection[str], wanted: str) -> str:
    """Which of a file's own symbols --symbol means: it renames a lone one, and picks one of several."""
    if wanted in named or not named:
        return wanted
    if len(named) == 1:
        return next(iter(named))
    shown = ", ".join(sorted(named)[:5]) + (", ..." if len(named) > 5 else "")
    raise InputError(
        f"{path} holds {len(named)} symbols ({shown}) and {wanted} is not one: leave out --symbol"
    )
