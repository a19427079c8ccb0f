"""Trades and snapshots over time, against sums by hand. Monday's session is from 13:30 to 20:00 UTC."""

import shutil
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

from rangerisk.market.calendars import Calendar
from rangerisk.policy import CalendarRule
from rangerisk_connectors.books.rows import closing_pnls
from rangerisk_connectors.store.database import Database
from support.cli import cli


@pytest.fixture
def desk(app):
    app.history("A", app.returns())
    app.hold(x={"A": 1000})
    return app


def replay(minutes, start, end, *flags):
    prices = np.linspace(start, end, len(minutes))
    rows = (
        f"A,2024-03-11T{(810 + n) // 60}:{(810 + n) % 60:02}:00Z,{p}"
        for n, p in zip(minutes, prices, strict=True)
    )
    Path("ticks.csv").write_text("\n".join(["symbol,ts,price", *rows]))
    cli("replay", "ticks.csv", *flags)


def gains(desk, name="x"):
    pnl = desk.book(name, "--pnl")
    return pytest.approx((pnl["pnl"], pnl["hypothetical_pnl"]), abs=1e-6)


def test_a_purchase_at_midday_counts_from_its_own_price_and_time(desk):
    var = desk.book("x")["var"]
    desk.settings(f"[books.x]\nlimit = {4.8 * var}")
    replay(range(270), 100, 95, "--keep-open")
    desk.trade("1,x,A,11T18:00,4000,95")
    pnl = desk.book("x", "--pnl")
    assert gains(desk) == (-5000, -5000)
    assert (pnl["var"], pnl["var_now"]) == pytest.approx((var, 5 * 0.95 * var))
    assert (pnl["utilization"], pnl["limit_status"]) == (pytest.approx(4.75 / 4.8), "warning")
    assert [alert["ts"][11:16] for alert in desk.alerts("limit_warning")] == ["18:00"]
    assert not desk.alerts("limit_breach")
    replay(range(270, 300), 95, 97, "--keep-open")
    assert [alert["ts"][11:16] for alert in desk.alerts("limit_breach")] == ["18:29"]
    assert "over limit" in cli("portfolio").out
    replay(range(300, 390), 97, 96)
    assert gains(desk) == (0, -4000)
    assert desk.book("x")["value"] == pytest.approx(480_000)
    assert [alert["threshold"] for alert in desk.alerts("var_breach")] == [var]


def test_a_snapshot_at_midday_is_valued_from_its_time(desk):
    replay(range(270), 100, 95, "--keep-open")
    assert "give today's trades with `trades import`" in desk.hold("--dry-run", x={"A": 5000}).err
    assert "as of 2024-03-11 18:00:00Z" in desk.hold("--as-of", "2024-03-11T14:00-04:00", x={"A": 5000}).err
    replay(range(270, 390), 95, 96)
    assert gains(desk) == (0, -4000)
    desk.hold("--as-of", "2024-03-11T19:00Z", x={"A": 6000})
    assert gains(desk) == (0, -4000)
    assert "lacks a price for a change in A" in cli("portfolio").err
    desk.trade("1,x,A,11T18:00,4000,95", "2,x,A,11T18:30,1000,95.5")
    assert (gains(desk), desk.book("x", "--pnl")["left_out"]) == ((500, -4000), [])


def test_the_order_of_imports_decides_nothing(desk, monkeypatch):
    steps = (
        lambda: desk.day(3, A=-0.06),
        lambda: desk.trade("1,x,A,11T14:00,-900,99"),
        lambda: desk.hold("--as-of", "2024-03-11", x={"A": 100}),
    )
    for number, order in enumerate(permutations(steps)):
        monkeypatch.setenv("RANGERISK_STORE", shutil.copy("rangerisk.db", f"{number}.db"))
        desk.closes["A"] = 100
        for step in order:
            step()
        assert gains(desk) == (-900 - 600, -6000)
        assert desk.book("x")["value"] == pytest.approx(9400)
        assert [alert["session"] for alert in desk.alerts("var_breach")] == ["2024-03-11"]


def test_trades_count_once_and_late_or_corrected_ones_restate_their_days(desk):
    desk.day(3, A=0.01)
    desk.bars("A", desk.bar(4, 102))
    desk.trade("1,x,A,11T15:00,100,100.5", "1,y,A,12T15:00,-10,103")
    assert (gains(desk), gains(desk, "y")) == ((1100, 1100), (10, 0))
    history = cli("portfolio", "--all", "--json").rows
    assert "1 unchanged" in desk.trade("1,x,A,11T15:00,100,100.5").err
    assert cli("portfolio", "--all", "--json").rows == history
    assert "1 corrected" in desk.trade("1,x,A,12T15:00,200,101.5").err
    assert gains(desk) == (1100, 1000)
    desk.trade("1,x,A,12T15:00,0,101.5")
    assert gains(desk) == (1000, 1000)
    assert "taken to include them" in desk.trade("2,x,A,08T15:00,500,100").err
    assert desk.book("x")["components"][0]["quantity"] == 1000


def test_a_round_trip_over_the_limit_is_found_at_its_trade(desk):
    desk.settings(f"[books.x]\nlimit = {2 * desk.book('x')['var']}")
    desk.day(3, A=0.0)
    buys = [f"{n},x,A,11T{14 + n // 60}:{n % 60:02},{7 if n < 300 else -7},100" for n in range(300)]
    desk.trade(*buys, *(f"b{n},x,A,11T19:{n % 60:02},-7,100" for n in range(300)))
    # 1,602 is the first holding over 80% of the limit, and 2,001 the first over it.
    for kind, when in ("limit_warning", "15:25"), ("limit_breach", "16:22"):
        assert [alert["ts"][11:16] for alert in desk.alerts(kind)] == [when]
    assert desk.book("x")["limit_status"] == "within"


