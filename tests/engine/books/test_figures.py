"""A book's VaR and ES, against plain numpy and against what must hold for any book."""

import csv

import numpy as np
import pytest
from scipy.stats import chi2, norm

from rangerisk.books.assess import Holding, assess
from rangerisk.books.market import Market
from rangerisk.books.simulation import align, simulate
from rangerisk.books.terms import Terms
from rangerisk.market.bars import make_bars
from rangerisk.policy import Policy
from rangerisk.symbols.state import SymbolState
from rangerisk.times import iso_day
from support.cli import cli
from support.data import market_data


def test_a_normal_market_gives_the_textbook_figures():
    sigma, values = np.array([0.001, 0.002, 0.0015]), np.array([5e6, -1e6, 2e6])
    covariance = np.outer(sigma, sigma) * [[1, 0.6, 0.3], [0.6, 1, 0.5], [0.3, 0.5, 1]]
    returns = np.random.default_rng(1).multivariate_normal(np.zeros(3), covariance, 200_000).T
    risk, spread, z = simulate(values, returns), np.sqrt(values @ covariance @ values), norm.ppf(0.99)
    assert risk.var == pytest.approx(z * spread, rel=0.02)
    assert risk.es == pytest.approx(norm.pdf(z) / 0.01 * spread, rel=0.02)
    euler = values * (covariance @ values) / spread * norm.pdf(z) / 0.01
    assert risk.contributions == pytest.approx(euler, abs=0.02 * risk.es)
    assert risk.own_vars == pytest.approx(z * np.abs(values) * sigma, rel=0.02)


def test_a_book_agrees_with_a_plain_simulation_from_the_published_parameters(app):
    held = {"A": 1000, "B": -400, "C": 700}
    for symbol in held:
        app.history(symbol, app.returns())
    cli("refit")
    app.hold(mix=held)
    losses = 0
    for record in cli("var", "--json").rows:
        bars = cli("history", "export", record["symbol"], "--json").rows[-751:]
        high, low, close = (np.array([bar[name] for bar in bars]) for name in ("high", "low", "close"))
        returns, ranges = np.diff(np.log(close)), np.log(high / low)[1:] ** 2 / (4 * np.log(2))
        params, variances = record["params"], [np.mean(returns**2)]
        for proxy in ranges:
            variances.append(params["omega"] + params["alpha"] * proxy + params["beta"] * variances[-1])
        scenarios = returns * np.sqrt(record["variance"] / np.array(variances[:-1]))
        losses = losses - held[record["symbol"]] * close[-1] * np.expm1(scenarios)
    book = app.book("mix")
    assert book["value"] == pytest.approx(130_000)
    assert book["var"] == pytest.approx(np.quantile(losses, 0.99), rel=0.1)
    assert book["es"] == pytest.approx(np.sort(losses)[-8:].mean(), rel=0.1)
    parts = {component["symbol"]: component["es"] for component in book["components"]}
    assert sum(parts.values()) == pytest.approx(book["es"], rel=1e-12)
    assert parts["B"] < 0 < parts["C"] < parts["A"]


def test_a_perfect_hedge_nets_to_zero_and_a_missing_day_does_not_break_it(app):
    returns = app.returns()
    app.history("A", returns)
    app.history("TWIN", returns, price=25)
    kept = np.arange(len(returns)) % 97 != 50
    app.history("HOLES", np.diff(np.cumsum(returns)[kept], prepend=0), days=app.days[kept])
    app.hold(flat={"A": 100, "TWIN": -400}, holes={"A": 100, "HOLES": -100}, long={"A": 100})
    alone = app.book("long")["var"]
    assert alone > 100
    assert app.book("flat")["es"] < 1e-6 * alone
    assert app.book("holes")["var"] < 0.1 * alone


@pytest.mark.parametrize("model", ["rgarch", "garch", "argarch"])
def test_one_holding_agrees_with_its_symbol(app, model):
    app.history("A", app.returns())
    level = cli("refit", "--model", model, "--json").rows[0]["levels"][-1]
    app.hold(long={"A": 10}, short={"A": -10})
    assert app.book("long")["var"] == pytest.approx(1000 * level["var"], rel=0.02)
    assert app.book("short")["es"] == pytest.approx(1000 * level["es_short"], rel=0.02)


