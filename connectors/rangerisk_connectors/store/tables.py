"""The store's tables. Days count from 1970 and times are nanoseconds. A change here needs a migration."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

SCHEMA = "0002"
VERSION_TABLE = "rangerisk_schema"
BLOCK_DAYS = 64  # a block of an exchange's bars fits in one SQLite page
Serial = BigInteger().with_variant(Integer, "sqlite")

metadata = MetaData()

# One row. Every write raises `version` in its turn, so versions are in the order of commits.
head = Table(
    "head",
    metadata,
    Column("store_id", Text, primary_key=True),
    Column("version", BigInteger, nullable=False),
)

symbol_states = Table(
    "accounts",
    metadata,
    Column("symbol", Text, primary_key=True),
    Column("version", BigInteger, nullable=False, index=True),
    Column("calendar", Text, nullable=False),
    Column("session", Text),  # of the published record; null where there is none
    Column("final", Boolean, nullable=False),
    Column("body", LargeBinary, nullable=False),  # a SymbolState, as MessagePack
    Index("accounts_by_feed", "calendar", "session", "final"),  # each publication counts these
)

bars = Table(
    "bars",
    metadata,
    Column("symbol", Text, primary_key=True),
    Column("block", Integer, primary_key=True),
    Column("packed", LargeBinary, nullable=False),
)

# A close's bars, until a refit or an import moves them into their blocks. They follow all that are there.
new_bars = Table(
    "new_bars",
    metadata,
    Column("symbol", Text, primary_key=True),
    Column("packed", LargeBinary, nullable=False),
)

replaced_bars = Table(
    "replaced_bars",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("symbol", Text, nullable=False, index=True),
    Column("replaced_at", BigInteger, nullable=False),
    Column("packed", LargeBinary, nullable=False),
)

# Everything ever published, in order. It is also the outbox: each reader keeps its place in it.
journal = Table(
    "journal",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("kind", Text, nullable=False),  # var, book, alert or withdrawal
    Column("key", Text, nullable=False),  # the symbol, the book, or the alert's id
    Column("session", Text, nullable=False),
    Column("revision", BigInteger, nullable=False),  # an alert's level
    Column("subject", Text, nullable=False),  # the symbol or book
    Column("data", LargeBinary, nullable=False),  # JSON
    UniqueConstraint("kind", "key", "session", "revision", name="journal_identity"),
    Index("journal_by_kind", "kind", "id"),
)

cursors = Table(
    "cursors",
    metadata,
    Column("name", Text, primary_key=True),
    Column("position", BigInteger, nullable=False),
    Column("holder", Text, nullable=False),
    Column("held_until", BigInteger, nullable=False),
    Column("seen_at", BigInteger),  # when a process was last there to send to it, to within a day
    Column("fault", Text),  # why the latest try failed
)

sessions = Table(
    "sessions",
    metadata,
    Column("symbol", Text, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("version", BigInteger, nullable=False),
    Column("live", LargeBinary),
    Column("state", LargeBinary, nullable=False),
    Column("queue", LargeBinary, nullable=False),
    Column("trades", LargeBinary),
)

# What has changed in a partition's sessions since each was saved whole.
patches = Table(
    "patches",
    metadata,
    Column("owner", Text, primary_key=True),
    Column("version", BigInteger, nullable=False),
    Column("symbols", LargeBinary, nullable=False),  # MessagePack
    Column("lives", LargeBinary, nullable=False),
    Column("changes", LargeBinary, nullable=False),  # MessagePack
)

partials = Table(
    "partials",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("symbol", Text, nullable=False),
    Column("day", Integer, nullable=False),
    Column("piece", LargeBinary, nullable=False),
    Index("partials_by_day", "symbol", "day"),
)

partitions = Table(
    "partitions",
    metadata,
    Column("name", Text, primary_key=True),
    Column("epoch", BigInteger, nullable=False),
    Column("worker", Text, nullable=False),
    Column("topic_id", Text),
    Column("offset", BigInteger),
    Column("lag", BigInteger),
    Column("first_taken_at", BigInteger, nullable=False),
    Column("saved_at", BigInteger, nullable=False),
    Column("last_tick_at", BigInteger, nullable=False),
    Column("caught_up_at", BigInteger, nullable=False),
)

inputs = Table(
    "inputs",
    metadata,
    Column("key", Text, primary_key=True),
    Column("progress", LargeBinary, nullable=False),
)

counters = Table(
    "counters",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", BigInteger, nullable=False),
    Column("raised_at", BigInteger, nullable=False),
)

rejects = Table(
    "rejects",
    metadata,
    Column("reason", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Column("rejected_at", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),  # JSON
)

books = Table(
    "books",
    metadata,
    Column("book", Text, primary_key=True),
    Column("version", BigInteger, nullable=False),
    Column("record", LargeBinary),  # the latest, as JSON
    Column("state", LargeBinary),
    Column(
        "changed", BigInteger, nullable=False, server_default="0"
    ),  # the version of its last snapshot or trade
)

# Each book's VaR at the latest prices. Apart from `books`, whose versions tell of changes that need a review.
books_now = Table(
    "books_now",
    metadata,
    Column("book", Text, primary_key=True),
    Column("record", Text, nullable=False),
    Column("prices", LargeBinary, nullable=False),
    Column("var", Double),
)

snapshots = Table(
    "snapshots",
    metadata,
    Column("book", Text, primary_key=True),
    Column("version", BigInteger, primary_key=True),
    Column("ts", BigInteger, nullable=False),
    Column("time_given", Boolean, nullable=False),
    Column("body", LargeBinary, nullable=False),  # a Snapshot, as MessagePack
)

trades = Table(
    "trades",
    metadata,
    Column("book", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("symbol", Text, nullable=False),
    Column("ts", BigInteger, nullable=False),
    Column("quantity", Double, nullable=False),
    Column("price", Double, nullable=False),
    Column("multiplier", Double),
    Column("currency", Text),
    Column("kind", Text),
    Column("version", BigInteger, nullable=False),
    Column("earliest", BigInteger, nullable=False),
    Index("trades_by_time", "book", "ts"),
    Index("trades_by_version", "book", "version"),
)
