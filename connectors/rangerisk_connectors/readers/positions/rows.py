"""A section's rows by field, with the rules that positions and trades share."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from rangerisk.books.holdings import BOND, CASH, OPTION, OTHER
from rangerisk.errors import InputError
from rangerisk_connectors.readers.listing import BadRow
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.positions.columns import BLANKS
from rangerisk_connectors.readers.positions.sections import Section
from rangerisk_connectors.readers.positions.sides import sign_of
from rangerisk_connectors.readers.symbols import name_fault, name_in_cell
from rangerisk_connectors.readers.tables.decimal_mark import FileNumbers
from rangerisk_connectors.readers.values.numbers import parse_numbers

_FAULTS_SHOWN = 10
_NUMBERS = ("quantity", "short", "multiplier", "price", "value", "notional")
_TICKER = re.compile(r"[^\sa-z]{1,21}")
_TOTAL = re.compile(
    r"(?i)((grand|account|portfolio|net) |sub-? ?)?totals?\b(:| .*)?|.* totals?:?|summe|gesamt"
)
_SUBTOTAL = re.compile(r"(?i)(grand |sub-? ?)?totals?:?|summary|all (lots|accounts)")
_CURRENCY = re.compile(r"[A-Za-z]{3,5}")
_SIGNS = {"€": "EUR", "£": "GBP", "US$": "USD", "pence": "GBp", "Pence": "GBp", "p": "GBp"}


@dataclass
class Row:
    line: int
    cells: list[str]
    width: int  # of the header
    texts: dict[str, str]  # the filled cells
    numbers: dict[str, float]  # those of them that are numbers
    options: ReadOptions

    def name(self, field: str, text: str | None = None) -> str:
        name = name_in_cell(self.texts.get(field, "") if text is None else text)
        if fault := name_fault(name, self.options.limits):
            raise BadRow(f"the {field} {fault}")
        return name

    def number(self, field: str) -> float:
        if field not in self.numbers:
            text = self.texts.get(field)
            raise BadRow(f"the {field} {text[:40]!r} is not a number" if text else f"the {field} is missing")
        return self.numbers[field]

    def check_width(self) -> None:
        if any(self.cells[self.width :]):
            raise BadRow(f"the row has {len(self.cells)} cells, not {self.width}")

    def signed_quantity(self, side: str = "") -> float:
        """`side` is that of a row that gives none."""
        if "short" in self.texts:
            return (self.number("quantity") if "quantity" in self.texts else 0) - abs(self.number("short"))
        quantity, side = self.number("quantity"), self.texts.get("side", side)
        if (sign := sign_of(side) if side else 0) is None:
            raise BadRow(f"the side {side[:40]!r} is neither long nor short")
        if sign > 0 > quantity:
            raise BadRow(f"the side is {side!r}, yet the quantity is negative")
        return -abs(quantity) if sign < 0 else quantity

    def multiplier(self, kind: str | None) -> float | None:
        if "multiplier" not in self.texts or kind == CASH:
            return None
        if not (multiplier := self.number("multiplier")) > 0:
            raise BadRow("the multiplier must be above zero")
        # Brokers write 1 for every bond, whose price is of a hundred.
        return None if (kind, multiplier) == (BOND, 1) else multiplier

    def currency(self) -> str | None:
        text = self.texts.get("currency")
        if text is not None and text not in _SIGNS and not _CURRENCY.fullmatch(text):
            raise BadRow(f"the currency {text[:40]!r} is not a code such as USD or GBp")
        return text and _SIGNS.get(text, text)

    def symbol(self, kind: str | None) -> str:
        """A row with no symbol goes by its description, and a derivative never by its underlying's ticker."""
        longest = self.options.limits.symbol_length
        if not (text := self.texts.get("symbol")):
            described = self.texts.get("description") or self.texts.get("identifier", "")
            return self.name("symbol", " ".join(described.split())[:longest].strip())
        if kind == OPTION and not any(map(str.isdigit, text)) or kind == OTHER and _TICKER.fullmatch(text):
            terms = [self.texts[field] for field in ("expiry", "strike", "right") if field in self.texts]
            words = self.texts.get("description", "").split() if kind == OPTION else []
            terms = terms or [word for word in words if word != text]
            text = " ".join([text, kind, *terms])[:longest].strip()
        elif kind == BOND and "coupon" in self.texts and not any(map(str.isdigit, text)):
            text = f"{text} {kind} {self.texts['coupon']}"
        return self.name("symbol", text.rstrip("*") if kind == CASH else text)

    def is_total(self) -> bool:
        symbol = self.texts.get("symbol", "")
        if (
            symbol == "TOTAL"
            and "quantity" in self.numbers
            and sum(map(bool, self.cells)) >= min(self.width, 3)
        ):
            return False  # it may be a ticker, and is then reported as a position with no price
        if symbol:
            return bool(_TOTAL.fullmatch(symbol))
        label = next(cell for cell in self.cells if cell)
        # A company's name may start with the word.
        named = "quantity" in self.numbers and label == self.texts.get("description") and " " in label
        return bool(_TOTAL.fullmatch(label)) and not (named and label.lower().startswith("total "))

    def says_total(self) -> bool:
        """Beside its symbol."""
        return any(map(_SUBTOTAL.fullmatch, self.cells))

    def is_text(self) -> bool:
        """A title or a footer, as opposed to a row that lacks its quantity."""
        filled = [cell for cell in self.cells if cell]
        if len(filled) == 1:
            return not _TICKER.fullmatch(filled[0]) or not any(map(str.isalnum, filled[0]))
        if "quantity" in self.numbers or _TICKER.fullmatch(self.texts.get("symbol", "")):
            return False
        return (
            filled[0].endswith(":")
            or any(len(cell.split()) >= 6 for cell in filled)
            and "value" not in self.numbers
        )


