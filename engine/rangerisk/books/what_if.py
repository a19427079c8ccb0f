"""A book before and after trades that have not been made."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from msgspec.structs import asdict

from rangerisk.books.holdings import Holding
from rangerisk.books.records import BookRecord
from rangerisk.errors import InputError

COMPARED = ("value", "gross", "var", "es", "utilization")


class WhatIf(NamedTuple):
    before: BookRecord
    after: BookRecord

    def change(self) -> dict[str, float | None]:
        pairs = {name: (getattr(self.before, name), getattr(self.after, name)) for name in COMPARED}
        return {name: None if None in (old, new) else new - old for name, (old, new) in pairs.items()}

    def published_form(self) -> dict[str, Any]:
        return asdict(self.after) | {"before": self.before, "change": self.change()}


def parse_additions(texts: Iterable[str]) -> dict[str, float]:
    """From SYMBOL=QUANTITY, where the symbol may have an = of its own, as ES=F has."""
    found: dict[str, float] = {}
    for text in texts:
        symbol, _, number = (part.strip() for part in text.rpartition("="))
        try:
            quantity = float(number.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            quantity = math.nan
        if not (symbol and symbol.isprintable() and math.isfinite(quantity)):
            raise InputError(f"write a trade as SYMBOL=QUANTITY, such as IBM=-1500, not {text!r}")
        found[symbol] = found.get(symbol, 0.0) + quantity
    return found


def with_added(
    held: Mapping[str, Holding], added: Mapping[str, float], likes: Mapping[str, Holding]
) -> dict[str, Holding]:
    """`likes` says what each added symbol is, where it is not held."""
    after = dict(held)
    for symbol, quantity in added.items():
        own = after.pop(symbol, likes[symbol])
        if total := own.quantity + quantity:
            after[symbol] = own._replace(quantity=total)
    return after
