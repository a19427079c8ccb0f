"""Open sessions in the store: each symbol's last whole copy, and its partition's patch if that is newer."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from sqlalchemy import Connection, select

from rangerisk.grouping import grouped
from rangerisk.symbols.live_rows import LIVE, encode_lives
from rangerisk.symbols.patch import Differences, Patch
from rangerisk.symbols.store import SavedSession
from rangerisk_connectors.store import bulk
from rangerisk_connectors.store.database import in_batches
from rangerisk_connectors.store.tables import patches, sessions

_pack = msgspec.msgpack.Encoder().encode
_unpack_symbols = msgspec.msgpack.Decoder(list[str]).decode
_unpack_changes = msgspec.msgpack.Decoder(tuple[Differences, Differences, dict[str, bytes]]).decode
_KEYS = sessions.c.symbol, sessions.c.owner, sessions.c.version


def write_sessions(connection: Connection, saved: Sequence[SavedSession], version: int) -> None:
    rows = [(own.symbol, own.owner, version, own.live, own.state, own.queue, own.trades) for own in saved]
    otherwise = bulk.replacing("symbol", "owner", "version", "state", "queue", "trades")
    otherwise += ", live = coalesce(excluded.live, sessions.live)"
    bulk.insert(connection, "sessions (symbol, owner, version, live, state, queue, trades)", rows, otherwise)


def write_patches(connection: Connection, by_owner: Mapping[str, Patch | None], version: int) -> None:
    if unneeded := [owner for owner, patch in by_owner.items() if patch is None]:
        connection.execute(patches.delete().where(patches.c.owner.in_(unneeded)))
    rows = [
        (
            owner,
            version,
            _pack(patch.symbols),
            patch.lives,
            _pack((patch.sessions, patch.trades, patch.queues)),
        )
        for owner, patch in by_owner.items()
        if patch
    ]
    otherwise = bulk.replacing("owner", "version", "symbols", "lives", "changes")
    bulk.insert(connection, "patches (owner, version, symbols, lives, changes)", rows, otherwise)


def read_sessions(connection: Connection, symbols: Collection[str]) -> list[SavedSession]:
    query = select(*_KEYS, sessions.c.state, sessions.c.queue, sessions.c.live, sessions.c.trades)
    copies = _of_symbols(connection, query, symbols)
    found = {symbol: SavedSession(symbol, owner, *rest) for symbol, owner, _, *rest in copies}
    for patch, numbers in _patches_over(connection, copies, patches.select()):
        states, trades, queues = _unpack_changes(patch.changes)
        lives = _lives_in(patch, numbers)
        for symbol, number in numbers.items():
            whole = found[symbol]
            own_trades = trades.applied(number, whole.trades or b"")
            found[symbol] = whole._replace(
                state=states.applied(number, whole.state),
                queue=queues.get(symbol, b""),
                live=lives.get(symbol, whole.live),
                trades=(own_trades.rstrip(b"\0") or b"\0") if own_trades else None,
                patched=True,
            )
    return list(found.values())


def read_lives(
    connection: Connection, symbols: Collection[str] | None = None, since: int = 0
) -> dict[str, bytes]:
    """The live records of these symbols or of all, as JSON. It may leave out any older than a version."""
    newer = select(patches.c.owner).where(patches.c.version > since)
    query = select(*_KEYS, sessions.c.live).where((sessions.c.version > since) | sessions.c.owner.in_(newer))
    copies = connection.execute(query).all() if symbols is None else _of_symbols(connection, query, symbols)
    lives = {symbol: live for symbol, _, version, live in copies if live and version > since}
    columns = patches.c.owner, patches.c.version, patches.c.symbols, patches.c.lives
    for patch, numbers in _patches_over(
        connection, copies, select(*columns).where(patches.c.version > since)
    ):
        lives.update(_lives_in(patch, numbers))
    return lives


def _of_symbols(connection: Connection, query: Any, symbols: Collection[str]) -> list[Any]:
    found = (
        connection.execute(query.where(sessions.c.symbol.in_(batch))).all() for batch in in_batches(symbols)
    )
    return [row for rows in found for row in rows]


def _patches_over(
    connection: Connection, copies: Sequence[Any], query: Any
) -> Iterator[tuple[Any, dict[str, int]]]:
    """The patches of these whole copies, each with the places in it of the symbols for which it counts."""
    for owner, own in grouped(copies, lambda copy: copy[1]).items():
        if patch := connection.execute(query.where(patches.c.owner == owner)).first():
            older = _older_than(own, patch.version)
            listed = enumerate(_unpack_symbols(patch.symbols))
            yield patch, {symbol: number for number, symbol in listed if symbol in older}


def _older_than(copies: Sequence[Any], version: int) -> set[str]:
    return {copy[0] for copy in copies if copy[2] < version}


def _lives_in(patch: Any, numbers: Mapping[str, int]) -> dict[str, bytes]:
    lives = np.frombuffer(patch.lives, LIVE).take(np.fromiter(numbers.values(), np.int64, len(numbers)))
    fresh = lives["ticks"] > 0
    return encode_lives(
        [symbol for symbol, new in zip(numbers, fresh.tolist(), strict=True) if new], lives[fresh]
    )
