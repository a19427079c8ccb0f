"""The schema of release 0.2."""

import math
from datetime import date, timedelta

import msgspec
import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    _turn_gaps_into_doubts()
    op.add_column("sessions", sa.Column("trades", sa.LargeBinary))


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