def rows_of(
    section: Section, fields: dict[str, int], options: ReadOptions, keys: Collection[str]
) -> Iterator[Row]:
    """`keys` are the fields whose numbers settle the decimal mark."""
    numbers = FileNumbers(section, [fields[key] for key in keys if key in fields], options.decimal)
    rows, width = iter(section.rows), len(section.header.names)
    numeric = {field: fields[field] for field in _NUMBERS if field in fields}
    for chunk in section.chunks(()):
        numbers.parse(chunk, fields["quantity"])
        # With whole quantities, the other numbers must show the mark themselves.
        mark = numbers.decimal or _mark_in(
            [cell for _, cells in section.rows for cell in cells], section.delimiter
        )
        values = {field: parse_numbers(chunk.columns[n], mark).tolist() for field, n in numeric.items()}
        for place in range(len(chunk)):
            line, cells = next(rows)
            texts = {field: cells[n] for field, n in fields.items() if n < len(cells)}
            texts = {
                f: text
                for f, text in texts.items()
                if text.lower() not in BLANKS or f in ("book", "id") or (f == "symbol" and text.isalpha())
            }
            known = {field: own[place] for field, own in values.items() if math.isfinite(own[place])}
            yield Row(line, cells, width, {f: text for f, text in texts.items() if text}, known, options)


def _mark_in(cells: Sequence[str], delimiter: str | None) -> str:
    commas, points = (
        sum(bool(re.fullmatch(rf"\D{{0,4}}[\d., ]*\d{mark}\d\d?\D{{0,4}}", c)) for c in cells)
        for mark in (",", r"\.")
    )
    return "," if commas > points or (commas == points and delimiter == ";") else "."


def refuse(path: Path, unit: str, faults: Sequence[tuple[int, str]]) -> None:
    """One bad row refuses the whole file."""
    if faults:
        shown = [f"  {unit} {line}: {fault}" for line, fault in sorted(faults)[:_FAULTS_SHOWN]]
        more = [f"  and {len(faults) - _FAULTS_SHOWN} more"] if len(faults) > _FAULTS_SHOWN else []
        raise InputError("\n".join([f"{path} has bad rows, so none of it was used:", *shown, *more]))


def column_texts(section: Section, fields: dict[str, int]) -> dict[int, set[str]]:
    """Each column's texts, in the rows that have a quantity."""
    counts = [fields[field] for field in ("quantity", "short") if field in fields]
    rows = [
        cells
        for _, cells in section.rows
        if any(len(cells) > at and any(map(str.isdigit, cells[at])) and len(cells[at]) < 30 for at in counts)
    ]
    return {n: {cells[n] for cells in rows if n < len(cells)} for n in range(len(section.header.names))}


def check_ignored(path: Path, sections: Sequence[Section], ignored: Collection[str]) -> None:
    for name in ignored:
        if not any(name.casefold() == own.casefold() for section in sections for own in section.header.names):
            raise InputError(f"{path} has no column {name!r} to ignore")
