"""What makes a store refuse a write: a later owner, a lost checkpoint, or a symbol that has moved."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection

from rangerisk.errors import Conflict, Fenced
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.store import Changes, Partition
from rangerisk_connectors.store.database import in_batches
from rangerisk_connectors.store.saved_sessions import read_sessions
from rangerisk_connectors.store.tables import partitions


def lock_partitions(connection: Connection, names: Collection[str]) -> list[Any]:
    """Their rows, which nobody can claim until the transaction ends."""
    query = partitions.select().order_by(partitions.c.name).with_for_update()
    found = (
        connection.execute(query.where(partitions.c.name.in_(b))).all() for b in in_batches(sorted(names))
    )
    return [row for rows in found for row in rows]


def check_last_saved(stored: Sequence[Any], last_saved: Mapping[str, int]) -> None:
    """A failover to a replica that lacks the last commits looks like any other reconnection."""
    for partition in stored:
        if last_saved.get(partition.name, partition.saved_at) != partition.saved_at:
            raise Conflict(f"the store has lost the last checkpoint of {partition.name}")


def check_epochs(stored: Sequence[Any], epochs: Mapping[str, int]) -> None:
    for partition in stored:
        if epochs.get(partition.name, partition.epoch) != partition.epoch:
            raise Fenced(f"{partition.worker} has taken {partition.name}")


def check_adopted(connection: Connection, changes: Changes) -> None:
    for saved in read_sessions(connection, changes.adopted):
        if saved._replace(patched=False) != changes.adopted[saved.symbol]._replace(patched=False):
            raise Conflict(f"{saved.symbol!r} has had more ticks on its last partition")


def check_owners(changes: Changes, changed: Sequence[SymbolState]) -> None:
    """`changed` holds the states that others have written meanwhile."""
    if not changed:
        return
    owners = {saved.symbol: saved.owner for saved in changes.sessions}
    for owner, patch in changes.patches.items():
        owners.update(dict.fromkeys(patch.symbols if patch else (), owner))
    for state in changed:
        if owners.get(state.symbol, state.owner) != state.owner:
            raise Conflict(f"another process has changed {state.symbol!r}")


def check_held(stored: Sequence[Any], held: Collection[Partition]) -> None:
    """For a write between checkpoints."""
    check_epochs(stored, {partition.name: partition.epoch for partition in held})
    check_last_saved(stored, {partition.name: partition.saved_at for partition in held})
