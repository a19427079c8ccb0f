import math

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from support.browsing import (
    board_symbols,
    lines_of,
    looks_stale,
    money,
    percent,
    row_of,
    sort_by,
    tile,
    visit,
)
from support.market import daily, session, var99
from support.scene import BOOKS, MACRO_LIMIT, MARKUP, ODD_NAMES, SYMBOLS, TODAY, YESTERDAY, serving, sliding


def test_the_board_has_every_symbol_and_the_most_stressed_first(page, site, app):
    visit(page, site)
    shown = board_symbols(page)
    assert (shown[0], sorted(shown)) == ("FALL", sorted(SYMBOLS))
    level = var99(app.latest("FALL"))
    cells = row_of(page, "FALL").get_by_role("cell").all_text_contents()
    assert cells[2:5] == ["95.000", "−5.00%", percent(0.05 / level["var"], 0)]
    assert cells[7:9] == [percent(level["var"]), percent(level["es"])]
    assert row_of(page, "NEW").get_by_role("cell").all_text_contents()[3:10] == ["–"] * 7
    expect(tile(page, "Beyond VaR")).to_have_text("1")


def test_the_board_is_sorted_and_searched(page, site, app):
    visit(page, site)
    by_var = [record["symbol"] for record in sorted(app("var", "--json").rows, key=lambda r: var99(r)["var"])]
    sort_by(page, "VaR 99%")
    assert board_symbols(page) == [*reversed(by_var), "NEW"]
    sort_by(page, "VaR 99%")
    assert board_symbols(page) == [*by_var, "NEW"]
    sort_by(page, "Most stressed first")
    assert board_symbols(page)[0] == "FALL"
    for words, found in {
        "al": {"CALM", "FALL", "HALT", ODD_NAMES[0]},
        "..": {".."},
        "no record": {"NEW"},
    }.items():
        page.get_by_label("Search").fill(words)
        assert set(board_symbols(page)) == found
    page.get_by_label("Search").fill("[")
    expect(page.get_by_text("No symbol matches.")).to_be_visible()


def test_the_board_updates_by_itself(page, site, app):
    visit(page, site)
    assert board_symbols(page)[0] == "FALL"
    page.get_by_label("Search").fill("l")
    app.replay(sliding(session(TODAY, "CALM", hours=("12:00", "12:15")), 0.15), flags=["--keep-open"])
    expect(page.locator(".rows .row").first).to_contain_text("CALMok115.00+15.00%")
    expect(page.locator("aside").get_by_text("CALM's volatility")).to_be_visible()
    expect(page.get_by_label("Search")).to_be_focused()
    assert "PAST" not in board_symbols(page)


def test_stale_symbols_look_stale(page, site):
    visit(page, site)
    for symbol, badge in {"HALT": "silent", "LATE": "silent", "OLD": "outdated", "CALM": "ok"}.items():
        cells = row_of(page, symbol).get_by_role("cell")
        expect(cells.nth(1)).to_have_text(badge)
        assert looks_stale(cells.nth(2)) == (badge != "ok")
    page.get_by_label("Search").fill("stale")
    assert sorted(board_symbols(page)) == ["HALT", "LATE", "OLD"]
    site.set_time(f"{TODAY} 12:30")
    expect(tile(page, "Stale")).to_have_text(str(len(SYMBOLS)))


def test_a_lunch_break_and_a_night_are_not_silence(page, app):
    hours = {"hours": ("09:30", "12:00"), "zone": "Asia/Hong_Kong"}
    app.load(daily("HSI", calendar="XHKG"), flags=["--calendar", "XHKG"]).load(daily("SPY"))
    app.replay(session(YESTERDAY, "SPY"))
    app.replay(session(TODAY, "HSI", **hours), flags=["--keep-open"])
    with serving(app.store) as site:
        site.set_time(f"{TODAY} 12:55", hours["zone"])
        visit(page, site)
        expect(row_of(page, "HSI")).to_contain_text("55 min ago")
        expect(page.locator(".rows .badge", has_text="silent")).to_have_count(0)
        site.set_time(f"{TODAY} 13:30", hours["zone"])
        expect(row_of(page, "HSI")).to_contain_text("silent")
        expect(row_of(page, "SPY")).to_contain_text("SPYok")


