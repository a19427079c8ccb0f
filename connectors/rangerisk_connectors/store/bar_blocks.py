"""Bars are stored in blocks of days, so that ten thousand histories are read in about a second.

Adding to a block rewrites it. So a close, whose records are waiting, leaves its bars in a small table.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import groupby
from operator import itemgetter

import numpy as np
from sqlalchemy import Connection, bindparam, literal_column, select, union_all

from rangerisk.market.bars import BAR, day_at, overlay, unpack
from rangerisk.symbols.store import Changes
from rangerisk_connectors.store import bulk
from rangerisk_connectors.store.database import in_batches
from rangerisk_connectors.store.tables import BLOCK_DAYS, bars, new_bars, replaced_bars

_SYMBOLS_AT_ONCE = 2000
_NAMED_AT_ONCE = 256  # a read names each twice
_FAR_BLOCK = 2**30  # beyond any, in either direction
_BARS = "bars (symbol, block, packed)"
_NAMED = bindparam("symbols", expanding=True)  # type: ignore[var-annotated]
# One statement, so that it sees a bar once while another process moves it into its block.
_HISTORIES = union_all(
    select(bars.c.symbol, bars.c.block, bars.c.packed).where(
        bars.c.symbol.in_(_NAMED), bars.c.block >= bindparam("first")
    ),
    select(new_bars.c.symbol, literal_column(str(_FAR_BLOCK)), new_bars.c.packed).where(
        new_bars.c.symbol.in_(_NAMED)
    ),
).order_by("symbol", "block")


def read_bars(
    connection: Connection, symbols: Collection[str], first_day: int | None = None
) -> dict[str, bytes]:
    found, first = {}, -_FAR_BLOCK if first_day is None else first_day // BLOCK_DAYS
    for batch in in_batches(symbols, _NAMED_AT_ONCE):
        # Joined as they come, so that no history is in memory twice.
        rows = connection.execute(_HISTORIES, {"symbols": batch, "first": first})
        for symbol, own in groupby(rows, key=itemgetter(0)):
            found[symbol] = b"".join(map(itemgetter(2), own))
    return found


def store_bars(connection: Connection, changes: Changes, now: int) -> None:
    """Whoever changes a symbol's bars changes its state too, and must hold that row already."""
    fresh, final = changes.bars, {state.symbol: state.final for state in changes.encode()[0]}
    closed = {s: fresh[s] for s in changes.appended if len(fresh[s]) == BAR.itemsize and not final[s]}
    settled = [s for s, is_final in final.items() if s not in closed and (is_final or s in fresh)]
    appended = _take_new_bars(connection, settled)
    for symbol in changes.appended.difference(closed):
        appended[symbol] = appended.get(symbol, b"") + fresh[symbol]
    _append_bars(connection, appended)
    _write_bars(connection, {s: packed for s, packed in fresh.items() if s not in changes.appended}, now)
    joining = f"ON CONFLICT (symbol) DO UPDATE SET packed = {_joined(connection, 'new_bars')}"
    bulk.insert(connection, "new_bars (symbol, packed)", sorted(closed.items()), joining)


def _take_new_bars(connection: Connection, symbols: Collection[str]) -> dict[str, bytes]:
    taken: dict[str, bytes] = {}
    if symbols and connection.execute(new_bars.select().limit(1)).first():
        for batch in in_batches(symbols):
            own = new_bars.c.symbol.in_(batch)
            if found := connection.execute(new_bars.select().where(own)).all():
                taken.update((symbol, packed) for symbol, packed in found)
                connection.execute(new_bars.delete().where(own))
    return taken


def _joined(connection: Connection, table: str) -> str:
    both = f"{table}.packed || excluded.packed"
    return f"CAST({both} AS BLOB)" if connection.dialect.name == "sqlite" else both  # whose || gives text


def _append_bars(connection: Connection, fresh: Mapping[str, bytes]) -> None:
    """Bars that follow all those in blocks, so that no block need be read."""
    joining = f"ON CONFLICT (symbol, block) DO UPDATE SET packed = {_joined(connection, 'bars')}"
    for symbols in in_batches(sorted(fresh), _SYMBOLS_AT_ONCE):
        bulk.insert(connection, _BARS, [(s, *block) for s in symbols for block in _cut(fresh[s])], joining)


def _write_bars(connection: Connection, fresh: Mapping[str, bytes], now: int) -> None:
    """Write bars into their blocks. A bar that is replaced is kept aside."""
    for symbols in in_batches(fresh, _SYMBOLS_AT_ONCE):
        by_block: dict[int, dict[str, bytes]] = defaultdict(dict)
        for symbol in symbols:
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
