"""The pages, in a real browser."""

from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from support.cli import cli
from support.histories import frame_of, gapped_bars
from support.programs import find_program

MARKUP = "</script><img src=x onerror=alert(1)>"
SHORT = "--window", 300, "--refit-every", 20, "--confidence", 0.95
QUIET = [f"--disable-{what}" for what in ("gpu", "quic", "background-networking", "component-update", "sync")]


@pytest.fixture(scope="module")
def browser():
    path = find_program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def report(browser):
    """Runs a command and opens its page. An error in the page, or any other request, fails the test."""
    page, troubles, path = browser.new_page(), [], Path("page.html").resolve()
    page.on("pageerror", troubles.append)
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("request", lambda request: request.url != path.as_uri() and troubles.append(request.url))

    def show(*arguments, ok=True):
        rows = cli(*arguments, *SHORT, "--report", path, "--json", ok=ok).rows
        page.goto(path.as_uri())
        page.wait_for_selector(".chart .main-svg")
        return page, rows

    frame_of(gapped_bars(60, 700)).to_csv("A.csv")
    frame_of(gapped_bars(61, 700)).assign(symbol=MARKUP).to_csv("B.csv")
    yield show
    page.close()
    assert not troubles


def test_a_backtest_marks_its_breaches_and_keeps_users_text_as_text(report):
    page, (first, _) = report("backtest", "A.csv", "B.csv", "<b>absent.csv", ok=False)
    traces = page.locator(".chart").first.locator(".scatterlayer .trace")
    marks = [trace.locator(".point").count() for trace in traces.all()]
    assert marks == [first["days"], 0, 0, first["breaches"], first["short_breaches"]]
    text = page.inner_text("body")
    assert f"Losses passed the VaR {first['breaches']} times against 20.0 expected" in text
    assert "<b>absent.csv: no such file" in text
    assert page.locator("h2").all_inner_texts() == ["A", MARKUP]
    assert page.locator("img").count() == 0
    assert page.locator(".js-plotly-plot").count() == 3
    page.locator("summary").last.click()
    page.wait_for_function("() => document.querySelectorAll('.js-plotly-plot').length == 6")


def test_a_comparison_names_the_winner(report):
    page, rows = report("compare", "A.csv", "--model", "rgarch,ewma")
    assert f"{rows[0]['label']} has the lowest qlike loss" in page.inner_text("body")
    ranked = [cell.removesuffix(" *") for cell in page.locator("td:first-child").all_inner_texts()]
    assert ranked == [row["label"] for row in rows]
    assert page.locator(".js-plotly-plot").count() == 4