def test_weekends_of_one_market_do_not_thin_out_the_other():
    rng, week = np.random.default_rng(2), np.arange(700)
    days = [week, week[week % 7 < 5]]
    shocks = [rng.standard_normal(len(own)) for own in days]
    table = align(days, shocks, np.array([1.0, 1.0]))
    assert table[1] == pytest.approx(shocks[1])
    assert np.mean(table[0] ** 2) == pytest.approx(np.mean(shocks[0] ** 2))
    assert table[0, 5] / table[0, 4] == pytest.approx(shocks[0][5:8].sum() / shocks[0][4])


def test_a_position_with_no_price_or_little_history_is_named(app):
    app.history("A", app.returns())
    app.history("NEW", app.returns()[-60:])
    app.history("BORN", app.returns()[-3:])
    app.history("OLD", app.returns()[:-30], days=app.days[:-30])
    app.settings("[books.NONE]\nlimit = 1e6")
    app.hold(
        plain={"A": 10}, empty={"NONE": 1}, **{s: {"A": 10, s: -10} for s in ("NEW", "BORN", "OLD", "NONE")}
    )
    alone = app.book("plain")
    assert alone["status"] == "ok"
    for symbol, why in {"NEW": "60 of the 250", "BORN": "3 of the 250", "OLD": "2024-01-25"}.items():
        book = app.book(symbol)
        assert (book["status"], book["session"]) == ("incomplete", "2024-03-11")
        assert symbol in book["reason"] and why in book["reason"]
        assert book["var"] > 1.3 * alone["var"], "it is charged in full, and is no hedge"
        assert sum(part["es"] for part in book["components"]) == pytest.approx(book["es"])
    unpriced = app.book("NONE")
    assert (unpriced["status"], unpriced["utilization"]) == ("incomplete", None)
    assert [short["symbol"] for short in unpriced["incomplete"]] == ["NONE"]
    assert app.book("empty")["var"] is None
    assert {alert["book"] for alert in app.alerts("data_quality")} == {"NEW", "BORN", "OLD", "NONE"}


def test_a_retired_symbol_or_a_gap_under_review_shows_in_its_book(app):
    app.history("A", app.returns())
    app.history("B", app.returns())
    cli("refit")
    app.hold(one={"A": 10}, two={"B": 10})
    app.bars("A", make_bars([app.days[-1] + 3], 50, 50.4, 49.8, 50.1))
    cli("retire", "B")
    assert app.book("one")["status"] == "review"
    assert app.book("two")["reason"] == "B: it is retired"


def test_a_split_changes_neither_the_value_nor_the_risk(app, tmp_path):
    app.history("A", app.returns())
    app.hold(own={"A": 10})
    before = app.book("own")
    (tmp_path / "actions.csv").write_text("symbol,date,split,dividend\nA,2024-03-11,4,0\n")
    cli("actions", "import", "actions.csv")
    after = app.book("own")
    assert after["components"][0]["quantity"] == 40
    assert (after["value"], after["var"]) == pytest.approx((before["value"], before["var"]))
    app.bars("A", make_bars([app.days[-1] + 3], 25, 25.3, 24.9, 25.25))
    assert app.book("own", "--pnl")["pnl"] == pytest.approx(10)
    assert app.book("own")["value"] == pytest.approx(1010)


