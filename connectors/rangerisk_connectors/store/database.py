"""A connection to a store, SQLite or PostgreSQL, with its transactions and its errors in plain words."""

import math
import re
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, Table, inspect, select, text
from sqlalchemy.exc import DBAPIError, IntegrityError

from rangerisk.errors import Conflict, InputError, StoreError
from rangerisk_connectors.store import bulk, tables
from rangerisk_connectors.store.address import parse_store, store_name
from rangerisk_connectors.store.engines import LOCK_WAIT, postgres_engine, sqlite_engine

_SCHEMA_LOCK = 0x72616E6765
_DEADLOCK = "40P01"  # PostgreSQL's error code
_KEYS_AT_ONCE = 512
_SHORT_LOG, _LONG_LOG = 1000, 50_000  # pages in SQLite's log at which a commit empties it
_TENDED_FOR = 10  # seconds
_REVISION = text(f"SELECT version_num FROM {tables.VERSION_TABLE}")
_SQLITE_PASSING = re.compile("is locked|disk is full|disk I/O error")
_POSTGRES_LASTING = re.compile(
    "authentication failed|no password supplied|pg_hba|certificate|support SSL|permission denied|invalid "
)


class StoreRefusal(StoreError):
    """A failure that waiting is unlikely to mend, such as a wrong password."""


class NoStore(InputError):
    def __init__(self, name: str) -> None:
        super().__init__(f"there is no store at {name}: `history import`, `replay` or `run` makes one")


