"""Adds up the rows of one symbol, but for those that are no further lots of it."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from rangerisk.books.currencies import cash_named
from rangerisk.books.holdings import BOND, CASH, OPTION, OTHER, Position
from rangerisk.grouping import grouped

_ROUNDING = 1e-12  # of the quantities that were added up


class Lot(NamedTuple):
    book: str
    symbol: str
    position: Position
    line: int
    date: str = ""  # as of which it is held
    says_total: bool = False


def without_subtotals(lots: Sequence[Lot]) -> list[Lot]:
    """A subtotal says that it is one, and is the sum of its symbol's other rows: in its book, or in all."""
    sums: dict[tuple[str | None, str], float] = {}
    for lot in lots:
        for key in () if lot.says_total else ((lot.book, lot.symbol), (None, lot.symbol)):
            sums[key] = sums.get(key, 0.0) + lot.position.quantity

    def is_subtotal(lot: Lot) -> bool:
        total = sums.get((lot.book, lot.symbol), sums.get((None, lot.symbol), math.nan))
        return lot.says_total and math.isclose(total, lot.position.quantity, rel_tol=1e-6)

    return [lot for lot in lots if not is_subtotal(lot)]


def told_apart(lots: Sequence[Lot]) -> list[Lot]:
    """With a name of its own for each row that shares a symbol with another instrument."""
    cash = [lot for lot in lots if lot.position.kind == CASH or cash_named(lot.symbol) == (True, None)]
    currencies = Counter(symbol for symbol, _ in {(lot.symbol, lot.position.currency) for lot in cash})
    not_bonds = {(lot.book, lot.symbol) for lot in lots if lot.position.kind != BOND}

    def name(lot: Lot) -> str:
        symbol, own = lot.symbol, lot.position
        if currencies[symbol] > 1 and own.currency and own.kind in (None, CASH):
            return f"{symbol} {own.currency}"
        if own.kind == BOND and (lot.book, symbol) in not_bonds:
            return f"{symbol} {BOND}"
        # The legs of a spread must not cancel where nothing says which contracts they are.
        if own.kind in (OPTION, OTHER) and own.quantity < 0 and not any(map(str.isdigit, symbol)):
            return f"{symbol} short"
        return symbol

    return [lot._replace(symbol=name(lot)) for lot in lots]


def added(lots: Sequence[Lot], unit: str) -> tuple[Position, list[tuple[int, str]]]:
    """One symbol's lots as one position, and the lines that disagree."""
    first, total, faults = lots[0], lots[0].position, []
    for lot in lots[1:]:
        for what in ("multiplier", "currency", "kind"):
            old, new = getattr(total, what), getattr(lot.position, what)
            unsized = what == "multiplier" and (old or 1) != (new or 1)
            if unsized or (old and new and old != new):
                said = f"has the {what} {new}" if new else f"has no {what}"
                faults.append(
                    (lot.line, f"{lot.symbol} {said} here, and {old or 'none'} on {unit} {first.line}")
                )
            total = replace(total, **{what: old or new})
    for own in grouped(lots, lambda lot: lot.book).values():
        if later := next((lot for lot in own if lot.date != own[0].date), None):
            why = (
                f"{later.symbol} is listed for {later.date or 'no date'} here, and for "
                f"{own[0].date or 'no date'} on {unit} {own[0].line}. Keep one day's rows, or if they are "
                "lots, leave out the date with --ignore-column"
            )
            faults.append((later.line, why))
    quantities = [lot.position.quantity for lot in lots]
    quantity = sum(quantities)
    if not math.isfinite(quantity):
        faults.append((first.line, f"the lots of {first.symbol} add up to more than any number"))
    cancelled = abs(quantity) < _ROUNDING * max(map(abs, quantities))
    return replace(total, quantity=0.0 if cancelled else quantity), faults
