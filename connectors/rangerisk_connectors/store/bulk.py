"""Writes many rows as tuples. SQLAlchemy's own way costs several times what the database does."""

import sqlite3
from collections.abc import Sequence
from itertools import chain
from typing import Any

from sqlalchemy import Connection

_MOST_VALUES = 4000 if sqlite3.sqlite_version_info >= (3, 32) else 999  # in one statement


def insert(
    connection: Connection, into: str, rows: Sequence[tuple[Any, ...]], otherwise: str = "", *values: Any
) -> int:
    """`into` is a table with its columns. Gives the rows written.

    `otherwise` is an ON CONFLICT clause, with a `?` for each of the `values`.
    """
    if not rows:
        return 0
    width = len(rows[0])
    if connection.dialect.name != "sqlite":
        statement = f"INSERT INTO {into} VALUES ({','.join('?' * width)}) {otherwise}".replace("?", "%s")
        return connection.exec_driver_sql(statement, [row + values for row in rows]).rowcount
    # Many rows to a statement, since the driver competes for the interpreter after each. Their number is a
    # power of two, so that it has the few statements compiled already.
    one, most = f"({','.join('?' * width)})", (_MOST_VALUES - len(values)) // width
    start = written = 0
    while start < len(rows):
        count = 1 << min(most, len(rows) - start).bit_length() - 1
        statement = f"INSERT INTO {into} VALUES {','.join([one] * count)} {otherwise}"
        bound = (*chain.from_iterable(rows[start : start + count]), *values)
        written += connection.exec_driver_sql(statement, bound).rowcount
        start += count
    return written


def replacing(key: str, *columns: str) -> str:
    """The clause that writes these columns over those of a row with the same key."""
    return f"ON CONFLICT ({key}) DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in columns)}"
