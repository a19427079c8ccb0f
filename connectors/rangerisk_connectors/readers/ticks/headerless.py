"""A file with no header and no known layout is never guessed at: its refusal names the likely order."""

from itertools import islice

import numpy as np

from rangerisk.arrays import Floats
from rangerisk.errors import InputError
from rangerisk_connectors.readers.tables.table import Table
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.values.date_layouts import looks_like_date
from rangerisk_connectors.readers.values.numbers import parse_numbers

_ROWS = 200
_NEAR = 1.25  # prices in the first rows stay within this ratio, and sizes do not
_ORDERS = {1: ["price"], 2: ["bid", "ask"], 3: ["price", "bid", "ask"], 4: ["open", "high", "low", "close"]}


def first_rows(table: Table) -> list[tuple[str, ...]]:
    for chunk in islice(table.chunks(range(len(table.header.names))), 1):
        return chunk.cells(np.arange(min(len(chunk), _ROWS)))
    return []


def unknown_order(table: Table) -> InputError:
    columns = [[cell.strip() for cell in column] for column in zip(*first_rows(table), strict=True)]
    order = _likely_order(columns)
    example = ",".join(order) if "price" in order or "bid" in order or "high" in order else "ts,price,size"
    return InputError(
        f"{table.path} has {len(table.header.names)} columns and no header, and could be read in more than "
        f"one way. If this is their order, give --columns {example} (a - leaves a column out)"
    )


def _likely_order(columns: list[list[str]]) -> list[str]:
    order = ["-"] * len(columns)
    dated = [n for n, cells in enumerate(columns) if looks_like_date(cells[0])]
    if not dated:
        return order
    # A trade's number may pass for epoch seconds, so the longest stamp is the likeliest.
    stamp = max(dated, key=lambda n: len(columns[n][0]))
    if stamp + 1 < len(columns) and looks_like_date(f"{columns[stamp][0]} {columns[stamp + 1][0]}"):
        order[stamp : stamp + 2] = "date", "time"
    else:
        order[stamp] = "ts"
    numbers = {
        n: parse_numbers(arrow.from_strings(cells), ".") for n, cells in enumerate(columns) if order[n] == "-"
    }
    words = [n for n, values in numbers.items() if n < stamp + 3 and np.isnan(values).all()]
    if words and len(columns[words[0]][0]) > 1 and columns[words[0]][0].isupper():
        order[words[0]] = "symbol"
    steady = [n for n, values in numbers.items() if _within(values, values) and not _counts_up(values)]
    steady.sort(key=lambda n: "." not in "".join(columns[n]))
    prices = sorted(n for n in steady if _within(numbers[n], numbers[steady[0]]))[:4]
    for n, name in zip(prices, _ORDERS.get(len(prices), ()), strict=True):
        order[n] = name
    if "price" in order and prices[-1] + 1 in numbers and not np.isnan(numbers[prices[-1] + 1]).any():
        order[prices[-1] + 1] = "size"
    return order


def _within(values: Floats, others: Floats) -> bool:
    both = np.concatenate([values, others])
    return bool(both.min() > 0 and both.max() < _NEAR * both.min())


def _counts_up(values: Floats) -> bool:
    return bool(len(values) > 2 and (values % 1 == 0).all() and (np.diff(values) > 0).all())
