"""Snapshots of positions: plain lists, and brokers' and funds' exports."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from rangerisk.books.currencies import cash_named
from rangerisk.books.holdings import CASH, FUTURE, OTHER, SHARE, Position
from rangerisk.errors import InputError
from rangerisk.grouping import grouped
from rangerisk_connectors.readers.listing import BadRow
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.positions.columns import account_for_others, currency_in_header, find_fields
from rangerisk_connectors.readers.positions.headings import Heading, heading_in
from rangerisk_connectors.readers.positions.kinds import is_unknown_kind, kind_of
from rangerisk_connectors.readers.positions.lots import Lot, added, told_apart, without_subtotals
from rangerisk_connectors.readers.positions.rows import Row, check_ignored, column_texts, refuse, rows_of
from rangerisk_connectors.readers.positions.sections import Section, read_sections
from rangerisk_connectors.readers.positions.sides import ACCOUNT_TYPES
from rangerisk_connectors.readers.symbols import name_fault, tidy_name
from rangerisk_connectors.readers.vocabulary import fold

_FIELDS = """book symbol quantity short side multiplier currency kind price value notional description
    identifier strike right expiry coupon maturity detail as_of""".split()  # noqa: SIM905
_TRANSACTIONS = {"transactiontype", "action", "activity", "tradedate", "settlementdate", "datetime", "tprice"}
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
    accounts = {section.title for section in wanted if section.title and not heading_in(section.title)}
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
        self.lots: list[Lot] = []
        self.faults: list[tuple[int, str]] = []
        self.skipped = Counter[str]()
        self._options, self._ignored = options, ignored
        self._prices: dict[str, float] = {}
        self._unused: dict[str, None] = {}
        self._notes: dict[str, None] = {}

    def read(self, section: Section, account: str) -> None:
        fields = find_fields(section, self._options, _FIELDS, self._ignored)
        cells = column_texts(section, fields)
        unused, notes = account_for_others(section, fields, cells, self._ignored)
        self._unused.update(dict.fromkeys(unused))
        self._notes.update(dict.fromkeys(notes))
        names = section.header.names
        kinds = {text.lower() for text in cells[fields["kind"]]} if "kind" in fields else None
        if kinds and kinds <= {"", *ACCOUNT_TYPES} and fold(names[fields["kind"]]) == "type":
            del fields["kind"]
        in_contracts = fold(names[fields["quantity"]]) in ("contracts", "lots")
        rows = list(rows_of(section, fields, self._options, ("quantity", "short", "multiplier")))
        summarized = any(row.texts.get("detail", "").lower() == "summary" for row in rows)
        self.faults += [(row.line, row.fault) for row in section.broken]
        heading, under = heading_in(section.title) or Heading(), len(self.lots)
        currency = currency_in_header(section, fields)
        for row in rows:
            filled = [cell for cell in row.cells if cell]
            if len(filled) == 1 and (found := heading_in(filled[0])):
                heading, under = heading.then(found, len(self.lots) > under), len(self.lots)
                self.skipped["headings"] += 1
            elif summarized and row.texts.get("detail", "").lower() == "lot":
                self.skipped["lots that a summary row includes"] += 1
            elif row.is_total():
                self.skipped["totals"] += 1
            elif row.is_text():
                self.skipped["lines of titles, footers or other tables"] += 1
            else:
                try:
                    book = row.name("book") if "book" in fields else account
                    self._take(
                        row, book, heading.side, heading.kind or (FUTURE if in_contracts else None), currency
                    )
                except BadRow as error:
                    self.faults.append((row.line, str(error)))

    def _take(self, row: Row, book: str, side: str, usual: str | None, unit: str | None) -> None:
        """`side`, the `usual` kind and the price's `unit` are for a row that does not give its own."""
        row.check_width()
        count, price, value = (row.numbers.get(name) for name in ("quantity", "price", "value"))
        kind = kind_of(row.texts, count, price, value)
        if kind is None and usual:
            kind = kind_of(row.texts | {"kind": usual}, count, price, value) or (
                None if usual == CASH else usual
            )
        labelled = kind == CASH or " " in row.texts.get("symbol", " ")
        if not row.texts.keys() & {"quantity", "short"} and value is not None and labelled:  # only an amount
            quantity, kind = value, CASH if kind == CASH else OTHER
        else:
            quantity = row.signed_quantity(side)
        symbol, multiplier, currency = row.symbol(kind), row.multiplier(kind), row.currency()
        if kind == CASH:
            currency = cash_named(symbol)[1] or currency
        else:
            currency = currency or (None if cash_named(symbol)[0] else unit)
            if price and quantity:
                self._prices[symbol] = price
                if kind == FUTURE and not multiplier and row.numbers.get("notional"):
                    multiplier = float(f"{abs(row.numbers['notional'] / quantity / price):.4g}")
                if value:
                    self._check_value(symbol, Position(quantity, multiplier, currency, kind), value / price)
        if kind is None and is_unknown_kind(stated := row.texts.get("kind", SHARE)):
            self._notes[f"warning: the kind {stated[:40]!r} is not known, and is priced as a share"] = None
        if not quantity:
            self.skipped["rows with a quantity of 0"] += 1
        position = Position(quantity, multiplier, currency, kind)
        self.lots.append(Lot(book, symbol, position, row.line, row.texts.get("as_of", ""), row.says_total()))

    def _check_value(self, symbol: str, held: Position, units: float) -> None:
        """Against how many units the row's own value and price come to."""
        ratio = units / held.quantity / (held.multiplier or 1)
        if held.quantity > 0 and -2 < ratio < -0.5:
            raise BadRow("the value is that of a short position, yet the quantity is not negative")
        in_pence = 0.007 < abs(ratio) < 0.015 and held.currency in (None, "GBP")
        if held.kind in (None, SHARE) and (in_pence or (abs(ratio) > 4 and not held.multiplier)):
            why = "is its price in pence?" if in_pence else "does it need a multiplier?"
            self._notes[
                f"warning: the file values {symbol} at {abs(ratio):.4g} times its quantity and price: {why}"
            ] = None

    def listing(self, path: Path, chosen: str | None, unit: str) -> Listing:
        listing, lots = Listing(prices=self._prices), without_subtotals(self.lots)
        self.skipped["totals"] += len(self.lots) - len(lots)
        own = {book for book, *_ in lots}
        if chosen in own and len(own) > 1:
            self.skipped["rows of other books"] += sum(lot.book != chosen for lot in lots)
            lots = [lot for lot in lots if lot.book == chosen]
        elif chosen and len(own) > 1:
            listing.notes.append(f"the file's {len(own)} accounts are added up in {chosen}")
        elif not chosen and "" in own:
            listing.notes.append("the file names no book, so its own name is used: --book gives another")
        names = {lot.book: tidy_name(chosen or lot.book or path.name.partition(".")[0]) for lot in lots}
        for name in names.values():
            if fault := name_fault(name, self._options.limits):
                raise InputError(f"{path}: the book's name {name[:80]!r} {fault}. Give another with --book")
        groups = grouped(told_apart(lots), lambda lot: (names[lot.book], lot.symbol))
        for (name, symbol), group in groups.items():
            listing.books.setdefault(name, {})[symbol], faults = added(group, unit)
            self.faults += faults
        refuse(path, unit, self.faults)
        if extra := len(lots) - len(groups):
            listing.notes.append(f"further lots of a symbol, added to its first: {extra:,}")
        if skipped := [f"{what} ({count:,})" for what, count in self.skipped.items() if count]:
            listing.notes.append(f"left out: {', '.join(skipped)}")
        if unused := list(self._unused):
            more = f" and {len(unused) - _MOST_SHOWN} more" if len(unused) > _MOST_SHOWN else ""
            listing.notes.append(f"columns not used: {', '.join(unused[:_MOST_SHOWN])}{more}")
        listing.notes += self._notes
        return listing
