"""What the store keeps about a book between reviews. Stored by field name: add fields with defaults."""

from msgspec import Struct

from rangerisk.books.alerts import Episodes
from rangerisk.books.terms import Terms


class BookState(Struct, frozen=True):
    terms: Terms = Terms()
    episodes: Episodes = Episodes()
    counted_on: dict[str, int] = {}  # by symbol, the day whose shares its quantity is in
    unfinished: int | None = None  # the first session that some symbol had yet to finish
    session: int | None = None  # of the latest record; None after an import, which starts afresh
    made_from: bytes = b""  # the fingerprint of the states at the last review
