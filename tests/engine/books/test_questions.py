"""What if, stress, explain, the backtest and the report."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rangerisk
from rangerisk.times import iso_day
from support.cli import cli
from support.scene import MARKUP


@pytest.fixture
def desk(app):
    app.history("A", app.returns(1, 0))
    app.history("B", app.returns(0.5))
    app.hold(x={"A": 100, "B": -50})
    return app


def frame_of(symbol):
    return pd.DataFrame(cli("history", "export", symbol, "--json").rows).set_index("date")


def test_what_if_gives_the_book_that_the_trades_would_make_and_writes_nothing(desk):
    desk.history("C=F", desk.returns())
    desk.hold(made={"A": 130, "C=F": -20})
    stored = Path("rangerisk.db").read_bytes()
    after = desk.book("x", "--add", "A=30", "--add", "B=50", "--add", "C=F=-20")
    assert (after["components"], after["before"]) == (desk.book("made")["components"], desk.book("x"))
    assert after["change"]["var"] == after["var"] - after["before"]["var"]
    assert desk.book("x", "--add", "TYPO=1")["status"] == "incomplete"
    assert "SYMBOL=QUANTITY" in cli("portfolio", "x", "--add", "A=nan", ok=False).err
    assert Path("rangerisk.db").read_bytes() == stored


def test_other_levels_agree_with_the_symbols_own_and_keep_a_hedge(app):
    returns = app.returns() * np.exp(0.5 * np.sin(np.arange(len(app.days)) / 25))
    app.history("A", returns)
    app.history("TWIN", returns)
    app.settings("horizons = [10]\n[books.one]\nlimit = 1")
    levels = cli("refit", "A", "--json").rows[0]["levels"]
    app.hold(one={"A": 10}, flat={"A": 10, "TWIN": -10})
    for level in (own for own in levels if own["confidence"] == 0.975):
        flags = "--confidence", 0.975, "--horizon", level["horizon"]
        book = app.book("one", *flags)
        assert (book["var"], book["es"]) == pytest.approx((1000 * level["var"], 1000 * level["es"]), rel=0.06)
        assert (book["horizon"], book["utilization"]) == (level["horizon"], None)
        assert app.book("flat", *flags)["es"] < 1e-6


def test_stress_replays_dates_and_moves_a_short_history_by_its_beta(desk):
    desk.history("NEW", np.log1p(1.5 * np.expm1(desk.factor))[-300:])
    desk.hold(x={"A": 100, "B": -50, "NEW": 20}, alone={"NEW": 20})
    dates = "--start", iso_day(desk.days[100]), "--end", iso_day(desk.days[120])
    a, b = (frame_of(symbol)["close"].to_numpy() for symbol in "AB")
    moves = {"A": a[120] / a[99] - 1, "B": b[120] / b[99] - 1, "NEW": 1.5 * (a[120] / a[99] - 1)}
    alone, result = cli("stress", *dates, "--json").rows
    assert {own["symbol"]: own["move"] for own in result["positions"]} == pytest.approx(moves)
    assert result["pnl"] == pytest.approx(10_000 * moves["A"] - 5000 * moves["B"] + 2000 * moves["NEW"])
    assert (alone["pnl"], alone["positions"][0]["source"]) == (pytest.approx(2000 * moves["NEW"]), "beta")
    assert "no stored symbol has closes" in cli("stress", "x", "--scenario", "2008", ok=False).err


def test_shocks_spread_by_beta_and_the_worst_days_are_found(desk):
    desk.settings('[scenarios.Slump]\nshocks = {"*" = "-20%", B = 0.1}')
    a, b = (frame_of(symbol)["close"].pct_change().to_numpy()[1:] for symbol in "AB")
    beta = np.polyfit(a[-750:], b[-750:], 1)[0]
    assert cli("stress", "--shock", "A=-10%", "--json").rows[0]["pnl"] == pytest.approx(-1000 + 500 * beta)
    usual = {own["scenario"]: own["pnl"] for own in cli("stress", "x", "--json").rows}
    assert usual["Slump"] == pytest.approx(-2000 - 500)
    assert [usual[f"worst day {n}"] for n in range(1, 6)] == pytest.approx(np.sort(10_000 * a - 5000 * b)[:5])
    for shock, why in ("A=-10", "as a percentage"), ("TYPO=-1%", "no stored symbol"):
        assert why in cli("stress", "x", "--shock", shock, ok=False).err


def test_explain_adds_up_and_gives_each_cause_its_part(desk):
    desk.hold(x={"A": 100}, still={"A": 100, "B": -50})
    before = desk.book("x")["var"]
    variances = [cli("refit", "A", "--json").rows[0]["variance"]]
    desk.trade("1,x,A,11T15:00,50,100")
    desk.day(3, A=-0.04, B=0.01)
    variances.append(cli("refit", "A", "--json").rows[0]["variance"])
    still, found = cli("explain", "--json").rows
    for own in still, found:
        assert sum(own["parts"].values()) == pytest.approx(own["var"] - own["var_before"], abs=1e-9)
    assert (found["var_before"], found["var"], found["notes"]) == (before, desk.book("x")["var"], [])
    assert (found["parts"]["positions"], found["parts"]["prices"]) == pytest.approx(
        (0.5 * before, -0.06 * before)
    )
    growth = np.sqrt(variances[1] / variances[0]) - 1
    assert found["parts"]["volatility"] == pytest.approx(1.44 * before * growth, rel=0.03)
    assert still["parts"]["positions"] == 0


def test_a_books_backtest_counts_the_breaches_of_past_sessions_own_records(desk):
    prices = {symbol: frame_of(symbol) for symbol in "AB"}
    (result,) = cli(
        "backtest",
        "--book",
        "x",
        "--start",
        "2024-02-20",
        "--confidence",
        0.8,
        "--json",
        "--report",
        "b.html",
    ).rows
    losses, forecasts = [], []
    for day in range(-14, 0):
        held = {s: value / prices[s]["close"].iloc[day - 1] for s, value in (("A", 10_000), ("B", -5000))}
        past = {symbol: own.iloc[:day, :4] for symbol, own in prices.items()}
        forecasts.append(rangerisk.portfolio(past, held, confidence=0.8))
        losses.append(-sum(held[s] * prices[s]["close"].diff().iloc[day] for s in held))
    ratios = [loss / own.es for loss, own in zip(losses, forecasts, strict=True) if loss > own.var]
    assert (result["days"], result["breaches"], result["traffic_light"]) == (14, len(ratios), None)
    assert result["es_ratio"] == pytest.approx(np.mean(ratios), rel=0.005)
    assert "no Basel traffic light" in Path("b.html").read_text()


def test_python_gives_the_commands_figures(desk):
    prices = pd.concat({symbol: frame_of(symbol).iloc[:, :4] for symbol in "AB"}, axis=1)
    lots = pd.DataFrame(
        {"Symbol": ["A", "B", "B"], "Quantity": [2, -20, -30], "Multiplier": [50, None, None]}
    )
    assert rangerisk.portfolio(prices, lots).es == pytest.approx(desk.book("x")["es"])
    with pytest.warns(UserWarning, match="incomplete: C: it has no price"):
        rangerisk.portfolio(prices, {"A": 1, "C": 1})
    with pytest.raises(rangerisk.InputError, match="not side"):
        rangerisk.portfolio(prices, lots.assign(side="short"))


def test_the_report_has_the_mornings_facts_and_keeps_names_as_text(desk):
    with Path("named.csv").open("w") as file:
        csv.writer(file).writerows([("book", "symbol", "quantity"), (MARKUP, "A", 10), (MARKUP, MARKUP, 1)])
    cli("positions", "import", "named.csv")
    Path("events.csv").write_text("symbol,date\nB,2024-03-12\nA,2024-06-12")
    cli("events", "import", "events.csv")
    desk.day(3, A=-0.08)
    desk.bars("B", desk.bar(3, 50))
    cli("refit")
    cli("report", "--output", "morning.html")
    page = Path("morning.html").read_text()
    facts = (
        "book &lt;img",
        "its P&amp;L is -80.00",
        "looks like a split",
        "B</bdi></b>, 2024-03-12",
        "worst day 1",
        "+1,700",
    )
    assert [fact for fact in (*facts, f"{desk.book('x')['var']:,.0f}") if fact not in page] == []
    assert [text for text in ("<img", "<script", "://", "2024-06-12") if text in page] == []


def test_the_report_lists_a_book_that_has_long_been_over_its_limit(desk):
    desk.settings(f"[books.x]\nlimit = {desk.book('x')['var'] / 3}")
    for offset in 3, 4, 5:
        desk.day(offset, A=0.0, B=0.0)
    cli("report", "--output", "morning.html")
    breaches = Path("morning.html").read_text().split("Breaches and warnings")[1].split("<h2>")[0]
    assert f"<bdi>x</bdi> is at {desk.book('x')['utilization']:.0%} of its limit" in breaches
    assert "None" not in breaches
