"""Snapshots of positions: plain lists, and brokers' and funds' exports."""

import math
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from rangerisk.books.currencies import cash_named
from rangerisk.books.holdings import CASH, FUTURE, OTHER, SHARE, Position
from rangerisk.errors import InputError
from rangerisk_connectors.readers.listing import BadRow
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.positions.columns import ACCOUNT_TYPES, account_for_others, find_fields
from rangerisk_connectors.readers.positions.kinds import kind_in_words, kind_of
from rangerisk_connectors.readers.positions.rows import Row, check_ignored, column_texts, refuse, rows_of
from rangerisk_connectors.readers.positions.sections import Section, read_sections
from rangerisk_connectors.readers.symbols import name_fault, tidy_name
from rangerisk_connectors.readers.vocabulary import fold

_FIELDS = """book symbol quantity side multiplier currency kind price value notional description identifier
    strike expiry coupon detail""".split()  # noqa: SIM905
_TRANSACTIONS = {"transactiontype", "action", "activity", "tradedate", "settlementdate", "datetime", "tprice"}
_HEADING = re.compile(
    r"(?i)(?:(long|short)s? ?)?"
    r"(stocks|equities|etfs|(?:mutual )?funds|options|futures|bonds|fixed income|cash)?"
    r"(?: ?(?:positions|holdings))?:?"
)
_MOST_SHOWN = 8


@dataclass
class Listing:
    books: dict[str, dict[str, Position]] = field(default_factory=dict)
    prices: dict[str, float] = field(default_factory=dict)  # the file's own, to check against the store's
    notes: list[str] = field(default_factory=list)


def read_positions(
    path: Path, options: ReadOptions, book: str | None = None, ignored: Collection[str] = ()
) -> Listing:
    """`book` takes all the rows, unless it is one of the file's own books, which is then read alone."""
    path = Path(path)
    sections, outside = read_sections(path, options)
    check_ignored(path, sections, ignored)
    wanted = _of_positions(sections)
    reader = _Reader(options, ignored)
    reader.skipped["lines of titles, footers or other tables"] += outside + sum(
        len(s.rows) + 1 for s in sections if s not in wanted
    )
    accounts = {
        section.title for section in wanted if section.title and not _HEADING.fullmatch(section.title)
    }
    account = ""
    for section in wanted:
        account = section.title if len(accounts) > 1 and section.title in accounts else account
        reader.read(section, account)
    refuse(path, sections[0].unit, reader.faults)
    if not reader.lots:
        raise InputError(f"{path} has a header but no rows of positions")
    return reader.listing(path, book, wanted[0].unit)


def _of_positions(sections: list[Section]) -> list[Section]:
    """Without the tables of transactions that some exports add."""
    reports = [section for section in sections if section.header.names[1:2] == ["Header"]]
    if reports:
        return [
            section for section in reports if re.fullmatch("(open)?positions", fold(section.title))
        ] or sections
    return [s for s in sections if not _TRANSACTIONS & set(map(fold, s.header.names))] or sections


