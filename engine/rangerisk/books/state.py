"""What the store keeps about a book between reviews. Stored by field name: add fields with defaults."""

from msgspec import Struct

from rangerisk.books.alerts import Episodes
from rangerisk.books.judged import Judged
from rangerisk.books.pnl import Trading
from rangerisk.books.terms import Terms


class BookState(Struct, frozen=True):
    terms: Terms = Terms()
    episodes: Episodes = Episodes()
    counted_on: dict[str, int] = {}  # for symbols that had no bars at the import: the day of their shares
    unfinished: int | None = None  # the first session that some symbol had yet to finish
    session: int | None = None  # of the latest record
    made_from: bytes = b""  # the fingerprint of the states at the last review
    first: int | None = None  # the earliest session that late trades may restate
    seen: int = 0  # the store's version of the newest snapshot or trade that has been reviewed
    trading: Trading | None = None  # None while the positions are those of the session's start
    changed_at: int = 0  # the time of the last close or change of positions in the latest record
    judged: Judged = Judged()
