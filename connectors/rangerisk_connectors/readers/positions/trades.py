"""Trades, from a file or from JSON messages."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import msgspec

from rangerisk.books.holdings import Trade
from rangerisk.errors import InputError
from rangerisk_connectors.readers.listing import BadRow
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.positions.columns import account_for_others, currency_in_header, find_fields
from rangerisk_connectors.readers.positions.kinds import kind_of
from rangerisk_connectors.readers.positions.rows import Row, check_ignored, column_texts, refuse, rows_of
from rangerisk_connectors.readers.positions.sections import Section, read_sections
from rangerisk_connectors.readers.tables.cells import spell
from rangerisk_connectors.readers.tables.columns import Columns
from rangerisk_connectors.readers.tables.date_order import FileStamps
from rangerisk_connectors.readers.ticks.times import TIME_FAULTS, TickTimes
from rangerisk_connectors.readers.values.date_layouts import DateFormat

BAD_TRADE = "bad_trade"  # the reason of a refused message
_FIELDS = """id book symbol quantity price side multiplier currency kind description strike right expiry
    coupon maturity""".split()  # noqa: SIM905
_LARGEST = 1e30
_decode = msgspec.json.Decoder(dict[str, Any] | list[dict[str, Any]]).decode


def read_trades(
    path: Path, options: ReadOptions, book: str | None = None, ignored: Collection[str] = ()
) -> tuple[list[Trade], list[str]]:
    """The trades in the file's order, and notes on what was left out. `book` is for a file with none."""
    path = Path(path)
    sections, outside = read_sections(path, options)
    check_ignored(path, sections, ignored)
    trades, faults, skipped, unused = [], [], Counter({"titles and footers": outside}), {}
    notes: list[str] = []
    for section in sections:
        fields, others, taken = _fields(section, options, book, ignored)
        notes += taken
        unused.update(dict.fromkeys(others))
        faults += [(row.line, row.fault) for row in section.broken]
        for row, ts in _timed_rows(section, fields, options):
            if row.is_text() or (row.is_total() and not row.texts.keys() >= {"id", "symbol", "price"}):
                skipped["totals" if row.is_total() else "titles and footers"] += 1
                continue
            try:
                trades.append(_trade(row, ts, book, currency_in_header(section, fields)))
            except BadRow as error:
                faults.append((row.line, str(error)))
    refuse(path, sections[0].unit, faults)
    if not trades:
        raise InputError(f"{path} has a header but no rows of trades")
    left = ", ".join(f"{what} ({count:,})" for what, count in skipped.items() if count)
    notes += [f"left out: {left}"] * bool(left) + [f"columns not used: {', '.join(unused)}"] * bool(unused)
    return trades, list(dict.fromkeys(notes))


def trades_in_message(message: bytes, options: ReadOptions) -> list[Trade]:
    """A JSON object with a file's columns as keys, or a list of them. One bad trade refuses them all."""
    try:
        decoded = _decode(message)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise InputError("the message is not a JSON object, or a list of them") from None
    objects = decoded if isinstance(decoded, list) else [decoded]
    if not objects:
        return []
    names = list(dict.fromkeys(name for own in objects for name in own))
    section = Section(Path("the message"), names, "trade", None)
    section.rows = [(n, [spell(own.get(name)).strip() for name in names]) for n, own in enumerate(objects, 1)]
    if not all(any(cells) for _, cells in section.rows):
        raise InputError("the message has an empty trade")
    fields = _fields(section, options, None, ())[0]
    try:
        return [_trade(row, ts, None, None) for row, ts in _timed_rows(section, fields, options)]
    except BadRow as error:
        raise InputError(str(error)) from None


def _fields(
    section: Section, options: ReadOptions, book: str | None, ignored: Collection[str]
) -> tuple[dict[str, int], list[str], list[str]]:
    fields, columns = find_fields(section, options, _FIELDS, ignored), Columns(section, options)
    stamp = columns.find("ts")
    date, time = (
        (None, None)
        if stamp is not None and "date" not in columns.mapped
        else (columns.find("date"), columns.find("time"))
    )
    fields |= {
        name: n for name, n in (("ts", stamp if date is None else date), ("time", time)) if n is not None
    }
    if "ts" not in fields and "time" in fields:
        fields["ts"] = fields.pop("time")
    if missing := [
        name for name in ("id", "book", "ts", "price") if name not in fields and not (name == "book" and book)
    ]:
        raise columns.missing(missing)
    if book and "book" in fields:
        raise InputError(
            f"{section.path} names its books: leave out --book, "
            f"or add --ignore-column {section.header.names[fields['book']]!r}"
        )
    return fields, *account_for_others(section, fields, column_texts(section, fields), ignored)


def _timed_rows(
    section: Section, fields: dict[str, int], options: ReadOptions
) -> Iterator[tuple[Row, int | str]]:
    """Each row with its time, or with what is wrong with that."""
    date_format = DateFormat.parse(options.date_format)
    stamps = FileStamps(
        section, [fields[name] for name in ("ts", "time") if name in fields], date_format, False
    )
    times: list[int | str] = []
    for chunk in section.chunks(()):
        found = TickTimes(date_format, options.timezone, stamps.parse).convert(stamps.column(chunk))
        faults = [0] * len(chunk) if found.faults is None else found.faults.tolist()
        times += [TIME_FAULTS[fault] or ts for ts, fault in zip(found.ts.tolist(), faults, strict=True)]
    return zip(rows_of(section, fields, options, ("quantity", "price", "multiplier")), times, strict=True)


def _trade(row: Row, ts: int | str, book: str | None, currency: str | None) -> Trade:
    row.check_width()
    kind = kind_of(row.texts, row.numbers.get("quantity"), None, None)
    names = row.name("book", book), row.name("id"), row.symbol(kind)
    quantity = row.signed_quantity()
    price = row.number("price") if quantity or "price" in row.texts else 0.0
    if isinstance(ts, str):
        raise BadRow(ts)
    if not math.hypot(quantity, price) < _LARGEST:
        raise BadRow("the quantity or the price is out of range")
    return Trade(*names, ts, quantity, price, row.multiplier(kind), row.currency() or currency, kind)
