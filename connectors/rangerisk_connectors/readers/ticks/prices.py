"""The prices in a table's rows: scaled, and with a quote's blank side filled in where a layout says so."""

import numpy as np

from rangerisk.arrays import Floats
from rangerisk.market.bars import PRICES
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables.decimal_mark import FileNumbers
from rangerisk_connectors.readers.tables.table import Chunk, Table
from rangerisk_connectors.readers.ticks.columns import TickColumns
from rangerisk_connectors.readers.ticks.rules import scaled
from rangerisk_connectors.readers.ticks.tally import Tally
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.numbers import is_missing, parse_numbers

_LEAST_PRICE = 1e-4  # whole numbers that would scale to less were prices already


class RowPrices:
    def __init__(self, table: Table, columns: TickColumns, options: ReadOptions, tally: Tally) -> None:
        self._fields, self._layout, self._tally = columns.fields, columns.layout, tally
        self._places = {
            name: n for name, n in columns.fields.items() if name in ("price", "bid", "ask", *PRICES)
        }
        self._numbers = FileNumbers(table, list(self._places.values()), options.decimal)
        self._scale, self._settled = columns.price_scale, False
        self._sides = {"bid": np.nan, "ask": np.nan}

    def read(self, chunk: Chunk) -> tuple[Floats | None, tuple[Floats, Floats] | None, list[Floats]]:
        """Each row's price or close; its bid and ask; and its open, high, low and close, if it is a bar."""
        numbers = {name: self._numbers.parse(chunk, n) for name, n in self._places.items()}
        if not self._settled:
            self._settle_scale(np.concatenate(list(numbers.values())))
        numbers = {name: scaled(values, self._scale) for name, values in numbers.items()}
        if self._layout.blank_is_unchanged and "bid" in numbers:
            for side in self._sides:
                numbers[side] = self._carried(side, numbers[side], chunk.columns[self._places[side]])
            if "price" in numbers:  # 0 says that the instrument has no trades
                numbers["price"] = np.where(numbers["price"] == 0, np.nan, numbers["price"])
        quote = (numbers["bid"], numbers["ask"]) if "bid" in numbers else None
        bars = [numbers[name] for name in PRICES if name in numbers]
        return numbers.get("price", numbers.get("close")), quote, bars

    def sizes(self, chunk: Chunk) -> Floats | None:
        if "size" not in self._fields:
            return None
        return parse_numbers(chunk.columns[self._fields["size"]], self._numbers.decimal or ".")

    def _settle_scale(self, prices: Floats) -> None:
        prices = prices[np.isfinite(prices)]
        if not len(prices):
            return
        self._settled, whole, own = True, bool((prices % 1 == 0).all()), self._layout.integer_scale
        if self._scale and not whole:
            self._tally.note(
                f"price_scale = {self._scale:g} is applied, though the prices are not whole numbers"
            )
        elif not self._scale and own and whole and np.median(np.abs(prices)) * own >= _LEAST_PRICE:
            self._scale = own
            self._tally.note(f"prices are in units of {own:g}")

    def _carried(self, side: str, prices: Floats, cells: arrow.Column) -> Floats:
        given = ~is_missing(cells)
        filled = np.concatenate([[self._sides[side]], prices[given]])
        self._sides[side] = filled[-1]
        return filled[np.cumsum(given)]