class _Reader:
    def __init__(self, options: ReadOptions, ignored: Collection[str]) -> None:
        self.lots: list[tuple[str, str, Position, int]] = []  # book, symbol, position and line
        self.faults: list[tuple[int, str]] = []
        self.skipped = Counter[str]()
        self._options, self._ignored = options, ignored
        self._prices: dict[str, float] = {}
        self._unused: dict[str, None] = {}
        self._scaled: dict[str, float] = {}

    def read(self, section: Section, account: str) -> None:
        fields = find_fields(section, self._options, _FIELDS, self._ignored)
        cells = column_texts(section, fields)
        self._unused.update(dict.fromkeys(account_for_others(section, fields, cells, self._ignored)))
        names = section.header.names
        kinds = {text.lower() for text in cells[fields["kind"]]} if "kind" in fields else None
        if kinds and kinds <= {"", *ACCOUNT_TYPES} and fold(names[fields["kind"]]) == "type":
            del fields["kind"]
        in_contracts = fold(names[fields["quantity"]]) in ("contracts", "lots")
        rows = list(rows_of(section, fields, self._options, ("quantity", "multiplier")))
        summarized = any(row.texts.get("detail", "").lower() == "summary" for row in rows)
        self.faults += [(row.line, row.fault) for row in section.broken]
        heading = _HEADING.fullmatch(section.title)
        for row in rows:
            filled = [cell for cell in row.cells if cell]
            if len(filled) == 1 and (found := _HEADING.fullmatch(filled[0])):
                heading = found
                self.skipped["headings"] += 1
            elif summarized and row.texts.get("detail", "").lower() == "lot":
                self.skipped["lots that a summary row includes"] += 1
            elif row.is_total():
                self.skipped["totals"] += 1
            elif row.is_text():
                self.skipped["lines of titles, footers or other tables"] += 1
            else:
                side, usual = (heading[1] or "", kind_in_words(heading[2] or "")) if heading else ("", None)
                try:
                    book = row.name("book") if "book" in fields else account
                    self._take(row, book, side, usual or (FUTURE if in_contracts else None))
                except BadRow as error:
                    self.faults.append((row.line, str(error)))

    def _take(self, row: Row, book: str, side: str, usual: str | None) -> None:
        row.check_width()
        count, price, value = (row.numbers.get(name) for name in ("quantity", "price", "value"))
        kind = kind_of(row.texts, count, price, value) or usual
        labelled = kind == CASH or " " in row.texts.get("symbol", " ")
        if "quantity" not in row.texts and value is not None and labelled:  # only an amount is given
            quantity, kind = value, CASH if kind == CASH else OTHER
        else:
            quantity = row.signed_quantity(side)
        symbol, multiplier, currency = row.symbol(kind), row.multiplier(kind), row.currency()
        if kind == CASH:
            currency = cash_named(symbol)[1] or currency
        elif price and quantity:
            self._prices[symbol] = price
            if kind == FUTURE and not multiplier and row.numbers.get("notional"):
                multiplier = float(f"{abs(row.numbers['notional'] / quantity / price):.4g}")
            elif kind in (None, SHARE) and not multiplier and value and abs(value / quantity / price) > 4:
                self._scaled[symbol] = abs(value / quantity / price)
        if not quantity:
            self.skipped["rows with a quantity of 0"] += 1
        self.lots.append((book, symbol, Position(quantity, multiplier, currency, kind), row.line))

    def listing(self, path: Path, chosen: str | None, unit: str) -> Listing:
        listing, lots = Listing(prices=self._prices), self.lots
        own = {book for book, *_ in lots}
        if chosen in own and len(own) > 1:
            lots = [lot for lot in lots if lot[0] == chosen]
            self.skipped["rows of other books"] += len(self.lots) - len(lots)
        elif chosen and len(own) > 1:
            listing.notes.append(f"the file's {len(own)} accounts are added up in {chosen}")
        elif not chosen and "" in own:
            listing.notes.append("the file names no book, so its own name is used: --book gives another")
        groups: dict[tuple[str, str], list[tuple[Position, int]]] = {}
        currencies = {(symbol, lot.currency) for _, symbol, lot, _ in lots if lot.kind == CASH}
        counts = Counter(symbol for symbol, _ in currencies)
        for book, symbol, lot, line in lots:
            name = tidy_name(chosen or book or path.name.partition(".")[0])
            if fault := name_fault(name, self._options.limits):
                raise InputError(f"{path}: the book's name {name[:80]!r} {fault}. Give another with --book")
            if lot.kind == CASH and counts[symbol] > 1 and lot.currency:
                symbol = f"{symbol} {lot.currency}"
            groups.setdefault((name, symbol), []).append((lot, line))
        for (name, symbol), group in groups.items():
            listing.books.setdefault(name, {})[symbol] = self._added(symbol, group, unit)
        refuse(path, unit, self.faults)
        if extra := len(lots) - len(groups):
            listing.notes.append(f"{extra:,} rows are further lots of a symbol, and are added to its first")
        if skipped := [f"{what} ({count:,})" for what, count in self.skipped.items() if count]:
            listing.notes.append(f"left out: {', '.join(skipped)}")
        if unused := list(self._unused):
            more = f" and {len(unused) - _MOST_SHOWN} more" if len(unused) > _MOST_SHOWN else ""
            listing.notes.append(f"columns not used: {', '.join(unused[:_MOST_SHOWN])}{more}")
        listing.notes += [
            f"warning: the file values {symbol} at {ratio:.4g} times its quantity and price: "
            "does it need a multiplier?"
            for symbol, ratio in self._scaled.items()
        ]
        return listing

    def _added(self, symbol: str, group: list[tuple[Position, int]], unit: str) -> Position:
        total, first = group[0]
        for lot, line in group[1:]:
            for what in ("multiplier", "currency", "kind"):
                old, new = getattr(total, what), getattr(lot, what)
                if old and new and old != new:
                    self.faults.append(
                        (line, f"{symbol} has the {what} {new} here, and {old} on {unit} {first}")
                    )
                total = replace(total, **{what: old or new})
        quantities = [lot.quantity for lot, _ in group]
        quantity = sum(quantities)
        if not math.isfinite(quantity):
            self.faults.append((first, f"the lots of {symbol} add up to more than any number"))
        return replace(total, quantity=0.0 if abs(quantity) < 1e-12 * max(map(abs, quantities)) else quantity)
