"""Multipliers, hundredths, cash, what cannot be priced, prices below zero, and books of books."""

import pytest

from rangerisk.market.bars import make_bars
from support.cli import cli

COLUMNS = "book,symbol,quantity,multiplier,currency,kind\n"


def test_multipliers_and_pence_scale_the_figures_and_a_cell_beats_the_setting(app):
    app.history("A", app.returns())
    app.settings('[symbols.A]\nmultiplier = 10\ncurrency = "GBp"\n[books.cell]\ncurrency = "GBP"')
    app.snapshot(f"{COLUMNS}set,A,2,,,\ncell,A,2,50,GBP,\npence,A,2,1,GBX,\ncents,A,2,1,ZAc,")
    books = {book["book"]: book for book in cli("portfolio", "--json").rows}
    unit = books["pence"]["var"] / 2
    for name, value in {"set": 20, "cell": 10_000, "pence": 2, "cents": 2}.items():
        assert (books[name]["value"], books[name]["var"]) == pytest.approx((value, value * unit))
    assert (books["set"]["currency"], books["cents"]["currency"]) == ("GBP", "ZAR")
    assert "GBP beats the settings' GBp" in books["cell"]["reason"]
    app.trade("1,cell,A,11T15:00,1,101")
    app.day(3, A=0.02)
    assert app.book("cell", "--pnl")["pnl"] == pytest.approx(2 * 50 * 2 + 50 * 1)
    assert app.book("set", "--pnl")["pnl"] == pytest.approx(0.4)


def test_cash_has_only_its_currencys_risk(app):
    app.history("EURUSD", app.returns(), price=1.25)
    app.history("CASH", app.returns())
    books = "".join(f'[books.{name}]\ncurrency = "USD"\n' for name in ("home", "away", "pair"))
    app.settings(f'[fx]\n"EUR/USD" = "EURUSD"\n{books}')
    app.snapshot(f"{COLUMNS}home,USD,500,,,\naway,EUR,800,,,\npair,EURUSD,800,,,\nticker,CASH,1,,,")
    home, away = app.book("home"), app.book("away")
    assert (home["status"], home["value"], home["var"]) == ("ok", 500, 0)
    assert (away["value"], away["var"]) == pytest.approx((1000, app.book("pair")["var"]))
    assert app.book("ticker")["value"] == pytest.approx(100), "a stored symbol of that name is a share"
    app.day(3, EURUSD=-0.1)
    assert app.book("away", "--pnl")["pnl"] == pytest.approx(-100)
    assert [alert["book"] for alert in app.alerts("var_breach")] == ["away", "pair"]


def test_what_cannot_be_priced_is_named_and_never_taken_for_a_share(app):
    app.history("A", app.returns())
    rows = "x,A,10,,,\nx,A,5,100,,option\nbond,A,1000,,,bond\nfuture,A,1,,,future\npriced,A,1000,0.01,,bond"
    app.snapshot(COLUMNS + rows)
    book = app.book("x")
    assert (book["status"], book["value"]) == ("incomplete", pytest.approx(1000))
    assert book["reason"] == "A option: it is an option, which is not priced"
    assert "A option  " in cli("portfolio").out
    assert [app.book(name)["value"] for name in ("bond", "future", "priced")] == [
        None,
        None,
        pytest.approx(1000),
    ]


def test_prices_below_zero_give_the_true_loss_and_no_small_risk(app):
    app.history("OIL", app.returns(), price=18)
    app.hold(long={"OIL": 1000}, short={"OIL": -1000})
    days = [(17.7, 17.9, -40, -37), (-14, 13.9, -16.7, 0), (1, 11, 1, 10)]
    for offset, (prices, gain) in enumerate(zip(days, (-55_000, 37_000, 10_000), strict=True), 3):
        app.bars("OIL", make_bars([app.days[-1] + offset], *prices))
        for name, side in ("long", 1), ("short", -1):
            assert app.book(name, "--pnl")["pnl"] == pytest.approx(side * gain)
            book = app.book(name)
            assert book["status"] != "ok"
            assert prices[-1] > 0 or book["es"] > book["var"] >= 54_999
    assert (app.alerts("var_breach")[0]["book"], app.alerts("var_breach")[0]["value"]) == ("long", 58_000)


def test_a_book_of_books_nets_each_once_and_has_its_own_limit(app):
    app.history("A", app.returns())
    app.history("B", app.returns())
    nested = (
        '[books.desk]\nincludes = ["one", "two"]\n[books.firm]\nincludes = ["desk", "one"]\nlimit = 1500\n'
    )
    app.settings(nested)
    app.snapshot(f"{COLUMNS}one,A,10,50,,\none,B,100,,,\ntwo,A,-4,100,,\nsame,A,100,,,\nsame,B,100,,,")
    firm = app.book("firm")
    assert (firm["status"], firm["value"], firm["var"]) == pytest.approx(
        ("ok", 20_000, app.book("same")["var"])
    )
    app.trade("1,two,B,11T15:00,2000,100")
    assert [(a["book"], a["ts"][11:16]) for a in app.alerts("limit_breach")] == [("firm", "15:00")]
    app.day(3, A=0.01, B=0.02)
    assert app.book("firm", "--pnl")["pnl"] == pytest.approx(100 + 200 + 4000)
    cli("positions", "remove", "two")
    assert app.book("firm")["reason"].endswith("book two: it is included, and the store has no such book")
    app.settings(nested + '[books.one]\nincludes = ["firm"]')
    assert "in a circle" in cli("portfolio", ok=False).err


def test_an_included_book_keeps_its_currency(app):
    app.history("A", app.returns())
    app.history("EURUSD", app.returns(0), price=1.25)
    firm = '[books.firm]\nincludes = ["paris"]\ncurrency = "USD"\n'
    app.settings(f'[fx]\n"EUR/USD" = "EURUSD"\n[books.paris]\ncurrency = "EUR"\n{firm}')
    app.hold(paris={"A": 10})
    assert (app.book("paris")["value"], app.book("firm")["value"]) == pytest.approx((1000, 1250))


def test_a_currency_is_said_to_be_assumed_only_where_the_settings_do_not_give_it(app):
    app.history("A", app.returns())
    app.settings('[books.x]\ncurrency = "USD"')
    app.hold(x={"A": 10, "USD": 5}, y={"A": 10, "EUR": 5})
    assert (app.book("x")["reason"], app.book("y")["reason"]) == (
        None,
        "A: no currency is set, so EUR is assumed",
    )
