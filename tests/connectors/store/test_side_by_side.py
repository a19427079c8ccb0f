"""Workers' commits on PostgreSQL, with one held open in the middle."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

import pytest

from rangerisk.errors import Conflict, Fenced
from rangerisk.policy import Policy
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.sql_store import SqlStore
from support.servers import wait_for


@pytest.fixture
def url(postgres):
    return postgres.new_store()


@pytest.fixture
def databases(url):
    with Database(url) as one, Database(url) as other:
        yield one, other


def checkpoint(database, name, symbol):
    """A unit of work that is ready to commit a partition and a symbol."""
    store = SqlStore(database)
    store.claim([name], name, 0)
    unit = UnitOfWork(store, Policy(), lambda: 1)
    unit.set_owner(unit.state(symbol), name)
    unit.save_partition(next(own for own in store.read_partitions() if own.name == name), 1)
    unit.count("ticks", 5)
    return unit


@contextmanager
def held_before_its_turn(unit):
    database, written, resumed = unit.store.database, Event(), Event()

    def take_turn(connection):
        written.set()
        assert resumed.wait(30)
        return Database.take_turn(database, connection)

    database.take_turn = take_turn
    with ThreadPoolExecutor() as threads:
        commit = threads.submit(unit.commit)
        assert written.wait(30)
        try:
            yield commit, threads
        finally:
            resumed.set()


def wait_until_blocked(postgres, url):
    query = "SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()"
    wait_for(lambda: postgres.execute(query, url), "a write that waits")


def test_a_worker_commits_in_the_middle_of_anothers_commit_and_a_follower_misses_neither(databases):
    slow, quick = checkpoint(databases[0], "ticks:0", "A"), checkpoint(databases[1], "ticks:1", "B")
    with held_before_its_turn(slow) as (commit, _):
        quick.commit()
        version, seen = quick.store.read_states()
        assert [state.symbol for state in seen] == ["B"]
    assert [state.symbol for state in commit.result().changed] == ["B"]
    assert [state.symbol for state in quick.store.read_states(version).states] == ["A"]


def test_of_two_that_write_one_symbol_at_once_the_second_fails(databases, postgres, url):
    first, second = checkpoint(databases[0], "ticks:0", "A"), checkpoint(databases[1], "ticks:1", "A")
    with held_before_its_turn(first) as (_, threads):
        refused = threads.submit(second.commit)
        wait_until_blocked(postgres, url)
    with pytest.raises(Conflict, match="'A'"):
        refused.result()
    assert [state.owner for state in second.store.read_states().states] == ["ticks:0"]


def test_a_claim_waits_for_a_commit_under_way_and_fences_the_next(databases, postgres, url):
    old = checkpoint(databases[0], "ticks:0", "A")
    (partition,) = old.store.read_partitions()
    with held_before_its_turn(old) as (commit, threads):
        claim = threads.submit(SqlStore(databases[1]).claim, ["ticks:0"], "new", 1)
        wait_until_blocked(postgres, url)
    assert commit.result().version < claim.result()["ticks:0"]
    old.save_partition(partition, 2)
    with pytest.raises(Fenced):
        old.commit()
