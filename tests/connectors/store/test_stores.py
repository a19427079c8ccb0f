"""The same behaviour on SQLite and on PostgreSQL."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from sqlalchemy import select, text

from rangerisk.alerts.var_breach import breach_alert
from rangerisk.errors import Conflict, Fenced, InputError, StoreError
from rangerisk.market.bars import make_bars, unpack
from rangerisk.policy import Policy
from rangerisk.symbols.store import Changes
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk_connectors.store import tables
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.sql_store import SqlStore
from support.cli import cli
from support.results import status
from support.trial import DAYS, outcome

on_both = pytest.mark.parametrize("empty_store", ["sqlite", "postgres"], indirect=True)
on_postgres = pytest.mark.parametrize("empty_store", ["postgres"], indirect=True)


@on_postgres
def test_a_replay_on_postgres_equals_one_on_sqlite(market, store, tmp_path):
    cli("replay", market.write(tmp_path / "ticks.csv", 0, DAYS), "--keep-open", "--store", store)
    assert outcome(store) == market.undisturbed(True)


@on_postgres
def test_text_that_postgres_cannot_hold_is_a_reject_like_any_other(empty_store, tmp_path):
    lines = [
        r'{"symbol": "A\u0000B", "ts": 1710770400, "price": 1}',
        "\0",
        '{"symbol": "É", "ts": 1710770400, "price": 1}',
    ]
    (path := tmp_path / "ticks.jsonl").write_text("\n".join(lines[::-1]))
    cli("replay", path, "--store", empty_store)
    state = status(empty_store)
    assert (state["ticks"], sum(state["rejects"].values())) == (1, 2)


@on_both
def test_workers_that_start_together_make_one_store(empty_store):
    together = threading.Barrier(4)

    def start(_):
        together.wait()
        with Database(empty_store) as database:
            return database.store_id

    with ThreadPoolExecutor(4) as threads:
        assert len(set(threads.map(start, range(4)))) == 1


@on_both
def test_an_earlier_owner_cannot_write(empty_store):
    with Database(empty_store) as database:
        store = SqlStore(database)
        store.claim(["ticks:0"], "old", 0)
        (old,) = store.read_partitions()
        store.claim(["ticks:0"], "new", 0)
        changes = Changes(partitions=[replace(old, offset=7)])
        changes.counts["ticks"] = 7
        with pytest.raises(Fenced, match="new has taken ticks:0"):
            store.commit(changes, store.read_states().version, 0, 0)
    state = status(empty_store)
    assert (state["ticks"], state["partitions"][0]["offset"]) == (0, None)


@on_both
def test_a_newer_schema_is_refused_and_left_alone(empty_store):
    with Database(empty_store) as running:
        with running.writing() as (connection, version):
            connection.execute(text(f"UPDATE {tables.VERSION_TABLE} SET version_num = '9999'"))
        with pytest.raises(InputError, match="schema 9999, from a newer rangerisk"):
            SqlStore(running).claim(["ticks:0"], "old", 0)
        for command in ("status", "refit"):
            assert "schema 9999, from a newer rangerisk" in cli(command, "--store", empty_store, ok=False).err
        assert SqlStore(running).read_states().version == version


@on_postgres
def test_another_programs_tables_are_left_alone(postgres, empty_store):
    postgres.execute("CREATE TABLE accounts (owner text)", empty_store)
    assert "holds another program's tables" in cli("demo", "--store", empty_store, ok=False).err
    assert postgres.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'", empty_store) == [
        ("accounts",)
    ]


@on_postgres
def test_on_postgres_a_writer_that_freezes_is_cut_off(empty_store):
    with Database(empty_store) as database, database.reading() as connection:
        assert connection.scalar(text("SHOW idle_in_transaction_session_timeout")) == "20s"
    impatient = f"{empty_store}?options=-c%20idle_in_transaction_session_timeout%3D500ms"
    with Database(empty_store) as other, Database(impatient) as frozen:
        with pytest.raises(StoreError), frozen.writing() as (connection, _):
            connection.execute(tables.inputs.insert().values(key="lost", progress=b""))
            SqlStore(other).claim(["ticks:0"], "other", 0)
        assert SqlStore(other).read_input("lost") is None
        assert [partition.worker for partition in SqlStore(other).read_partitions()] == ["other"]


@on_both
def test_many_slow_readers_do_not_keep_a_writer_out(empty_store):
    with Database(empty_store) as database, ExitStack() as readers:
        for _ in range(20):
            readers.enter_context(database.reading()).execute(tables.head.select())
        assert SqlStore(database).claim(["ticks:0"], "worker", 0)


@on_both
def test_bars_read_the_same_wherever_they_are_kept(empty_store):
    rng, expected, waited = np.random.default_rng(0), {"A": {}, "B": {}}, set()
    with Database(empty_store) as database:
        store = SqlStore(database)
        unit = UnitOfWork(store, Policy(), lambda: 1)
        for step in range(1, 120):
            for symbol in rng.choice(list(expected), rng.integers(1, 4)).tolist():
                state, known = unit.state(symbol), expected[symbol]
                last = max(known, default=0)
                days = [[last + 1], [last + 1], [last + 1, last + 9], [last], [max(last - 70, 0)], []]
                if days := days[rng.integers(len(days))]:
                    unit.write_bars(state, make_bars(days, *[step] * 4).tobytes(), len(days - known.keys()))
                    known.update(dict.fromkeys(days, step))
                    unit.owe_refit(state)
                else:
                    unit.refit_done(state)
                    unit.touch(state)
            unit.commit()
            with database.reading() as connection:
                waiting = set(connection.scalars(select(tables.new_bars.c.symbol)))
            assert waiting <= unit.due
            waited |= waiting
            for symbol, known in expected.items():
                first = int(rng.integers(max(known, default=0) + 1))
                bars = unpack(store.read_bars([symbol], first).get(symbol, b""))
                found = bars[bars["day"] >= first][["day", "close"]].tolist()
                assert found == sorted(pair for pair in known.items() if pair[0] >= first)
    assert waited == expected.keys()


@on_both
def test_no_alert_is_written_past_a_lost_checkpoint(empty_store):
    with Database(empty_store) as database:
        store, alert = SqlStore(database), breach_alert("A", 1, 1, 1.0, 2.0, 0.99)
        store.claim(["ticks:0"], "worker", 5)
        (held,) = store.read_partitions()
        with pytest.raises(Conflict, match="lost the last checkpoint"):
            store.add_alerts([alert], [replace(held, saved_at=6)])
        assert store.add_alerts([alert], [held]) == [alert]
