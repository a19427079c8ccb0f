"""What the engine needs from a store."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple, Protocol

from msgspec import Struct

from rangerisk.encoding import JSON, MESSAGE_PACK, encode_each
from rangerisk.market.ticks import Reject
from rangerisk.records import Alert, VarRecord
from rangerisk.symbols.patch import Patch
from rangerisk.symbols.state import SymbolState


@dataclass
class Partition:
    """A partition's checkpoint. Times are the wall clock's."""

    name: str
    epoch: int = 0
    worker: str = ""
    topic_id: str | None = None  # tells a topic from a later one of the same name
    offset: int | None = None  # of the next record; None before the first
    lag: int | None = None
    first_taken_at: int = 0
    saved_at: int = 0
    last_tick_at: int = 0
    caught_up_at: int = 0


class SavedSession(NamedTuple):
    symbol: str
    owner: str
    state: bytes
    queue: bytes
    live: bytes | None  # JSON; None keeps what the store has
    trades: bytes | None = None  # what repeats and cancels need, where the feed has ids
    patched: bool = False  # it was read from a whole copy and a patch


class Snapshot(NamedTuple):
    version: int
    states: list[SymbolState]


class Receipt(NamedTuple):
    version: int
    changed: list[SymbolState]  # by others, since the version that the write was based on
    alerts: list[Alert]  # those that the store did not have yet
    counts: Mapping[str, int]  # what the write added to the counters


class StateRow(Struct, gc=False):
    symbol: str
    calendar: str
    session: str | None  # of the published record
    final: bool  # no refit is owed
    body: bytes  # MessagePack


class RecordRow(Struct, gc=False):
    symbol: str
    session: str
    revision: int
    data: bytes  # JSON


class Encoded(Struct, gc=False):
    """A state and its record, encoded ahead."""

    state: SymbolState
    state_row: StateRow
    record_row: RecordRow


@dataclass
class Changes:
    """One transaction."""

    states: dict[str, SymbolState] = field(default_factory=dict)
    bars: dict[str, bytes] = field(default_factory=dict)
    appended: set[str] = field(default_factory=set)  # symbols whose new bars all follow the stored ones
    records: list[VarRecord] = field(default_factory=list)
    withdrawn: list[str] = field(default_factory=list)  # symbols that leave Redis
    alerts: list[Alert] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    rejects: dict[str, list[Reject]] = field(default_factory=dict)  # by reason
    # A partial session is kept as pieces: its state, then runs of late ticks. Keys are symbol and day.
    dropped_partials: set[tuple[str, int]] = field(default_factory=set)
    partials: dict[tuple[str, int], list[bytes]] = field(default_factory=dict)
    sessions: list[SavedSession] = field(default_factory=list)
    patches: dict[str, Patch | None] = field(default_factory=dict)  # by owner; None drops the last one
    adopted: dict[str, SavedSession] = field(default_factory=dict)  # from other owners, as they were read
    partitions: list[Partition] = field(default_factory=list)
    last_saved: dict[str, int] = field(default_factory=dict)  # when the checkpoints that these follow were
    inputs: dict[str, bytes] = field(default_factory=dict)  # how far each replayed file has got
    encoded: dict[str, Encoded] = field(default_factory=dict)  # by symbol; it may have changed since
    _rows: tuple[list[StateRow], list[RecordRow]] | None = None

    def encode(self) -> tuple[list[StateRow], list[RecordRow]]:
        """The states, in order of symbol, and the records: as they were at the first call."""
        if self._rows is None:
            ahead = {s: own for s, own in self.encoded.items() if own.state == self.states[s]}
            states = [state for symbol, state in self.states.items() if symbol not in ahead]
            state_rows = [
                StateRow(a.symbol, a.calendar, _published_session(a), a.due is None, body)
                for a, body in zip(states, encode_each(MESSAGE_PACK, states), strict=True)
            ]
            state_rows += [own.state_row for own in ahead.values()]
            known = {id(own.state.record): own.record_row for own in ahead.values()}
            texts = iter(encode_each(JSON, [record for record in self.records if id(record) not in known]))
            self._rows = (
                sorted(state_rows, key=attrgetter("symbol")),
                [
                    known.get(id(r)) or RecordRow(r.symbol, r.session, r.revision, next(texts))
                    for r in self.records
                ],
            )
        return self._rows


def _published_session(state: SymbolState) -> str | None:
    return state.record.session if state.record and not state.retired else None


class Store(Protocol):
    """Every method may raise StoreError."""

    def read_states(self) -> Snapshot: ...

    def read_bars(self, symbols: Collection[str], first_day: int | None = None) -> dict[str, bytes]:
        """Packed bars from the day on, and perhaps a few before it."""

    def read_partial(self, symbol: str, day: int) -> list[bytes]: ...

    def read_sessions(self, symbols: Collection[str]) -> list[SavedSession]: ...

    def read_partitions(self) -> list[Partition]: ...

    def read_input(self, key: str) -> bytes | None: ...

    def claim(self, partitions: Collection[str], worker: str, now: int) -> dict[str, int]:
        """Raise the partitions' epochs, which fences off their last owner, and give the new ones."""

    def commit(self, changes: Changes, version: int, kept_rejects: int, now: int) -> Receipt:
        """Write all of the changes, based on that version of the states, or raise Conflict or Fenced."""

    def add_alerts(self, alerts: Sequence[Alert], held: Collection[Partition]) -> list[Alert]:
        """Write alerts ahead of the next checkpoint, or raise Conflict. Gives those that are new."""