class Database:
    def __init__(self, store: str, create: bool = True) -> None:
        url = parse_store(store)
        self.is_sqlite = url.drivername == "sqlite"
        self.name = store_name(url)
        self._in_wal_mode = False
        self._log_emptied_at = -math.inf
        self._secret = str(url.query.get("password", url.password or ""))
        if self.is_sqlite:
            _check_path(Path(self.name), create)
        self._engine = sqlite_engine(url) if self.is_sqlite else postgres_engine(url)
        self._writing_engine = sqlite_engine(url, for_writes=True) if self.is_sqlite else self._engine
        try:
            self._prepare(create)
            with self.reading() as connection:
                self.store_id: str = connection.execute(tables.head.select()).one().store_id
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._engine.dispose()
        self._writing_engine.dispose()

    def __enter__(self) -> "Database":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """One consistent view."""
        with self._connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[tuple[Connection, int]]:
        """A transaction that has its turn from the start, and the version that it makes."""
        with self.transaction() as connection:
            yield connection, self.take_turn(connection)

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """One that takes its turn when it chooses. On PostgreSQL it runs beside others until then."""
        with self._connect(self._writing_engine) as connection:
            if self.is_sqlite:
                if not self._in_wal_mode:  # a restored backup may not be
                    _use_wal(connection)
                    self._in_wal_mode = True
                tended = time.monotonic() < self._log_emptied_at + _TENDED_FOR
                connection.exec_driver_sql(f"PRAGMA wal_autocheckpoint={_LONG_LOG if tended else _SHORT_LOG}")
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            self._refuse_newer(connection.scalar(_REVISION), {tables.SCHEMA})  # upgraded since it was opened
            yield connection
            connection.commit()

    def empty_log(self) -> None:
        """Copy SQLite's log into the store. While a thread keeps calling this, commits leave that to it."""
        with suppress(StoreError), self._connect() as connection:  # the next write meets the same fault
            connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)")
            self._log_emptied_at = time.monotonic()

    def take_turn(self, connection: Connection) -> int:
        """Wait until every earlier version is committed, and give the next. Later ones wait for this."""
        version = tables.head.c.version
        update = tables.head.update().values(version=version + 1)
        if not self.is_sqlite:
            return connection.execute(update.returning(version)).scalar_one()
        connection.execute(update)  # SQLite has RETURNING only from 3.35
        return connection.execute(select(version)).scalar_one()

    def upsert(
        self, connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]], **updates: str
    ) -> None:
        """Insert rows, or write over those with the same key. `updates` gives columns in {old} and {new}."""
        if not rows:
            return
        keys, changes = [column.name for column in table.primary_key], []
        for name in (name for name in rows[0] if name not in keys):
            value = updates.get(name, "{new}").format(old=f'{table.name}."{name}"', new=f'excluded."{name}"')
            changes.append(f'"{name}" = {value}')
        into = f"{table.name} ({_quoted(rows[0])})"
        otherwise = f"ON CONFLICT ({_quoted(keys)}) DO UPDATE SET {', '.join(changes)}"
        bulk.insert(connection, into, [tuple(map(row.__getitem__, rows[0])) for row in rows], otherwise)

    @contextmanager
    def _connect(self, engine: Engine | None = None) -> Iterator[Connection]:
        try:
            with (engine or self._engine).connect() as connection:
                yield connection
        except IntegrityError:
            raise  # a bug, which no retry would mend
        except DBAPIError as error:
            if getattr(error.orig, "sqlstate", None) == _DEADLOCK:
                raise Conflict("another process is writing the same symbols") from None
            cause = str(error.orig)
            lasting = not _SQLITE_PASSING.search(cause) if self.is_sqlite else _POSTGRES_LASTING.search(cause)
            raise (StoreRefusal if lasting else StoreError)(self._explain(cause)) from None

    def _explain(self, cause: str) -> str:
        if self._secret:
            cause = cause.replace(self._secret, "***")
        cause = re.sub(".*?connection to server at .*? failed: (FATAL: )?", "", " ".join(cause.split()))
        if "disk is full" in cause or "No space left" in cause:
            return f"the disk of the store {self.name} is full"
        if "disk I/O error" in cause:
            return f"the store {self.name} cannot be written: its disk is full or failing"
        if "read-only transaction" in cause:
            return f"the store {self.name} is read-only, as a replica is"
        if "not a database" in cause:
            return f"{self.name} is not a rangerisk store"
        return f"the store {self.name} is not available: {cause}"

    def _prepare(self, create: bool) -> None:
        with self.reading() as connection:
            if self._revision(connection, create) == tables.SCHEMA:
                return
        from rangerisk_connectors.store.upgrade import known_revisions, upgrade

        with self._connect() as connection:
            if self.is_sqlite:
                _use_wal(connection)
            connection.exec_driver_sql(
                "BEGIN IMMEDIATE" if self.is_sqlite else f"SELECT pg_advisory_xact_lock({_SCHEMA_LOCK})"
            )
            self._refuse_newer(self._revision(connection, create), known_revisions())
            upgrade(connection)
            connection.commit()

    def _refuse_newer(self, revision: str | None, known: Collection[str]) -> None:
        if revision is not None and revision not in known:
            raise InputError(
                f"the store {self.name} has schema {revision}, from a newer rangerisk; "
                f"this one knows up to {tables.SCHEMA}. Upgrade rangerisk"
            )

    def _revision(self, connection: Connection, create: bool) -> str | None:
        present = set(inspect(connection).get_table_names())
        if tables.VERSION_TABLE in present:
            return str(connection.scalar(_REVISION))
        if present if self.is_sqlite else present & set(tables.metadata.tables):
            raise InputError(
                f"{self.name} holds another program's tables: give rangerisk a database of its own"
            )
        if not create:
            raise NoStore(self.name)
        encoding = "UTF8" if self.is_sqlite else connection.scalar(text("SHOW server_encoding"))
        if encoding not in ("UTF8", "SQL_ASCII"):  # the latter keeps whatever bytes it is given
            raise InputError(
                f"{self.name} has the encoding {encoding}, which cannot hold every symbol: "
                "create the database with ENCODING 'UTF8'"
            )
        return None


def in_batches(keys: Collection[Any], most: int = _KEYS_AT_ONCE) -> Iterator[list[Any]]:
    """Keys in lists short enough for an IN clause."""
    listed = list(keys)
    return (listed[start : start + most] for start in range(0, len(listed), most))


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def _check_path(path: Path, create: bool) -> None:
    if path.is_dir():
        raise InputError(f"the store {path} is a folder: name a file, such as {path / 'rangerisk.db'}")
    if not create and not path.exists():
        raise NoStore(str(path))
    if not path.parent.is_dir():
        raise InputError(f"the store's folder {path.parent} does not exist")


def _use_wal(connection: Connection) -> None:
    # SQLite does not wait for this lock by itself, and workers may start together on a new file.
    deadline = time.monotonic() + LOCK_WAIT
    while True:
        try:
            connection.exec_driver_sql("PRAGMA journal_mode=WAL")
            return
        except DBAPIError as error:
            if "locked" not in str(error.orig) or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
