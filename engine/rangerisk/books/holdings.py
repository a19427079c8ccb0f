"""What a book holds: snapshots of its positions, and trades. Stored by field name."""

from typing import NamedTuple

from msgspec import Struct

SHARE, CASH, FUTURE, OPTION, BOND, OTHER = "share", "cash", "future", "option", "bond", "other"


class Position(Struct, frozen=True, omit_defaults=True, gc=False):
    """As a file gave it. What is None is left to the settings."""

    quantity: float  # negative when short
    multiplier: float | None = None
    currency: str | None = None
    kind: str | None = None


class Snapshot(Struct, frozen=True, omit_defaults=True):
    """All of a book's positions at one time."""

    positions: dict[str, Position]
    ts: int  # where it is as of closes, the latest of them
    day: int | None = None  # it is as of each symbol's close on this day, not as of `ts`
    days: dict[str, int] = {}  # the symbols with a day of their own
    time_given: bool = False
    counted_on: dict[str, int] = {}  # by symbol, the day whose shares its quantity is in
    marks: dict[str, float] = {}  # the prices at `ts`, where it fell within a session and they were known
    version: int = 0  # of the store, when it was imported
    closes: dict[str, tuple[int, float]] = {}  # each symbol's last stored day and close, when it was imported


class Trade(Struct, frozen=True, gc=False):
    book: str
    id: str
    symbol: str
    ts: int
    quantity: float  # negative for a sale; 0 cancels the trade with this id
    price: float
    multiplier: float | None = None
    currency: str | None = None
    kind: str | None = None
    version: int = 0  # of the store, when it last changed
    earliest: int = 0  # the earliest `ts` that it has had


class Member(NamedTuple):
    """One book's own positions, as part of itself or of a book that includes it."""

    name: str
    currency: str | None
    snapshots: list[Snapshot]  # oldest first
    trades: list[Trade]  # oldest first
    counted_on: dict[str, int]  # for symbols that had no bars at the import


class Holding(NamedTuple):
    """A net position in one session's shares."""

    quantity: float
    multiplier: float | None = None
    currency: str | None = None
    kind: str | None = None
    home: str | None = None  # the currency of the included book that holds it
    split: float = 1.0  # by how much splits have multiplied the imported quantity
    fault: str | None = None  # why it has no meaning
    doubt: str | None = None  # why its quantity may be out of date
