"""The store's states and live records in memory, so that a page that polls reads only what has changed."""

import threading
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import msgspec
from sqlalchemy import select

from rangerisk.records import Live
from rangerisk.symbols.state import SymbolState
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.queries import live_records
from rangerisk_connectors.store.sql_store import states_since
from rangerisk_connectors.store.tables import head

Answer = TypeVar("Answer")
# After work on a new version, the mirror stays as it is for this many times as long. So however many
# pages poll, they take a small share of the interpreter from a worker in the same process.
_REST = 15
_LONGEST_REST = 5.0  # seconds
_MOST_ANSWERS = 64
_decode_live = msgspec.json.Decoder(Live).decode


class Mirror:
    """Read its fields only inside `answer`."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self.version = 0
        self.states: dict[str, SymbolState] = {}
        self.lives: dict[str, Live] = {}
        self._answers: dict[Hashable, Any] = {}
        self._lock = threading.Lock()
        self._read_at = self._worked = 0.0

    def answer(self, key: Hashable, build: Callable[[], Answer]) -> Answer:
        """What `build` gives, worked out once for each version of the store."""
        with self._lock:
            started = time.thread_time()
            if time.monotonic() >= self._read_at + min(_REST * self._worked, _LONGEST_REST):
                self._catch_up()
            if key not in self._answers:
                if len(self._answers) == _MOST_ANSWERS:
                    del self._answers[next(iter(self._answers))]
                self._answers[key] = build()
            self._worked += time.thread_time() - started
            return self._answers[key]

    def _catch_up(self) -> None:
        with self.database.reading() as connection:
            version = connection.execute(select(head.c.version)).scalar_one()
            if version < self.version:  # the store was restored from a backup
                self.version, self.states, self.lives, self._answers = 0, {}, {}, {}
            if version != self.version:
                states, lives = (
                    states_since(connection, self.version),
                    live_records(connection, self.version),
                )
                self.lives.update(zip(lives, map(_decode_live, lives.values()), strict=True))
                for state in states:
                    self.states[state.symbol] = state
                    if state.retired:
                        self.lives.pop(state.symbol, None)
                self.version, self._answers = version, {}
        self._read_at, self._worked = time.monotonic(), 0.0
