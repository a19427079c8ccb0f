"""Positions in; records, profit and loss, and alerts out."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import redis

from rangerisk_connectors.books.keeper import Keeper
from rangerisk_connectors.books.positions import replace_positions
from rangerisk_connectors.settings import load_settings
from rangerisk_connectors.store.database import Database
from support.cli import cli
from support.results import without_times


@pytest.fixture
def pair(app):
    """Two symbols that move closely together, both at 100."""
    app.history("A", app.returns(own=0.001))
    app.history("B", app.returns(own=0.001))
    cli("refit")
    return app


def replay(day, minutes, *flags, **ends):
    """Each symbol moves evenly between two prices, a tick a minute from the open."""
    lines = [
        f"{symbol},2024-03-{day}T{(810 + n) // 60}:{(810 + n) % 60:02}:00Z,{price}"
        for symbol, path in ends.items()
        for n, price in zip(minutes, np.linspace(*path, len(minutes)), strict=True)
    ]
    Path("ticks.csv").write_text("\n".join(["symbol,ts,price", *lines]))
    cli("replay", "ticks.csv", *flags)


def test_an_import_says_what_it_replaces_and_can_be_repeated(pair):
    assert "x: 2 positions (2 added)" in pair.hold(x={"A": 1, "B": 2}, y={"A": 1}).err
    first = pair.book("x")
    assert "as before" in pair.hold(x={"A": 1, "B": 2}).err
    assert pair.book("x") == first
    assert "x: 1 position (1 changed, 1 removed)" in pair.hold(x={"A": 5}).err
    assert (pair.book("x")["revision"], pair.book("x")["value"]) == (2, pytest.approx(500))
    assert pair.book("y")["revision"] == 1
    assert "y: removed" in pair.hold("--prune", x={"A": 5}).err
    assert "no book 'y'" in cli("portfolio", "y", ok=False).err


def test_a_bad_file_changes_nothing(pair):
    pair.hold(x={"A": 1})
    Path("bad.csv").write_text("book,symbol,quantity\nx,A,7\nx,B,many\n")
    assert "line 3" in cli("positions", "import", "bad.csv", ok=False).err
    assert "no book 'nope'" in cli("positions", "remove", "x", "nope", ok=False).err
    assert pair.book("x")["value"] == pytest.approx(100)


def test_a_quantity_too_large_to_value_is_named(pair):
    pair.hold(x={"A": 1e308, "B": 1})
    assert pair.book("x")["reason"] == "A: its value is out of range"


def test_redis_follows_the_book_back_in_time_and_out(pair, redis_server):
    client, flags = redis.Redis.from_url(redis_server.url), ("--redis", redis_server.url)
    pair.history("OLD", pair.returns()[:-30], days=pair.days[:-30])
    for held, session in ({"NONE": 1}, None), ({"A": 1}, "2024-03-11"), ({"OLD": 1}, "2024-01-26"):
        pair.hold(*flags, x=held)
        assert json.loads(client.get("rangerisk:book:x")) == pair.book("x")
        assert pair.book("x")["session"] == session
    client.flushall()
    cli("refit", *flags)
    assert json.loads(client.get("rangerisk:book:x")) == pair.book("x")
    cli("positions", "remove", "x", *flags)
    assert client.get("rangerisk:book:x") is None


def test_days_over_the_limit_are_one_episode(pair):
    pair.settings("[books.x]\nlimit = 1500")
    pair.hold(x={"A": 1000})
    book = pair.book("x")
    assert book["utilization"] == book["var"] / 1500 > 1
    pair.day(3, A=0.01)
    (first,) = pair.alerts("limit_breach")
    assert (first["value"], first["threshold"], first["level"]) == (book["var"], 1500, 1)
    pair.hold(x={"A": 2000})
    (worse,) = pair.alerts("limit_breach")
    assert (worse["id"], worse["level"]) == (first["id"], 2)
    pair.hold(x={"A": 10})
    pair.hold(x={"A": 1000})
    assert len(pair.alerts("limit_breach")) == 2


def test_portfolio_only_reads_and_a_command_without_the_settings_keeps_them(pair):
    pair.hold(x={"A": 1000})
    pair.settings("[books.x]\nlimit = 10")
    assert (pair.book("x")["limit"], pair.book("x")["revision"], pair.alerts("limit_breach")) == (10, 0, [])
    cli("refit")
    pair.settings("")
    pair.day(3, A=0.01)
    assert (pair.book("x")["limit"], pair.book("x")["session"]) == (10, "2024-03-12")


def test_a_daily_loss_is_judged_by_the_record_from_before_it(pair):
    pair.hold(long={"A": 100, "B": 100}, hedged={"A": 100, "B": -100})
    before = pair.book("long")
    pair.day(3, A=-0.05)
    assert pair.book("long") == before, "it waits for B"
    pair.day(3, B=-0.05)
    (alert,) = pair.alerts("var_breach")
    assert (alert["book"], alert["session"], alert["threshold"]) == ("long", "2024-03-11", before["var"])
    assert alert["value"] == pytest.approx(1000)
    assert pair.book("long")["session"] == "2024-03-12"


def test_a_symbol_that_falls_behind_is_stale_and_its_days_are_restated(pair):
    pair.hold(x={"A": 100, "B": 100})
    for offset in (3, 4, 5):
        pair.day(offset, A=0.01)
    assert (pair.book("x")["session"], pair.book("x")["status"]) == ("2024-03-14", "stale")
    for offset in (3, 4, 5):
        pair.day(offset, B=0.01)
    final = {record["session"]: record for record in cli("portfolio", "--all", "--json").rows}
    assert {record["status"] for record in final.values()} == {"ok"}
    assert [record["value"] for record in final.values()] == pytest.approx(
        [20_000 * 1.01**n for n in range(4)]
    )


def test_an_open_session_has_a_running_loss_and_one_alert(pair):
    pair.hold(x={"A": 100, "B": 100})
    var = pair.book("x")["var"]
    replay(11, range(100), "--keep-open", A=(100, 99.5), B=(100, 100.2))
    running = pair.book("x", "--pnl")
    assert (running["closed"], running["pnl"], running["var_used"]) == pytest.approx((False, -30, 30 / var))
    assert not pair.alerts("var_breach")
    replay(11, range(100, 200), "--keep-open", A=(99.5, 97), B=(100.2, 97))
    (alert,) = pair.alerts("var_breach")
    assert (alert["ts"], alert["value"]) == ("2024-03-11T16:49:00.000Z", pytest.approx(600))
    replay(11, range(200, 390), A=(97, 96.9), B=(97, 96.9))
    assert pair.alerts("var_breach") == [alert]
    assert pair.book("x", "--pnl")["pnl"] == pytest.approx(-620)
    assert "-620.00  2024-03-11 close" in cli("portfolio").out


def test_a_hedge_does_not_alert_because_one_leg_ticks_first(pair):
    pair.hold(x={"A": 100, "B": -100})
    replay(11, range(100), "--keep-open", A=(100, 98.5))
    assert pair.book("x", "--pnl")["var_used"] > 1
    assert not pair.alerts("var_breach")
    replay(11, range(100), "--keep-open", B=(100, 100))
    assert len(pair.alerts("var_breach")) == 1


def test_a_loss_that_is_gone_by_the_close_is_found_in_the_low(pair):
    pair.hold(x={"A": 100})
    Path("bar.csv").write_text("date,open,high,low,close\n2024-03-11,100,100.5,92,100.1\n")
    cli("history", "import", "bar.csv", "--symbol", "A")
    assert pair.alerts("var_breach")[0]["value"] == pytest.approx(800)


def test_records_do_not_depend_on_when_the_books_were_looked_at(pair, monkeypatch):
    pair.hold(x={"A": 100, "B": -30})
    Path("late.db").write_bytes(Path("rangerisk.db").read_bytes())
    moves = {11: (100, 101), 12: (101, 95), 13: (95, 96)}
    for day, ends in moves.items():
        replay(day, range(390), A=ends, B=ends)
    with monkeypatch.context() as patched:
        patched.setattr(Keeper, "_update", lambda *_, **__: False)
        for day, ends in moves.items():
            replay(day, range(390), "--store", "late.db", A=ends, B=ends)
    cli("refit", "--store", "late.db")

    def final(store):
        records = cli("portfolio", "--all", "--json", "--store", store).rows
        alerts = cli("alerts", "x", "--json", "--store", store).rows
        return {record["session"]: without_times(record) | {"revision": 0} for record in records}, alerts

    records, alerts = final("late.db")
    assert (records, alerts) == final("rangerisk.db")
    assert (len(records), len(alerts)) == (4, 1)


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
@pytest.mark.slow
def test_many_keepers_publish_once_even_if_their_settings_differ(app, kind, request, monkeypatch):
    store = request.getfixturevalue("postgres").new_store() if kind == "postgres" else "rangerisk.db"
    monkeypatch.setenv("RANGERISK_STORE", store)
    app.history("A", app.returns())
    policies = [load_settings(books={"x": {"limit": limit}}).policy() for limit in (1, 1, 1, 1, 1.01)]
    with Database(store) as database, ThreadPoolExecutor(4) as pool:
        keepers = [Keeper(database, policy) for policy in policies]
        replace_positions(database, policies[0], {"x": {"A": 100}})
        list(pool.map(Keeper.flush, keepers[:4]))
        assert [record["revision"] for record in cli("portfolio", "--all", "--json").rows] == [1]
        assert sum(keeper.raised.total() for keeper in keepers) == len(app.alerts("limit_breach")) == 1
        for keeper in keepers * 3:
            keeper.flush()
    assert (app.book("x")["revision"], app.book("x")["limit"]) == (2, 1.01)


def test_a_bad_fx_setting_is_refused(app):
    app.settings('[fx]\nEURUSD = "EURUSD"')
    assert "names two currencies" in cli("portfolio", ok=False).err


def test_reading_a_current_book_loads_no_model(pair):
    pair.hold(x={"A": 1})
    code = "import sys\nfrom rangerisk_connectors.cli.main import app\n"
    code += "app(['portfolio'], standalone_mode=False)\nsys.exit('numba' in sys.modules)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, "2024-03-11" in result.stdout) == (0, True), result.stderr
