"""Stores behind a pooler, on a primary that changes, and on old or oddly made databases."""

import sqlite3

import pytest
from sqlalchemy import Engine, event, text

from rangerisk.errors import InputError, StoreError
from rangerisk_connectors.store.address import parse_store
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.sql_store import SqlStore
from support.cli import cli
from support.results import status
from support.servers import LOOPBACK, PostgresServer, free_port, wait_for
from support.servers.endpoint import Endpoint
from support.servers.pgbouncer import PgBouncer
from support.trial import DAYS, outcome


def claim(database, worker):
    return SqlStore(database).claim(["ticks:0"], worker, 0)["ticks:0"]


def test_writers_find_the_new_primary_after_a_failover():
    with PostgresServer() as old, Endpoint(old) as endpoint:
        url = old.new_store()
        Database(url).close()
        with PostgresServer(replica_of=old) as new:
            place = f"{LOOPBACK}:{old.port}"
            moved = Database(url.replace(place, f"{LOOPBACK}:{endpoint.port}"))
            hosts = ",".join(f"{LOOPBACK}:{port}" for port in (free_port(), new.port, old.port))
            listed = Database(url.replace(place, hosts))
            with moved, listed:
                with moved.reading(), moved.reading(), moved.reading():  # so that the pool holds several
                    pass
                version = [claim(database, "before") for database in (moved, listed)][-1]
                replica = url.replace(place, f"{LOOPBACK}:{new.port}")
                wait_for(lambda: new.execute("SELECT version FROM head", replica) == [(version,)], "the copy")
                assert status(replica)["partitions"][0]["worker"] == "before"  # a replica can be read

                old.execute("ALTER SYSTEM SET default_transaction_read_only = on")
                old.execute("SELECT pg_reload_conf()")
                wait_for(lambda: old.execute("SHOW transaction_read_only") == [("on",)], "the demotion")
                new.execute("SELECT pg_promote()")
                endpoint.target = new
                for number, database in enumerate((moved, listed), 1):
                    with pytest.raises(StoreError, match="is read-only"):
                        claim(database, "refused")
                    assert claim(database, "after") == version + number
                assert new.execute("SELECT worker FROM partitions", replica) == [("after",)]


@pytest.mark.parametrize(
    ("hosts", "wanted"),
    [
        ("a,b", {"host": "a,b"}),
        ("a:1,b", {"host": "a,b", "port": "1,"}),
        ("[::1]:1,b:2", {"host": "::1,b", "port": "1,2"}),
    ],
)
def test_a_url_may_list_hosts(hosts, wanted):
    url = parse_store(f"postgres://risk:a,b@{hosts}/db?sslmode=require")
    assert (url.password, url.database, url.query) == ("a,b", "db", {"sslmode": "require", **wanted})


def test_with_no_host_up_the_message_has_no_password():
    hosts = f"{LOOPBACK}:{free_port()},{LOOPBACK}:{free_port()}"
    with pytest.raises(StoreError, match="is not available.*refused") as failure:
        Database(f"postgresql://risk:secret@{hosts}/db")
    assert "secret" not in str(failure.value)


def test_pgbouncer_in_transaction_mode(market, postgres, tmp_path):
    with PgBouncer(postgres) as pooler:
        store = market.seed(pooler.in_front_of(postgres.new_store()))
        cli("replay", market.write(tmp_path / "ticks.csv", 0, DAYS), "--keep-open", "--store", store)
        assert outcome(store) == market.undisturbed(True)
        with Database(store) as one, Database(store) as other:
            for _ in range(8):  # the driver would prepare a statement at its fifth use
                assert claim(one, "one") < claim(other, "other")
            with one.writing() as (connection, _):
                assert connection.scalar(text("SHOW lock_timeout")) == "30s"
        assert postgres.execute("SHOW lock_timeout", store) == [("0",)]  # for the pooler's other clients


def test_a_sql_ascii_database_holds_any_symbol(postgres, tmp_path):
    store, path = postgres.new_store("SQL_ASCII"), tmp_path / "ticks.csv"
    path.write_text("symbol,ts,price\nトヨタ,1710770400,1\n", encoding="utf-8")
    cli("replay", path, "--store", store)
    assert [row["symbol"] for row in status(store)["attention"]] == ["トヨタ"]
    assert cli("var", "トヨタ", "--store", store, ok=False).err.startswith("error: トヨタ has no record")


def test_a_database_that_cannot_hold_every_symbol_is_not_made_a_store(postgres):
    with pytest.raises(InputError, match="encoding LATIN1.*ENCODING 'UTF8'"):
        Database(postgres.new_store("LATIN1"))


def test_sqlite_is_asked_for_nothing_that_came_with_3_35(market, tmp_path, monkeypatch):
    def note(connection, cursor, statement, *_):
        statements.append(statement)

    statements = []
    monkeypatch.setattr(sqlite3.dbapi2, "sqlite_version_info", (3, 24, 0))  # which SQLAlchemy goes by
    event.listen(Engine, "before_cursor_execute", note)
    try:
        store = market.seed(tmp_path / "risk.db")
        cli("replay", market.write(tmp_path / "ticks.csv", 0, 1), "--store", store)
    finally:
        event.remove(Engine, "before_cursor_execute", note)
    assert statements and not [own for own in statements if "RETURNING" in own or "DROP COLUMN" in own]


def test_an_older_sqlite_gets_one_message(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 7, 17))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.7.17")
    with pytest.raises(InputError, match="SQLite 3.7.17, and a store needs 3.24 or later"):
        Database(str(tmp_path / "risk.db"))
