"""The schema of release 0.2."""

import math
from datetime import date, timedelta

import msgspec
import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

# A saved session of 0001 begins with seven 8-byte fields. The new ones follow them, and start as zeros.
_OLD_HEAD, _NEW_FIELDS = 56, bytes(216)


def upgrade() -> None:
    _turn_gaps_into_doubts()
    op.add_column("sessions", sa.Column("trades", sa.LargeBinary))
    _widen_sessions()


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
