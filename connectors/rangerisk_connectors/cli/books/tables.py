"""Books at the terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rangerisk.books.records import BookRecord, Pnl
from rangerisk.money import money
from rangerisk_connectors.cli.output import print_table
from rangerisk_connectors.cli.tables import say_some

if TYPE_CHECKING:
    from rangerisk_connectors.books.standing import Standing


def amount(value: float | None, signed: bool = False) -> str:
    return "-" if value is None else "+" * (signed and round(value, 2) > 0) + money(value)


def share(value: float | None) -> str:
    return "-" if value is None else f"{value:z.0%}"


def measure_of(record: BookRecord) -> str:
    return f"{record.confidence * 100:g}%" + (f" {record.horizon}-day" if record.horizon > 1 else "")


def print_books(standings: "Sequence[Standing]") -> None:
    headers = [
        "book",
        "session",
        "status",
        "currency",
        "value",
        "VaR 99%",
        "ES 99%",
        "VaR now",
        "limit",
        "used",
    ]
    rows = []
    for standing in standings:
        (record, pnl), (var_now, used, _) = standing, standing.now
        amounts = map(amount, (record.value, record.var, record.es, var_now, record.limit))
        row = [
            record.book,
            record.session or "-",
            standing.summary,
            record.currency or "-",
            *amounts,
            share(used),
        ]
        rows.append([*row, amount(pnl.pnl if pnl else None), _as_of(pnl)])
    print_table([*headers, "P&L", "P&L as of"], rows, left=(0, 1, 2, 3, 11))


def _as_of(pnl: Pnl | None) -> str:
    if pnl is None:
        return "-"
    return f"{pnl.session} close" if pnl.closed else f"{pnl.ts[:19].replace('T', ' ')}Z"


def print_components(record: BookRecord, pnl: Pnl | None, most: int | None) -> None:
    """Every position with no price is listed, however many others are not."""
    largest = sorted(record.components, key=lambda component: -abs(component.es))[:most]
    gains = {part.symbol: part.pnl for part in pnl.components} if pnl else {}
    rows = [
        [c.symbol, f"{c.quantity:,.12g}" + (f" x {c.multiplier:g}" if c.multiplier != 1 else "")]
        + [*map(amount, (c.value, c.own_var, c.es)), share(c.es / record.es if record.es else None)]
        for c in largest
    ]
    rows += [
        [s.symbol, f"{s.quantity:,.12g}", *["unknown"] * 3, "-"] for s in record.incomplete if not s.charged
    ]
    if most is None:
        sold = gains.keys() - {row[0] for row in rows}
        rows += [[symbol, "0", *["-"] * 4] for symbol in sorted(sold)]
    headers = [record.book, "quantity", "value", "VaR alone", "part of ES", "share"]
    print()
    print_table(
        headers + ["P&L"] * bool(gains), [row + [amount(gains.get(row[0]))] * bool(gains) for row in rows]
    )
    if rest := len(record.components) - len(largest):
        print(f"and {rest:,} more: name the book to list them all")
    if pnl and pnl.trades:
        print(
            f"{pnl.trades:,} trade{'s' * (pnl.trades > 1)} on {pnl.session}; the opening positions alone "
            f"made {amount(pnl.hypothetical_pnl)} against their VaR of {amount(pnl.var)}"
        )


def say_reasons(standings: "Sequence[Standing]") -> None:
    say_some([f"{own.record.book} ({own.summary}): {own.reason}" for own in standings if own.reason])