def test_a_page_that_loses_its_server_says_so(page, noon_store):
    with serving(noon_store) as site:
        visit(page, site)
        assert board_symbols(page) and not looks_stale(page.locator("main"))
    expect(page.get_by_role("alert")).to_contain_text(f"These figures are from {TODAY} 17:00:00 UTC")
    assert looks_stale(page.locator("main"))


def test_a_symbol_s_charts_show_its_records(page, site, app):
    visit(page, site)
    page.locator(".rows").get_by_role("link", name="FALL").click()
    record, today = app.latest("FALL"), lines_of(page, "Today against the VaR band")
    assert today["VaR, long"]["y"] == [var99(record)["price_floor"]] * 2
    assert today["VaR, short"]["y"] == [var99(record)["price_cap"]] * 2
    assert (today["Price"]["x"][-1], today["Price"]["y"][-1]) == (f"{TODAY}T16:59:30", pytest.approx(95))
    variance, live = lines_of(page, "Variance since"), page.request.get(f"{site.url}/api/v1/live/FALL").json()
    assert variance["Realized"]["y"][-1] == pytest.approx(math.sqrt(live["realized_variance"]))
    at_noon = variance["Expected"]["y"][variance["Expected"]["x"].index(f"{TODAY}T17:00:00")]
    assert at_noon == pytest.approx(math.sqrt(live["expected_variance"]), rel=0.01)

    visit(page, site, "symbol", "PAST")
    past = lines_of(page, "1 long and 0 short breaches in 1 session")
    judge = next(record for record in app.records("PAST") if record["session"] == YESTERDAY)
    assert (past["Breach"]["x"], past["Breach"]["y"]) == ([YESTERDAY], [pytest.approx(-0.06)])
    assert past["VaR, long"]["y"][-2:] == [None, -var99(judge)["var"]]

    visit(page, site, "symbol", "LATE")
    assert lines_of(page, "No open session")["Range"]["x"][-1] == YESTERDAY
    visit(page, site, "symbol", "NEW")
    expect(page.get_by_text("No forecast yet.")).to_be_visible()
    assert list(lines_of(page, "Today against the VaR band")) == ["Price"]
    visit(page, site, "symbol", "NOPE")
    expect(page.get_by_text("There is no symbol NOPE")).to_be_visible()


def test_books_show_their_risk_their_loss_and_what_they_lack(page, site, app):
    macro = app("portfolio", "Macro", "--json").rows[0]
    visit(page, site, "books")
    expect(page.locator("tbody tr")).to_have_count(len(BOOKS))
    cells = page.locator("tbody tr").first.locator("td").all_text_contents()
    assert cells[:2] == ["Macro", "over limit"]
    now = app("portfolio", "Macro", "--json", "--pnl").rows[0]["var_now"]
    assert cells[6:10] == [money(macro["var"]), money(macro["es"]), money(now), money(MACRO_LIMIT)]
    assert cells[10:13] == [percent(now / MACRO_LIMIT, 0), "−50,000", percent(5e4 / macro["var"], 0)]
    # Its other position still ticks, so its P&L bears a fresh time.
    halted = row_of(page, "Halted").locator("td")
    assert (halted.nth(1).text_content(), halted.last.text_content()) == ("silent", "30 s ago")
    assert looks_stale(halted.nth(11))

    page.get_by_role("link", name="Macro").click()
    expect(row_of(page, "FALL")).to_contain_text(money(macro["components"][0]["es"]))
    assert lines_of(page, "Daily P&L")["Closing P&L"]["x"] == [YESTERDAY]
    expect(page.get_by_text("book Macro lost 50,000 USD")).to_be_visible()
    expect(row_of(page, "FALL")).to_contain_text("−50,000")
    worst = app("stress", "Macro", "--json").rows[-5]
    expect(page.locator("tr", has_text="worst day 1")).to_contain_text(money(-worst["pnl"]))
    expect(page.locator("tr", has_text=f"VaR for {TODAY}")).to_contain_text(money(macro["var"]))
    after = app("portfolio", "Macro", "--add", "FALL=-9000", "--json").rows[0]
    for trades, answer in ("FALL=-9000", money(after["var"])), (f"{MARKUP}=1; FALL", "SYMBOL=QUANTITY"):
        page.get_by_label("Trades").fill(trades)
        page.get_by_role("button", name="Work out").click()
        expect(page.locator("section", has_text="What if")).to_contain_text(answer)
    visit(page, site, "book", "Holes")
    expect(page.locator("h1")).to_contain_text("incomplete1/2 traded")
    expect(row_of(page, "MISSING")).to_contain_text("unknown")


