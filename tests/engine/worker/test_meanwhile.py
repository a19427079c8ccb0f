"""Work that goes on while another thread writes a commit."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rangerisk.errors import Conflict, StoreError
from rangerisk.market.bars import make_bars, unpack
from rangerisk.market.ticks import TickBatch
from rangerisk.policy import Policy
from rangerisk.stream.pipeline import Pipeline
from rangerisk.symbols.unit_of_work import ConflictAfterCommit, Meanwhile, UnitOfWork
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.sql_store import SqlStore
from support.market import at


@pytest.fixture
def database(tmp_path):
    with Database(str(tmp_path / "risk.db")) as database:
        unit = open_unit(database)
        unit.state("A"), unit.state("B")
        unit.commit()
        yield database


def open_unit(database):
    return UnitOfWork(SqlStore(database), Policy(), lambda: 1)


def commit_during(commit, work):
    """The write begins only when the work has ended, or waits for it."""
    go = threading.Event()

    class Late(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            future = super().submit(lambda: go.wait() and function(*arguments))
            result = future.result
            future.result = lambda: go.set() or result()
            return future

    def step():
        try:
            work()
        finally:
            go.set()
        return False

    with Late(1) as executor:
        return commit(meanwhile=Meanwhile(executor, step))


def test_later_changes_go_into_the_next_commit(database):
    unit = open_unit(database)
    unit.set_open_day(unit.states["A"], 1)
    commit_during(unit.commit, lambda: unit.set_open_day(unit.states["A"], 2))
    assert open_unit(database).states["A"].open_day == 1
    unit.commit()
    assert open_unit(database).states["A"].open_day == 2


def test_a_read_sees_the_bars_that_are_being_written(database):
    unit, read = open_unit(database), []
    unit.write_bars(unit.states["A"], make_bars([5], 1, 1, 1, 1).tobytes(), 1)
    commit_during(unit.commit, lambda: read.extend(unit.history([unit.states["A"]])))
    assert unpack(read[0])["day"].tolist() == [5]


@pytest.mark.parametrize("symbol", ["A", "B"])
def test_what_another_process_changed_is_never_written_over(database, symbol):
    unit, other = open_unit(database), open_unit(database)
    other.set_open_day(other.states["B"], 7)
    other.commit()
    try:
        commit_during(unit.commit, lambda: unit.set_owner(unit.states[symbol], "ticks:0"))
        unit.commit()
    except Conflict:
        assert symbol == "B"
    states = open_unit(database).states
    assert states["B"].open_day == 7
    assert states[symbol].owner == ("ticks:0" if symbol == "A" else None)


def test_a_row_that_another_partition_has_taken_is_not_worked_on_twice(database):
    pipeline = Pipeline(open_unit(database))
    before_the_open = np.array([at("2024-03-04 08:00").value])
    rows = pipeline.intake.take(
        "ticks:0", TickBatch(["A"], np.zeros(1, np.int32), before_the_open, np.ones(1))
    )
    pipeline.commit()
    other = Pipeline(open_unit(database))
    other.admit("ticks:1", [other.unit.states["A"]])
    other.commit()
    with pytest.raises(ConflictAfterCommit, match="has changed 'A'"):
        commit_during(pipeline.commit, lambda: pipeline.advance(rows))


def test_a_failure_in_the_work_leaves_no_write_under_way(database):
    def fail():
        raise StoreError("injected")

    unit = open_unit(database)
    unit.set_open_day(unit.states["A"], 1)
    with ThreadPoolExecutor(1) as executor:
        executor.submit(threading.Event().wait, 0.1)
        with pytest.raises(StoreError, match="injected"):
            unit.commit(Meanwhile(executor, fail))
        assert open_unit(database).states["A"].open_day == 1


def test_nothing_is_committed_after_a_failed_commit(database):
    unit, other = open_unit(database), open_unit(database)
    for own in (other, unit):
        own.set_open_day(own.states["A"], 1)
    other.commit()
    for cause in ("has changed 'A'", "an earlier commit has failed"):
        with pytest.raises(Conflict, match=cause):
            unit.commit()
