"""Writes many rows as tuples. SQLAlchemy's own way costs several times what the database does."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

from sqlalchemy import Connection

_MOST_VALUES = 999  # in one statement, before SQLite 3.32


def insert(connection: Connection, into: str, rows: Sequence[tuple[Any, ...]], otherwise: str = "") -> int:
    """`into` is a table with its columns, and `otherwise` an ON CONFLICT clause. Gives the rows written."""
    if not rows:
        return 0
    width = len(rows[0])
    if connection.dialect.name != "sqlite":
        statement = f"INSERT INTO {into} VALUES ({','.join(['%s'] * width)}) {otherwise}"
        return connection.exec_driver_sql(statement, list(rows)).rowcount
    # Many rows to a statement, since the driver competes for the interpreter after each.
    one, most, written = f"({','.join('?' * width)})", _MOST_VALUES // width, 0
    for start in range(0, len(rows), most):
        some = rows[start : start + most]
        statement = f"INSERT INTO {into} VALUES {','.join([one] * len(some))} {otherwise}"
        written += connection.exec_driver_sql(statement, tuple(chain.from_iterable(some))).rowcount
    return written


def replacing(key: str, *columns: str) -> str:
    """The clause that writes these columns over those of a row with the same key."""
    return f"ON CONFLICT ({key}) DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in columns)}"