def test_alerts_are_listed_newest_first_and_by_kind(page, site, app):
    visit(page, site, "alerts")
    expect(page.locator("tbody tr")).to_have_count(len(app.alerts()))
    times = page.locator("tbody td:first-child").all_text_contents()
    assert times == sorted(times, reverse=True)
    page.get_by_role("link", name="limit breach").click()
    (breach,) = app.alerts("limit_breach")
    expect(page.locator("tbody .prose")).to_have_text([breach["message"]])


def test_health_shows_the_counts_and_what_needs_attention(page, site, app):
    app.replay(session(TODAY, "CALM", hours=("08:00", "08:10")), flags=["--keep-open"])
    visit(page, site, "health")
    expect(tile(page, "Ticks read")).to_have_text(f"{app.status()['ticks']:,}")
    expect(page.locator(".panel", has_text="Input not used").locator("tbody td").last).to_have_text("20")
    expect(row_of(page, "NEW")).to_contain_text("it has no bars yet")
    expect(page.locator("#pulse")).to_contain_text("no live feed")


def test_names_stay_text_and_lead_to_their_pages(page, site):
    for listing, names in {"market": ODD_NAMES, "books": ODD_NAMES[:2]}.items():
        for name in names:
            visit(page, site, listing)
            row_of(page, name).get_by_role("link").click()
            expect(page.locator("h1 bdi")).to_have_text(name)
            assert page.title() == f"{name} · rangerisk"
            assert page.locator("main img").count() == 0


def test_markup_in_an_alert_stays_text(page, site, app):
    crash = sliding(session(TODAY, ODD_NAMES[0], hours=("12:00", "12:15")), -0.1)
    app.replay(crash, flags=["--keep-open"])
    for name in ("market", "alerts"):
        visit(page, site, name)
        expect(page.locator(f".page-{name}").get_by_text(f"{ODD_NAMES[0]} traded at")).to_be_visible()
        assert page.locator("main img").count() == 0


def test_ten_thousand_symbols_are_all_there_but_only_those_in_view_are_drawn(page, app):
    numbers = np.arange(10_000)
    prices = 1 + numbers * 7919 % 10_000  # each whole number once, in no order
    ticks = pd.DataFrame({"symbol": [f"S{n}" for n in numbers], "ts": f"{TODAY}T17:00:00Z", "price": prices})
    app.replay(*(ticks.assign(ts=f"{TODAY}T16:59:5{n}Z") for n in range(4)), flags=["--keep-open"])
    by_price = ticks.sort_values("price", ascending=False)["symbol"].tolist()
    with serving(app.store) as site:
        visit(page, site)
        expect(page.locator(".count")).to_have_text("10,000 symbols")
        sort_by(page, "Price")
        shown = board_symbols(page)
        assert 20 < len(shown) < 100 and shown == by_price[: len(shown)]
        page.locator(".board").evaluate("board => board.scrollTo(0, board.scrollHeight)")
        expect(row_of(page, by_price[-1])).to_be_in_viewport()
        page.get_by_label("Search").fill("s12")
        expect(page.locator(".count")).to_have_text("111 of 10,000")
        assert board_symbols(page)[0] == "S12"