def test_a_book_that_sells_out_keeps_its_day_and_a_split_multiplies_earlier_trades(desk):
    desk.trade("1,x,A,11T15:00,-1000,101", "2,y,A,11T15:00,10,101")
    assert (desk.book("x")["status"], desk.book("x")["var"], gains(desk)) == ("ok", 0, (1000, 0))
    desk.day(3, A=0.02)
    assert gains(desk) == (1000, 2000)
    Path("actions.csv").write_text("symbol,date,split\nA,2024-03-12,2")
    cli("actions", "import", "actions.csv")
    desk.trade("3,y,A,12T15:00,5,51")
    desk.bars("A", desk.bar(4, 52))
    assert (desk.book("y")["components"][0]["quantity"], gains(desk, "y")) == (25, (25, 20))


def test_a_dry_run_says_what_would_change_and_writes_nothing(desk):
    before = Path("rangerisk.db").read_bytes()
    said = desk.hold("--dry-run", x={"B": 5}).err
    assert "A: 1,000 -> 0" in said and "most of the book vanishes" in said
    assert Path("rangerisk.db").read_bytes() == before
    assert "1 added" in desk.hold("--dry-run", "--store", "none.db", x={"B": 5}).err
    assert not Path("none.db").exists()


def test_a_trades_own_size_or_currency_never_changes_what_is_held(app):
    for symbol in "FUT", "PENCE", "A", "B":
        app.history(symbol, app.returns())
    app.settings('[symbols.FUT]\nmultiplier = 50\n[symbols.PENCE]\ncurrency = "GBp"')
    app.snapshot("book,symbol,quantity,kind\nf,FUT,2,\np,PENCE,1000,\na,A,10,\nb,B,10,share")
    rows = "f,FUT,1,101,5,,", "p,PENCE,500,1.01,,GBP,", "a,A,1,100,50,,", "b,B,1000,100,,,bond"
    lines = (f"1,2024-03-11T15:00Z,{row}" for row in rows)
    header = "id,ts,book,symbol,quantity,price,multiplier,currency,kind"
    Path("trades.csv").write_text("\n".join([header, *lines]))
    cli("trades", "import", "trades.csv")
    app.day(3, FUT=0.02, PENCE=0.02)
    assert (app.book("f")["value"], app.book("p")["value"]) == pytest.approx((105 * 102, 1500 * 1.02))
    assert (gains(app, "f"), gains(app, "p")) == ((205, 200), (25, 20))
    for book, why in ("a", "a trade gives it a multiplier"), ("b", "both bond and share"):
        assert app.book(book)["status"] == "incomplete" and why in app.book(book)["reason"]


def test_a_corrected_close_or_a_late_split_restates_its_sessions(desk):
    desk.day(3, A=0.01)
    desk.bars("A", desk.bar(3, 100.5))
    assert gains(desk) == (500, 500)
    desk.bars("A", desk.bar(4, 51))
    desk.bars("A", desk.bar(5, 52))
    assert gains(desk) == (1000, 1000)
    Path("actions.csv").write_text("symbol,date,split\nA,2024-03-12,2")
    cli("actions", "import", "actions.csv")
    assert gains(desk) == (2000, 2000)
    assert cli("explain", "x", "--json").rows[0]["parts"]["positions"] == 0
    with Database("rangerisk.db") as database, database.reading() as connection:
        assert [own.pnl for own in closing_pnls(connection, "x", 9)] == pytest.approx([500, 1500, 2000])


@pytest.mark.parametrize("remedy", ["split", "import"])
def test_a_history_adjusted_since_the_snapshot_puts_the_quantity_in_doubt(app, remedy):
    app.history("A", returns := app.returns())
    app.hold(x={"A": 1000})
    app.history("A", returns, price=25)
    app.day(3, A=0.0)
    assert app.book("x")["status"] == "review" and "from 100 to 25" in app.book("x")["reason"]
    if remedy == "split":
        Path("actions.csv").write_text("symbol,date,split\nA,2024-03-11,4")
        cli("actions", "import", "actions.csv")
    else:
        app.hold(x={"A": 4000})
    assert (app.book("x")["status"], app.book("x")["value"]) == ("ok", pytest.approx(100_000))


def test_a_dated_snapshot_is_held_from_the_next_day_in_every_market(app):
    tokyo = [own.day for own in Calendar("XTKS", CalendarRule()).sessions_between(19_000, 19_790)]
    app.history("T", app.returns()[: len(tokyo)], "--calendar", "XTKS", days=np.array(tokyo))
    app.hold("--as-of", "2024-03-07", x={"T": 10, "A": 10})
    app.history("A", app.returns())
    app.hold("--as-of", "2024-03-07", y={"T": 10, "A": 10})
    for book in "xy":
        sessions = {record["session"] for record in cli("portfolio", book, "--all", "--json").rows}
        assert sessions == {"2024-03-08", "2024-03-11"}
    app.hold("--as-of", "2024-03-07", z={"T": 10})
    app.trade("1,z,A,11T15:00,1,100")
    assert "2024-03-07" not in cli("portfolio", "z", "--all").out


def test_a_slip_in_the_year_is_pointed_out(desk):
    assert "long after the last stored close" in desk.hold("--as-of", "2042-03-08", y={"A": 1}).err
    assert "as 7 is on 2042-03-11" in desk.trade("7,x,A,2042-03-11T15:00Z,1,100").err
