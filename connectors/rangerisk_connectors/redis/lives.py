"""Live records, which go to Redis straight from the worker: they are ahead of the store."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping

from rangerisk.worker.ports import LiveUpdate
from rangerisk_connectors.redis.connection import RedisConnection
from rangerisk_connectors.store.database import Database, in_batches
from rangerisk_connectors.store.sql_store import SqlStore

_AT_ONCE = 400
_RECENT = 600  # seconds; a checkpoint has any older live record, so a refill brings that one back

Owner = tuple[str, int]  # a partition and its epoch


class Lives:
    """`add` may be called from any thread, and `flush` from one."""

    def __init__(self, database: Database, connection: RedisConnection, withdrawn_key: str) -> None:
        self._store, self._script = SqlStore(database), connection.script("show")
        self._keys = [f"rangerisk:epochs:{database.store_id}", withdrawn_key]
        self._lock = threading.Lock()
        self._waiting: dict[str, LiveUpdate] = {}
        self._epochs: Mapping[str, int] = {}
        self._sent: dict[str, tuple[float, LiveUpdate]] = {}

    def add(self, lives: Mapping[str, LiveUpdate], epochs: Mapping[str, int]) -> None:
        with self._lock:
            self._waiting.update(lives)
            self._epochs = epochs

    def flush(self, between: Callable[[], object]) -> None:
        """`between` is called after each batch, for what should not wait behind them all."""
        with self._lock:
            lives, epochs, self._waiting, self._epochs = self._waiting, self._epochs, {}, {}
        by_owner: dict[Owner, list[tuple[str, bytes]]] = defaultdict(list)
        by_owner.update({owner: [] for owner in epochs.items()})
        now = time.monotonic()
        for symbol, update in lives.items():
            by_owner[update.owner, update.epoch].append((symbol, update.data))
        try:
            for owner, own in by_owner.items():
                for pairs in list(in_batches(own, _AT_ONCE)) or [[]]:
                    self._send(owner, pairs)
                    between()
        except Exception:
            with self._lock:
                self._waiting = lives | self._waiting
                self._epochs = self._epochs or epochs
            raise
        self._sent.update((symbol, (now, update)) for symbol, update in lives.items())

    def _send(self, owner: Owner, pairs: list[tuple[str, bytes]]) -> None:
        # One argument, because the client packs each in Python. No symbol or record holds a newline.
        lines = b"".join([b"%b\n%b\n" % (symbol.encode(), data) for symbol, data in pairs])
        held = self._script(self._keys, [*owner, "", lines])
        if held < 0:
            self._send_again(owner)
        elif held > owner[1] and any((p.name, p.epoch) == owner for p in self._store.read_partitions()):
            # The store knows of no such epoch: it has been restored from a backup.
            self._script(self._keys, [*owner, held, lines])

    def _send_again(self, owner: Owner) -> None:
        """Redis has been emptied, and the checkpoint that refills it may be behind what it had."""
        since = time.monotonic() - _RECENT
        recent = {
            symbol: update
            for symbol, (at, update) in self._sent.items()
            if at >= since and (update.owner, update.epoch) == owner
        }
        with self._lock:
            self._waiting = recent | self._waiting