def test_currencies_are_converted_with_their_risk(app):
    returns = app.returns()
    app.history("EURUSD", returns, price=1.25)
    app.history("USDJPY", app.returns(0), price=150)
    app.history("WITH", returns)
    app.history("AGAINST", -returns)
    symbols = '[symbols.WITH]\nvar_budget = 5\n[symbols."[AW]*"]\ncurrency = "EUR"\n'
    books = "".join(f'[books.{b}]\ncurrency = "{b[:3]}"\n' for b in ("USD", "USD2", "JPY", "EUR", "EUR2"))
    app.settings(f'[fx]\n"EUR/USD" = "EURUSD"\n"USD/JPY" = "USDJPY"\n{symbols}{books}')
    app.hold(USD={"WITH": 10}, USD2={"AGAINST": 10}, JPY={"WITH": 10}, EUR={"WITH": 10}, EUR2={"EURUSD": 10})
    home, abroad = app.book("EUR"), app.book("USD")
    assert (home["value"], abroad["value"], app.book("JPY")["value"]) == pytest.approx((1000, 1250, 187_500))
    assert abroad["var"] == pytest.approx(2 * 1.25 * home["var"], rel=0.03)
    assert app.book("USD2")["var"] < 0.01 * home["var"]
    assert (app.book("EUR2")["value"], app.book("EUR2")["var"]) == pytest.approx((10, 0))
    app.day(3, WITH=0.01, EURUSD=-0.02)
    assert app.book("USD", "--pnl")["pnl"] == pytest.approx(1250 * (1.01 * 0.98 - 1))


@pytest.mark.parametrize(
    ("book", "why"),
    [
        ("", "mixes currencies (EUR, USD)"),
        ('currency = "CHF"', "no [fx] setting converts the currency EUR to CHF"),
    ],
)
def test_currencies_that_cannot_be_converted_are_refused(app, book, why):
    app.history("A", app.returns())
    app.history("B", app.returns())
    app.settings(f'[symbols.A]\ncurrency = "EUR"\n[symbols.B]\ncurrency = "USD"\n[books.mix]\n{book}')
    assert why in app.hold(mix={"A": 1, "B": 1}).err
    assert (app.book("mix")["status"], app.book("mix")["var"]) == ("incomplete", None)


def real_bars(symbol):
    with market_data(f"daily/{symbol}.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    days = np.array([row[0] for row in rows], "datetime64[D]").astype(int)
    return make_bars(days, *np.array([row[1:5] for row in rows], float).T)


def rolling_backtest(sessions):
    """Days, breaches and Kupiec's p for an equally weighted book of US stocks, refitted every day."""
    with market_data("daily_sources.tsv").open() as file:
        stocks = [row[0] for row in csv.reader(file, delimiter="\t") if row[1] == "us_stock"]
    bars = {symbol: real_bars(symbol) for symbol in stocks}
    states = {symbol: SymbolState(symbol) for symbol in stocks}
    market = Market(states, {symbol: own.tobytes() for symbol, own in bars.items()}, Policy())
    closes = {
        s: dict(zip(own["day"].tolist(), own["close"].tolist(), strict=True)) for s, own in bars.items()
    }
    days = sorted(set.intersection(*map(set, closes.values())))[750:][-sessions - 1 :]
    breaches, count = 0, len(days) - 1
    for before, day in zip(days, days[1:], strict=False):
        holdings = {symbol: Holding(1 / own[before]) for symbol, own in closes.items()}
        record = assess("equal", holdings, Terms(), market, day)
        assert (record.as_of, record.incomplete) == (iso_day(before), [])
        breaches += sum(1 - own[day] / own[before] for own in closes.values()) > record.var
    rate = breaches / count
    ratio = breaches * np.log(rate / 0.01) + (count - breaches) * np.log((1 - rate) / 0.99)
    return count, breaches, chi2.sf(2 * ratio, 1)


def test_a_rolling_backtest_of_real_stocks_passes_kupiec():
    days, _, p = rolling_backtest(1250)
    assert days == 1250
    assert p > 0.05


def test_a_crash_in_the_window_weighs_in_a_book_as_it_does_in_its_symbol(app):
    returns = app.returns()
    returns[-400] = -0.2
    app.history("A", returns)
    level = cli("refit", "--json").rows[0]["levels"][-1]
    app.hold(x={"A": 10})
    book = app.book("x")
    assert (book["var"], book["es"]) == pytest.approx((1000 * level["var"], 1000 * level["es"]), rel=0.01)
