"""The schema of release 0.2."""

import hashlib
import math
import time
from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

import msgspec
import numpy as np
import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

# A saved session of 0001 begins with seven 8-byte fields. The new ones follow them, and start as zeros.
_OLD_HEAD, _NEW_FIELDS = 56, bytes(216)

_PRICES = [(name, "<f8") for name in ("open", "high", "low", "close")]
_BAR = np.dtype([("day", "<i4"), ("flags", "<u4"), *_PRICES, ("rest", "V32")])
_IMPORTED, _ONE_PRICE = 1, 8


def upgrade() -> None:
    book_marks = _book_marks(lambda forecast: forecast)  # before any state is changed
    _turn_gaps_into_doubts()
    _mark_bars_of_one_price()
    op.add_column("cursors", sa.Column("seen_at", sa.BigInteger))
    op.add_column("cursors", sa.Column("fault", sa.Text))
    op.execute(
        sa.table("cursors", sa.column("seen_at", sa.BigInteger)).update().values(seen_at=time.time_ns())
    )
    op.add_column("sessions", sa.Column("trades", sa.LargeBinary))
    _widen_sessions()
    _add_patches()
    op.create_table(
        "new_bars",
        sa.Column("symbol", sa.Text, primary_key=True),
        sa.Column("packed", sa.LargeBinary, nullable=False),
    )
    op.create_index("accounts_by_feed", "accounts", ["calendar", "session", "final"])
    _turn_positions_into_snapshots(book_marks)  # after all changes to the states


def _add_patches() -> None:
    large = ("symbols", "lives", "changes")
    op.create_table(
        "patches",
        sa.Column("owner", sa.Text, primary_key=True),
        sa.Column("version", sa.BigInteger, nullable=False),
        *(sa.Column(name, sa.LargeBinary, nullable=False) for name in large),
    )
    if op.get_bind().dialect.name == "postgresql":  # compressing them would take longer than writing them
        op.execute(f"ALTER TABLE patches {', '.join(f'ALTER {name} SET STORAGE EXTERNAL' for name in large)}")


def _turn_gaps_into_doubts() -> None:
    """So that a symbol under review stays so, and `review` lists it, before its next refit."""
    states = sa.table("accounts", sa.column("symbol", sa.Text), sa.column("body", sa.LargeBinary))
    connection = op.get_bind()
    for symbol, body in connection.execute(sa.select(states)).all():
        state = msgspec.msgpack.decode(body)
        if gaps := (state.get("forecast") or {}).get("gaps"):
            state["forecast"]["doubts"] = [
                {
                    "kind": "gap",
                    "day": gap["day"],
                    "size": gap["jump"],
                    "message": f"the overnight gap of {math.expm1(gap['jump']):+.1%} on "
                    f"{date(1970, 1, 1) + timedelta(gap['day'])} looks like a split, and none is recorded",
                }
                for gap in reversed(gaps)
            ]
            own = states.update().where(states.c.symbol == symbol)
            connection.execute(own.values(body=msgspec.msgpack.encode(state)))


def _mark_bars_of_one_price() -> None:
    """A fund's bars each span one move. New ones count for its whole square, so the stored ones must too."""
    states = sa.table("accounts", sa.column("symbol", sa.Text), sa.column("body", sa.LargeBinary))
    bars = sa.table(
        "bars", sa.column("symbol", sa.Text), sa.column("block"), sa.column("packed", sa.LargeBinary)
    )
    connection = op.get_bind()
    for symbol, body in connection.execute(sa.select(states)).all():
        if not _spans_its_move(np.frombuffer(msgspec.msgpack.decode(body).get("last_bar", b""), _BAR)).any():
            continue
        rows = connection.execute(sa.select(bars.c.block, bars.c.packed).where(bars.c.symbol == symbol))
        blocks = {block: np.frombuffer(bytearray(packed), _BAR) for block, packed in rows}
        if np.concatenate([_spans_its_move(own) for own in blocks.values()]).mean() > 0.9:
            for block, own in blocks.items():
                own["flags"][_spans_its_move(own)] |= _ONE_PRICE
                place = bars.c.symbol == symbol, bars.c.block == block
                connection.execute(bars.update().where(*place).values(packed=own.tobytes()))


def _spans_its_move(bars: Any) -> Any:
    top, bottom = np.maximum(bars["open"], bars["close"]), np.minimum(bars["open"], bars["close"])
    return (bars["high"] == top) & (bars["low"] == bottom) & (bars["flags"] == _IMPORTED)


def _widen_sessions() -> None:
    """Those that are open, and the first piece of each partial one; its other pieces are ticks."""
    sessions = sa.table("sessions", sa.column("symbol", sa.Text), sa.column("state", sa.LargeBinary))
    partials = sa.table(
        "partials", *map(sa.column, ("id", "symbol", "day")), sa.column("piece", sa.LargeBinary)
    )
    firsts = sa.select(sa.func.min(partials.c.id)).group_by(partials.c.symbol, partials.c.day)
    connection = op.get_bind()
    for table, key, saved, which in (
        (sessions, sessions.c.symbol, sessions.c.state, sa.true()),
        (partials, partials.c.id, partials.c.piece, partials.c.id.in_(firsts)),
    ):
        for name, old in connection.execute(sa.select(key, saved).where(which)).all():
            new = old[:_OLD_HEAD] + _NEW_FIELDS + old[_OLD_HEAD:]
            connection.execute(table.update().where(key == name).values({saved: new}))


