"""A close that was worked out ahead is the close that would have been."""

import itertools
import json
import random
import shutil

import numpy as np
import pandas as pd
import pytest

from rangerisk.market.bars import unpack
from rangerisk.policy import Policy, SymbolPolicy, SymbolRule
from rangerisk.spec import ModelSpec
from rangerisk.stream.pipeline import Pipeline
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import SECOND, iso_time
from rangerisk_connectors.store import tables
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.sql_store import SqlStore
from support.faulty_world import dump
from support.market import at, daily, in_order, session, tick
from support.world import World, partition_logs

DAY = "2024-03-04"
BELL = at(f"{DAY} 16:00").value
STAMP = iso_time(BELL + 2 * SECOND)  # of the drafts, and also a symbol
PLAIN = ["CALM", "FALL", "LATE"]
SYMBOLS = [*PLAIN, "SPLIT", "PART", "INDEXED", "NEW", STAMP]


def market():
    frames = {
        symbol: session(DAY, symbol, 50 if symbol == "SPLIT" else 100, every="2min") for symbol in SYMBOLS
    }
    frames["FALL"]["price"] *= np.linspace(1, 0.95, len(frames["FALL"]))
    frames["PART"] = frames["PART"][100:]
    ticks = in_order(*frames.values())
    late = tick(f"{DAY} 15:58", 100.01, "LATE").assign(arrival=at(f"{DAY} 16:00:03"))
    ticks = pd.concat([ticks.assign(arrival=ticks["ts"]), late])
    return partition_logs(ticks, SYMBOLS, np.zeros(len(ticks), int))


@pytest.fixture
def close(app, redis_server, monkeypatch, tmp_path):
    """Runs a worker at some seconds after the bell, and on through the close and the refit."""
    app.load(*(daily(symbol) for symbol in SYMBOLS if symbol != "NEW"), daily("VIX", close=20))("refit")
    take_close, drafted, numbers = UnitOfWork.take_close, [], itertools.count()
    monkeypatch.setattr(UnitOfWork, "take_close", lambda *a: drafted.append(a[1].symbol) or take_close(*a))

    def run(seconds, model):
        indexed = SymbolRule("INDEXED", SymbolPolicy(ModelSpec(model="argarch-har"), external="VIX"))
        policy = Policy(default=SymbolPolicy(ModelSpec(model=model)), rules=(indexed,))
        drafted.clear()
        with Database(str(shutil.copy(app.store, tmp_path / f"{next(numbers)}.db"))) as database:
            world = World(database, redis_server.url, policy, SYMBOLS, market(), 0, random.Random(0))
            world.now, worker = BELL - SECOND, world.start().worker
            for second in (-1, -1, *seconds, 60, 100, 101, 102):
                world.now = BELL + second * SECOND
                worker.step()
                worker._run.drain()
            assert worker.health.counts["closes"] == len(SYMBOLS)
            assert not worker._run._pipeline.drafts
            store, journal = SqlStore(database), dump(database)[tables.journal]
            assert {state.symbol: state for state in store.read_states().states} == worker.health.states
            entries = sorted((json.loads(entry["data"]) for entry in journal), key=str)
            return sorted(drafted), (worker.health.states, store.read_bars(SYMBOLS), entries)

    return run


@pytest.mark.slow
@pytest.mark.parametrize("model", ["rgarch", "argarch-har"])
@pytest.mark.parametrize(("seconds", "usable"), [((2, 4), PLAIN), ((2,), ["CALM", "FALL"])])
def test_drafts_change_no_state_bar_record_or_alert(close, monkeypatch, model, seconds, usable):
    drafted, outcome = close(seconds, model)
    monkeypatch.setattr(Pipeline, "draft", lambda *_: None)
    assert drafted == usable
    assert close(seconds, model) == ([], outcome)
    assert unpack(outcome[1]["LATE"])["close"][-1] == 100.01
