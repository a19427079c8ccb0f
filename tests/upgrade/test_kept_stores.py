"""The stores of this and earlier versions open whole, and carry on from the middle of a session."""

import json
from pathlib import Path

import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from sqlalchemy import MetaData, NullPool, create_engine, func, select

from rangerisk_connectors.store import migrations, tables
from rangerisk_connectors.store.address import parse_store
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.upgrade import known_revisions
from upgrade.kept import ENDED_AT, STOPPED_AT, STORES, answers, unpacked, work

each_schema = pytest.mark.parametrize("folder", sorted(STORES.iterdir()), ids=lambda folder: folder.name)


@pytest.fixture(params=["sqlite", "postgres"])
def store(request, folder, tmp_path):
    (path := tmp_path / "kept.db").write_bytes(unpacked(folder / "store.db.xz"))
    if request.param == "sqlite":
        return path
    url = request.getfixturevalue("postgres").new_store()
    copy_to_postgres(path, url, folder.name)
    return url


def copy_to_postgres(path, url, revision):
    """The same rows, in the tables that the migrations up to that revision make there."""
    config, schema = Config(), MetaData()
    config.set_main_option("script_location", str(Path(migrations.__file__).parent))
    source, target = (create_engine(parse_store(str(store)), poolclass=NullPool) for store in (path, url))
    with source.connect() as old, target.begin() as new:
        config.attributes["connection"] = new
        command.upgrade(config, revision)
        schema.reflect(new)
        for table in schema.sorted_tables:
            new.execute(table.delete())
            if rows := old.execute(table.select()).mappings().all():
                new.execute(table.insert(), [dict(row) for row in rows])
                if (serial := table.autoincrement_column) is not None:
                    sequence = func.pg_get_serial_sequence(table.name, serial.name)
                    new.execute(select(func.setval(sequence, func.max(serial))))


def expected(folder, when):
    return json.loads(unpacked(folder / "expected.json.xz"))[when]


def assert_holds(found, kept, tolerance=0, where=""):
    """All that was kept is there; a later version may add fields."""
    if isinstance(kept, dict):
        for name, value in kept.items():
            assert_holds(found[name], value, tolerance, f"{where}/{name}")
    elif isinstance(kept, list):
        assert len(found) == len(kept), where
        for index, value in enumerate(kept):
            assert_holds(found[index], value, tolerance, f"{where}/{index}")
    elif isinstance(kept, int | float):
        assert found == pytest.approx(kept, rel=tolerance, abs=0), where
    else:
        assert found == kept, where


def test_every_schema_has_a_kept_store():
    assert {folder.name for folder in STORES.iterdir()} == known_revisions()


@each_schema
def test_it_shows_all_that_it_did(folder, store):
    assert_holds(answers(store, folder), expected(folder, "stored"))


@each_schema
def test_a_worker_carries_on_as_if_it_had_never_stopped(folder, store, redis_server):
    def outcome(shown):
        stepped = {
            record["symbol"]: {name: record[name] for name in ("status", "close", "variance", "levels")}
            for record in shown["var --all"]
            if (record["as_of"], record["stage"]) == (ENDED_AT[:10], "close")
            and record["symbol"] != "PARTIAL"
        }
        bars = {name: rows for name, rows in shown.items() if name.startswith("history")}
        alerts = sorted(alert["id"] for alert in shown["alerts"] if alert["symbol"])
        return {"stepped": stepped, "alerts": alerts, "counts": shown["counts"], **bars}

    work(store, folder, redis_server.url, STOPPED_AT, ENDED_AT)
    shown, undisturbed = answers(store, folder), outcome(expected(folder, "ended"))
    assert len(undisturbed["stepped"]) >= 16
    assert_holds(outcome(shown), undisturbed, tolerance=1e-9)
    for record in shown["var"]:
        assert json.loads(redis_server.client.get(f"rangerisk:var:{record['symbol']}")) == record


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_the_migrations_make_the_tables_that_the_code_uses(kind, request):
    store = request.getfixturevalue("postgres").new_store() if kind == "postgres" else "new.db"
    with Database(store) as database, database.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": tables.VERSION_TABLE})
        assert compare_metadata(context, tables.metadata) == []
