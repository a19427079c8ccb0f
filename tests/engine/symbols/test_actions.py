"""Splits and dividends, recorded or not."""

import math

import pandas as pd
import pytest

from support.data import market_data
from support.market import PRICES, daily, in_order, session, tick, var99

EX, NEXT = "2024-03-04", "2024-03-05"


def shares(record):
    return [record["variance"], *(var99(record)[name] for name in ("var", "es", "var_short", "es_short"))]


def after_action(price):
    """Two days at the new price level, the first with a bad print."""
    return in_order(
        session(EX, price=price), tick(f"{EX} 12:00:10", price * 1.02), session(NEXT, price=price)
    )


@pytest.mark.parametrize(
    ("action", "price"), [("2,0", 50), ("0.1,0", 1000), ("1.5,0", 100 / 1.5), ("1,5", 95), ("2,1", 49)]
)
@pytest.mark.parametrize("when", ["before", "after"])
def test_an_action_has_no_effect_on_returns(app, other, action, price, when):
    other.load().replay(after_action(100))
    app.load()("refit")
    if when == "before":
        app.actions(f"ABC,{EX},{action}")
        floor = var99(other.records()[0])["price_floor"] * price / 100
        assert (app.latest()["close"], var99(app.latest())["price_floor"]) == pytest.approx((100, floor))
    app.replay(after_action(price))
    if when == "after":
        app.actions(f"ABC,{EX},{action}")
    else:
        assert app.alerts() == []
    assert shares(app.latest()) == pytest.approx(shares(other.latest()), rel=1e-5)
    assert (app.latest()["status"], app.rejects()) == ("ok", {"off_market": 1})
    assert [app.bars()[day]["close"] for day in ("2024-03-01", NEXT)] == pytest.approx([100, price])


@pytest.mark.parametrize("flags", [(), ("--adjusted", "splits"), ("--adjusted", "none")])
def test_a_split_that_the_vendor_applied_is_not_applied_again(app, flags):
    before = app.load(flags=flags)("refit", "--json").rows[0]
    app.actions("ABC,2023-09-01,4,0")
    assert shares(app.latest()) == shares(before)


def test_a_dividend_is_applied_only_to_history_that_lacks_it(app, other):
    as_traded = daily()
    earlier = as_traded["date"] < "2024-02-28"
    as_traded.loc[earlier, PRICES] /= 0.96
    dividend = as_traded[earlier]["close"].iloc[-1] * 0.04
    expected = shares(app.load(flags=["--adjusted", "all"])("refit", "--json").rows[0])
    other.load(as_traded)("refit")
    assert shares(other.latest()) != pytest.approx(expected, rel=1e-3)
    for store in (app, other):
        store.actions(f"ABC,2024-02-28,1,{dividend}")
        assert shares(store.latest()) == pytest.approx(expected, rel=1e-5)


def test_history_adjusted_for_a_later_split_joins_ticks_as_traded(app, other):
    halved = daily(close=50)
    app.load(halved, flags=["--adjusted", "splits", "--adjusted-through", NEXT])
    app.actions(f"ABC,{NEXT},2,0")
    app.replay(session(EX), session(NEXT, price=50))
    other.load().replay(session(EX), session(NEXT))
    assert shares(app.latest()) == pytest.approx(shares(other.latest()), rel=1e-5)
    assert app.alerts() == []


@pytest.mark.parametrize(("price", "split"), [(50.4, 2), (1.002, 100), (996, 0.1)])
def test_an_unrecorded_split_is_under_review_until_a_person_decides(app, price, split):
    app.load().replay(session(EX, price=price), session(NEXT, price=price))
    first, *later, last = app.records()
    assert {record["status"] for record in (*later, last)} == {"review"}
    assert last["params"]["alpha"] == pytest.approx(first["params"]["alpha"], abs=0.1)
    assert "actions settle" in last["reason"]
    assert sorted(alert["kind"] for alert in app.alerts()) == ["data_quality", "var_breach"]
    assert "does not explain" in app("actions", "settle", "ABC", "--split", 7, ok=False).err

    app("actions", "settle", "ABC", "--split", split)
    assert (app.latest()["status"], app.latest()["stage"]) == ("ok", "restated")
    assert app("actions", "list", "--json").rows == [
        {"symbol": "ABC", "date": EX, "split": split, "dividend": 0}
    ]


def test_a_true_crash_is_reported_as_a_breach_and_can_be_confirmed(app):
    app.load().replay(session(EX, price=48))
    assert sorted(alert["kind"] for alert in app.alerts()) == ["data_quality", "var_breach"]
    reviewed = app.latest()
    app("actions", "settle", "ABC", "--true-move")
    confirmed = app.latest()
    assert (reviewed["status"], confirmed["status"]) == ("review", "ok")
    assert confirmed["variance"] == reviewed["variance"] > 0.06 * math.log(0.48) ** 2
    assert "breached the VaR" in confirmed["reason"]
    assert app("actions", "list", "--json").rows == []


def test_a_gap_of_some_usual_moves_needs_no_review(app):
    app.load().replay(session(EX, price=94))
    assert (app.latest()["status"], [alert["kind"] for alert in app.alerts()]) == ("ok", ["var_breach"])


def test_the_halving_in_a_real_unadjusted_file_is_caught(app):
    imported = app(
        "history", "import", market_data("vendor/yfinance_unadjusted_split_xle.csv"), "--symbol", "XLE"
    )
    assert "2-for-1 split" in imported.err
    app("refit")
    assert (app.latest("XLE")["status"], len(app.alerts("data_quality"))) == ("review", 1)
    app("actions", "settle", "XLE", "--split", 2)
    assert app.latest("XLE")["status"] != "review"
    assert var99(app.latest("XLE"))["es"] < 0.1


def test_actions_are_all_or_nothing_and_repeatable(app):
    app.load(daily(), daily("DEF"))("refit")
    rows = "symbol,date,split,dividend\nDEF,2024-03-04,2,0\nABC,2024-03-04,1,250"
    assert "not below the last close" in app("actions", "import", app.file(rows), ok=False).err
    assert app("actions", "list", "--json").rows == []
    for _ in range(2):
        app.actions("DEF,2024-03-04,2,0")
    assert [record["stage"] for record in app.records("DEF")] == ["refit", "restated"]
    app.actions("DEF,2024-03-04,1,0")
    assert app.latest("DEF")["levels"] == app.records("DEF")[0]["levels"]


def test_imported_bars_keep_dates_that_the_calendar_lacks(app):
    saturday = pd.DataFrame([["ABC", "2024-03-02", 100, 101, 99, 100.5]], columns=daily().columns)
    app.load(daily(), saturday)("refit")
    assert (app.latest()["as_of"], app.latest()["session"]) == ("2024-03-02", EX)