_DAY = 86_400 * 10**9
_NO_DAY = -(2**31)
_STATES = sa.table("accounts", sa.column("symbol", sa.Text), sa.column("body", sa.LargeBinary))
_POSITIONS = sa.table(
    "positions", sa.column("book", sa.Text), sa.column("symbol", sa.Text), sa.column("quantity")
)
_BOOKS = sa.table(
    "books", sa.column("book", sa.Text), *(sa.column(n, sa.LargeBinary) for n in ("record", "state"))
)


def _book_marks(describe: Callable[[dict[str, Any]], Any]) -> dict[str, bytes]:
    """Each book's fingerprint of its symbols' states. `describe` gives what it takes from a forecast."""
    connection, marks = op.get_bind(), {}
    for book, record in connection.execute(sa.select(_BOOKS.c.book, _BOOKS.c.record)).all():
        held = connection.scalars(sa.select(_POSITIONS.c.symbol).where(_POSITIONS.c.book == book))
        digest = hashlib.blake2b(digest_size=16)
        for symbol in sorted({*held, *(msgspec.json.decode(record)["rates"] if record else ())}):
            if body := connection.scalar(sa.select(_STATES.c.body).where(_STATES.c.symbol == symbol)):
                get = msgspec.msgpack.decode(body).get
                days = (
                    get("last_day", _NO_DAY),
                    get("silent_through", _NO_DAY),
                    get("open_day", _NO_DAY) != _NO_DAY,
                )
                facts = get("edition", 0), *days, get("retired", False), get("due"), get("calendar", "XNYS")
                digest.update(
                    msgspec.msgpack.encode((symbol, facts, get("forecast") and describe(get("forecast"))))
                )
        marks[book] = digest.digest()
    return marks


def _turn_positions_into_snapshots(old_marks: dict[str, bytes]) -> None:
    """Each is as of the close before its book's session. A record that was current stays so."""

    def describe(forecast: dict[str, Any]) -> Any:
        named = (forecast.get(name) for name in ("as_of", "fitted_through", "row", "floor", "failure"))
        return *named, [doubt["message"] for doubt in forecast.get("doubts", ())]

    connection, marks, snapshots = op.get_bind(), _book_marks(describe), _add_book_tables()
    for book, body in connection.execute(sa.select(_BOOKS.c.book, _BOOKS.c.state)).all():
        state = msgspec.msgpack.decode(body)
        own = sa.select(_POSITIONS.c.symbol, _POSITIONS.c.quantity).where(_POSITIONS.c.book == book)
        positions = {symbol: {"quantity": quantity} for symbol, quantity in connection.execute(own).all()}
        session = state["session"]
        # The time only orders snapshots: a week back lies before any close that a later one can be as of.
        ts, day = (0, None) if session is None else ((session - 7) * _DAY, session - 1)
        snapshot = {"positions": positions, "ts": ts, "day": day, "counted_on": state["counted_on"]}
        row = {"book": book, "version": 0, "ts": ts, "time_given": False}
        connection.execute(snapshots.insert(), row | {"body": msgspec.msgpack.encode(snapshot)})
        state |= {
            "first": session,
            "made_from": marks[book] if state["made_from"] == old_marks[book] else b"",
        }
        connection.execute(
            _BOOKS.update().where(_BOOKS.c.book == book).values(state=msgspec.msgpack.encode(state))
        )
    op.drop_table("positions")


def _add_book_tables() -> sa.Table:
    def required(name: str, kind: Any, key: bool = False) -> sa.Column[Any]:
        return sa.Column(name, kind, nullable=False, primary_key=key)

    op.add_column("books", sa.Column("changed", sa.BigInteger, nullable=False, server_default="0"))
    op.create_table(
        "books_now",
        required("book", sa.Text, key=True),
        required("record", sa.Text),
        required("prices", sa.LargeBinary),
        sa.Column("var", sa.Double),
    )
    op.create_table(
        "trades",
        *(required(name, sa.Text, key=True) for name in ("book", "id")),
        required("symbol", sa.Text),
        required("ts", sa.BigInteger),
        *(required(name, sa.Double) for name in ("quantity", "price")),
        sa.Column("multiplier", sa.Double),
        *(sa.Column(name, sa.Text) for name in ("currency", "kind")),
        *(required(name, sa.BigInteger) for name in ("version", "earliest")),
    )
    op.create_index("trades_by_time", "trades", ["book", "ts"])
    op.create_index("trades_by_version", "trades", ["book", "version"])
    return op.create_table(
        "snapshots",
        required("book", sa.Text, key=True),
        required("version", sa.BigInteger, key=True),
        required("ts", sa.BigInteger),
        required("time_given", sa.Boolean),
        required("body", sa.LargeBinary),
    )
