"""Bars are stored in blocks of days, so that ten thousand histories are read in about a second."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import groupby

import numpy as np
from sqlalchemy import Connection, select

from rangerisk.market.bars import BAR, day_at, overlay, unpack
from rangerisk_connectors.store import bulk
from rangerisk_connectors.store.database import in_batches
from rangerisk_connectors.store.tables import BLOCK_DAYS, bars, replaced_bars

_SYMBOLS_AT_ONCE = 2000
_BARS = "bars (symbol, block, packed)"


def read_bars(
    connection: Connection, symbols: Collection[str], first_day: int | None = None
) -> dict[str, bytes]:
    query = select(bars.c.symbol, bars.c.packed).order_by(bars.c.symbol, bars.c.block)
    if first_day is not None:
        query = query.where(bars.c.block >= first_day // BLOCK_DAYS)
    found = {}
    for batch in in_batches(symbols):
        # Joined as they come, so that no history is in memory twice.
        rows = connection.execute(query.where(bars.c.symbol.in_(batch)))
        for symbol, own in groupby(rows, key=lambda row: row[0]):
            found[symbol] = b"".join(packed for _, packed in own)
    return found


def append_bars(connection: Connection, fresh: Mapping[str, bytes]) -> None:
    """Bars that follow all those stored, so that no block need be read."""
    both = "bars.packed || excluded.packed"
    if connection.dialect.name == "sqlite":  # whose || gives text
        both = f"CAST({both} AS BLOB)"
    symbols = sorted(fresh)
    for start in range(0, len(symbols), _SYMBOLS_AT_ONCE):
        rows = [(s, *block) for s in symbols[start : start + _SYMBOLS_AT_ONCE] for block in _cut(fresh[s])]
        bulk.insert(connection, _BARS, rows, f"ON CONFLICT (symbol, block) DO UPDATE SET packed = {both}")


def write_bars(connection: Connection, fresh: Mapping[str, bytes], now: int) -> None:
    """Write bars into their blocks. A bar that is replaced is kept aside."""
    symbols = list(fresh)
    for start in range(0, len(symbols), _SYMBOLS_AT_ONCE):
        by_block: dict[int, dict[str, bytes]] = defaultdict(dict)
        for symbol in symbols[start : start + _SYMBOLS_AT_ONCE]:
            for block, packed in _cut(fresh[symbol]):
                by_block[block][symbol] = packed
        replaced = []
        for block, own in by_block.items():
            for batch in in_batches(own):
                query = select(bars.c.symbol, bars.c.packed).where(
                    bars.c.block == block, bars.c.symbol.in_(batch)
                )
                for symbol, old in connection.execute(query).all():
                    new, own[symbol] = own[symbol], overlay(old, own[symbol])
                    if len(own[symbol]) < len(old) + len(new):
                        lost = unpack(old)[np.isin(unpack(old)["day"], unpack(new)["day"])]
                        replaced.append({"symbol": symbol, "replaced_at": now, "packed": lost.tobytes()})
        # In order of symbol, so that one history lies together on disk.
        ordered = sorted((symbol, block) for block, own in by_block.items() for symbol in own)
        rows = [(symbol, block, by_block[block][symbol]) for symbol, block in ordered]
        bulk.insert(connection, _BARS, rows, bulk.replacing("symbol, block", "packed"))
        if replaced:
            connection.execute(replaced_bars.insert(), replaced)


def _cut(packed: bytes) -> Iterator[tuple[int, bytes]]:
    first = day_at(packed, 0) // BLOCK_DAYS
    if len(packed) == BAR.itemsize or first == day_at(packed, -1) // BLOCK_DAYS:
        yield first, packed
        return
    blocks, starts = np.unique(unpack(packed)["day"] // BLOCK_DAYS, return_index=True)
    bounds = [*(starts * BAR.itemsize).tolist(), len(packed)]
    for index, block in enumerate(blocks.tolist()):
        yield block, packed[bounds[index] : bounds[index + 1]]
