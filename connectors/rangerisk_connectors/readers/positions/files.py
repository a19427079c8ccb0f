"""Lists of positions."""

from dataclasses import dataclass
from pathlib import Path

from rangerisk_connectors.readers.listing import BadRow, Row, read_listing
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables.columns import Columns
from rangerisk_connectors.readers.tables.formats import open_table


@dataclass(frozen=True)
class PositionRow:
    book: str
    symbol: str
    quantity: float  # negative when short
    line: int


def read_positions(path: Path, options: ReadOptions) -> list[PositionRow]:
    table = open_table(Path(path), options)
    columns = Columns(table, options)
    fields = {field: columns.require(field) for field in ("book", "symbol", "quantity")}
    if (side := columns.find("side")) is not None:
        fields["side"] = side

    def position(row: Row) -> PositionRow:
        return PositionRow(row.name("book"), row.name("symbol"), _signed_quantity(row), row.line)

    return read_listing(table, fields, options, position, lambda row: f"{row.symbol} in {row.book}")


def _signed_quantity(row: Row) -> float:
    quantity, side = row.number("quantity"), row.texts.get("side", "").strip()
    if side.lower() in ("short", "s", "sell"):
        return -abs(quantity)
    if side.lower() not in ("", "long", "l", "buy", "b"):
        raise BadRow(f"the side {side[:40]!r} is neither long nor short")
    if side and quantity < 0:
        raise BadRow(f"the side is {side!r}, yet the quantity is negative")
    return quantity
