"""How connections to SQLite and to PostgreSQL are made and set up."""

import sqlite3
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import ArgumentError

from rangerisk.errors import InputError, MissingExtra
from rangerisk_connectors.store.address import listed_hosts

LOCK_WAIT = 30  # seconds that a write waits for another
_FROZEN_WRITER = 20  # seconds after which PostgreSQL ends a transaction whose client has gone silent
_CONNECTION_LIFE = 60  # seconds; a process that only reads gets no error to tell it of a failover
_OLDEST_SQLITE = (3, 24)  # the first with upserts
_READ_ONLY = "25006"  # PostgreSQL's error code
# With a bounded pool, slow readers of the dashboard could leave the worker without a connection.
_ENGINE: dict[str, Any] = {"hide_parameters": True, "max_overflow": -1}


def sqlite_engine(url: URL, for_writes: bool = False) -> Engine:
    """A connection forgets its cached pages when another writes, so writes keep to one where they can."""
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise InputError(
            f"this Python has SQLite {sqlite3.sqlite_version}, and a store needs "
            f"{'.'.join(map(str, _OLDEST_SQLITE))} or later: upgrade it, or use PostgreSQL"
        )
    arguments = {"timeout": LOCK_WAIT, "isolation_level": None}
    engine = create_engine(url, connect_args=arguments, pool_use_lifo=for_writes, **_ENGINE)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        # What has gone to Redis must survive a power cut too.
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute(f"PRAGMA journal_size_limit={2**27}")
        connection.execute("PRAGMA cache_size=-16384")  # kB: a part of the close, without spilling
        if for_writes:
            connection.execute("PRAGMA temp_store=MEMORY")  # a statement copies each page that it changes
            connection.execute("PRAGMA secure_delete=FAST")  # some builds would write out each freed page

    return engine


def postgres_engine(url: URL) -> Engine:
    defaults = {
        "connect_timeout": 5,
        "tcp_user_timeout": 30_000,
        "keepalives_idle": 10,
        "application_name": "rangerisk",
        "client_encoding": "utf8",  # or a SQL_ASCII database would give its text as bytes
    }
    if len(listed_hosts(url)) > 1:
        defaults["target_session_attrs"] = "read-write"
    arguments = {name: value for name, value in defaults.items() if name not in url.query}
    try:
        engine = create_engine(
            url, connect_args=arguments, pool_pre_ping=True, pool_recycle=_CONNECTION_LIFE, **_ENGINE
        )
    except ImportError:
        raise MissingExtra("PostgreSQL", "postgres") from None
    except ArgumentError:
        raise InputError("the store's URL needs one numeric port for each host, or one for all") from None
    _limit_each_transaction(engine, str(url.query.get("options", "")))
    event.listen(engine, "connect", _prepare_nothing_behind_a_pooler)
    event.listen(engine, "handle_error", _leave_a_read_only_server)
    return engine


def _limit_each_transaction(engine: Engine, own_options: str) -> None:
    """Not each session: a pooler refuses start-up options, and lends a session to other clients."""
    limits = {"idle_in_transaction_session_timeout": _FROZEN_WRITER, "lock_timeout": LOCK_WAIT}
    statements = [f"SET LOCAL {name} = '{s}s'" for name, s in limits.items() if name not in own_options]

    def limit(connection: Connection) -> None:
        connection.exec_driver_sql("; ".join(statements))

    if statements:
        event.listen(engine, "begin", limit)


def _prepare_nothing_behind_a_pooler(connection: Any, _: object) -> None:
    """A pooler makes up the process id that it announces, and may run each transaction elsewhere."""
    if connection.execute("SELECT pg_backend_pid()").fetchone()[0] != connection.info.backend_pid:
        connection.prepare_threshold = None
    connection.rollback()


def _leave_a_read_only_server(context: ExceptionContext) -> None:
    """After a failover the old primary still answers. Dropping all connections finds the new one."""
    if getattr(context.original_exception, "sqlstate", None) == _READ_ONLY:
        context.is_disconnect = True
