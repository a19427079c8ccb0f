"""What the migration to 0002 changes, on the kept store of 0001 with rows that it lacks put in."""

import math
import sqlite3
from contextlib import closing

import msgspec
import numpy as np
import pytest

from rangerisk.market.bars import make_bars
from support.cli import cli
from upgrade.kept import STORES, unpacked


@pytest.fixture
def old(tmp_path):
    (tmp_path / "rangerisk.db").write_bytes(unpacked(STORES / "0001" / "store.db.xz"))
    with closing(sqlite3.connect("rangerisk.db", isolation_level=None)) as connection:
        yield connection


def change(old, symbol, edit):
    state = msgspec.msgpack.decode(
        old.execute("SELECT body FROM accounts WHERE symbol = ?", [symbol]).fetchone()[0]
    )
    edit(state)
    old.execute("UPDATE accounts SET body = ? WHERE symbol = ?", [msgspec.msgpack.encode(state), symbol])


def test_a_gap_under_review_becomes_a_doubt(old):
    change(old, "garch", lambda state: state["forecast"].update(gaps=[{"day": 19780, "jump": math.log(0.5)}]))
    (doubt,) = cli("review", "garch", "--json").rows
    assert (doubt["kind"], doubt["date"]) == ("gap", "2024-02-27")
    assert "--split 2" in doubt["settle"][1]


def test_a_funds_bars_are_marked_and_no_others(old):
    close = 20 + np.arange(40) % 3 / 10
    before = np.roll(close, 1) + 0.01
    bars = make_bars(
        19712 + np.arange(40), before, np.maximum(before, close), np.minimum(before, close), close
    )
    old.execute("DELETE FROM bars WHERE symbol = 'garch'")
    old.execute("INSERT INTO bars VALUES ('garch', 308, ?)", [bars.tobytes()])
    change(old, "garch", lambda state: state.update(last_bar=bars[-1:].tobytes()))
    fund = cli("history", "export", "garch", "--json").rows
    assert [(bar["close"], bar["one_price"]) for bar in fund] == [(price, True) for price in close]
    assert not any(bar["one_price"] for bar in cli("history", "export", "rgarch", "--json").rows)
