import json
import subprocess
from http.client import HTTPConnection
from urllib.parse import quote, urlencode

import pytest
from prometheus_client.parser import text_string_to_metric_families

from support.cli import cli
from support.market import daily, session
from support.scene import BOOKS, ODD_NAMES, SYMBOLS, TODAY, serving
from support.servers import find_program, wait_for
from support.workers import Process, http_get


def ask(site, path, method="GET", headers=None):
    connection = HTTPConnection(site.url.removeprefix("http://"), timeout=60)
    connection.request(method, path, headers=headers or {})
    response = connection.getresponse()
    body = response.read()
    connection.close()
    return response, body


def api(site, path, status=200):
    response, body = ask(site, f"/api/v1/{path}")
    assert (response.status, response.headers["Content-Type"]) == (status, "application/json"), body
    return json.loads(body)


@pytest.mark.parametrize(
    ("path", "command"),
    [("var", "var"), ("books", "portfolio"), ("pnl", "portfolio --pnl"), ("alerts", "alerts")],
)
def test_records_are_those_of_the_command_line(site, app, path, command):
    printed = app(*command.split(), "--json").rows
    assert len(printed) > 5
    assert api(site, path) == printed


def test_live_records_sessions_and_status(site, app):
    lives = {live["symbol"]: live for live in api(site, "live")}
    assert sorted(lives) == sorted(set(SYMBOLS) - {"OLD"})
    assert (lives["FALL"]["session"], lives["FALL"]["ticks"], lives["FALL"]["closed"]) == (TODAY, 300, False)
    assert lives["FALL"]["close"] == pytest.approx(95)
    assert (lives["NEW"]["var_used"], lives["LATE"]["closed"]) == (None, True)
    assert api(site, "status") == app.status()
    assert api(site, "sessions") == [api(site, "sessions/XNYS")] == app.status()["feeds"]


def test_any_name_can_be_asked_for_in_the_path_or_the_query(site):
    for name in ODD_NAMES:
        for path, key in (("var", "symbol"), ("live", "symbol"), ("books", "book"), ("pnl", "book")):
            assert api(site, f"{path}/{quote(name, safe='')}")[key] == name
            assert api(site, f"{path}?{urlencode({'name': name})}")[key] == name
    assert api(site, "var/EUR/USD")["symbol"] == "EUR/USD"


def test_alerts_are_chosen_by_name_kind_session_and_number(site):
    every = api(site, "alerts")
    for query, wanted in {
        "name=FALL&name=Macro": [a for a in every if (a["symbol"] or a["book"]) in ("FALL", "Macro")],
        "kind=vol_spike": [a for a in every if a["kind"] == "vol_spike"],
        f"start={TODAY}": [a for a in every if a["session"] >= TODAY],
        "last=2": every[-2:],
    }.items():
        assert 0 < len(wanted) < len(every)
        assert api(site, f"alerts?{query}") == wanted


def test_a_mistake_gets_a_status_and_a_sentence(site):
    for path, status, words in [
        ("var/NOPE", 404, "'NOPE'"),
        ("var/NEW", 404, "'NEW'"),
        ("books/%00%FF", 404, "no such record"),
        ("nothing", 404, "Not Found"),
        ("alerts?kind=loud", 400, "vol_spike"),
        ("alerts?start=yesterday", 400, "a date"),
        ("alerts?name=%00", 400, "NUL"),
        *(
            (f"alerts?last={last}", 400, "1 to 10000")
            for last in ("0", "-1", "x", "%C2%B2", 10_001, "9" * 5000)
        ),
    ]:
        assert words in api(site, path, status)["error"]
    for method in ("POST", "PUT", "DELETE"):
        assert ask(site, "/api/v1/var/CALM", method)[0].status == 405


def test_a_tag_holds_until_the_record_changes(site, app):
    unchanged = {"If-None-Match": ask(site, "/api/v1/live/CALM")[0].headers["ETag"]}
    response, body = ask(site, "/api/v1/live/CALM", headers=unchanged)
    assert (response.status, body) == (304, b"")
    app.replay(session(TODAY, "CALM", hours=("12:00", "12:05")), flags=["--keep-open"])
    wait_for(lambda: ask(site, "/api/v1/live/CALM", headers=unchanged)[0].status == 200, "a new tag")
    assert api(site, "live/CALM")["ticks"] == 310


def test_what_is_taken_out_of_the_store_leaves_the_api(site, app):
    assert api(site, "live/LATE") and api(site, "books/Holes")
    app("retire", "LATE")
    app("positions", "remove", "Holes")
    wait_for(lambda: ask(site, "/api/v1/books/Holes")[0].status == 404, "the book to go")
    assert api(site, "var/LATE", 404) and api(site, "live/LATE", 404)


def test_metrics_keep_any_name_and_pass_promtool(site):
    text = http_get(f"{site.url}/metrics")[1]
    subprocess.run([find_program("promtool"), "check", "metrics"], input=text.encode(), check=True)
    samples = {family.name: family.samples for family in text_string_to_metric_families(text)}
    shown = {sample.labels["symbol"]: sample.value for sample in samples["rangerisk_var"]}
    assert shown == {record["symbol"]: record["levels"][-1]["var"] for record in api(site, "var")}
    shown = {sample.labels["book"]: sample.value for sample in samples["rangerisk_book_var"]}
    assert shown == {name: api(site, f"books?{urlencode({'name': name})}")["var"] for name in BOOKS}


def test_a_store_that_is_down_is_an_error_and_not_an_old_answer(postgres, app):
    store = postgres.new_store()
    cli("history", "import", app.file(daily()), "--store", store)
    cli("refit", "--store", store)
    with serving(store) as site:
        record = api(site, "var/ABC")
        with postgres.down():
            wait_for(lambda: ask(site, "/api/v1/var/ABC")[0].status == 503, "an error")
            assert (ask(site, "/readyz")[0].status, ask(site, "/healthz")[0].status) == (503, 200)
            assert 'rangerisk_service_up{service="store"} 0' in http_get(f"{site.url}/metrics")[1]
        wait_for(lambda: ask(site, "/api/v1/var/ABC")[0].status == 200, "the store to be back")
        assert api(site, "var/ABC") == record


def test_serve_shows_a_store_and_leaves_it_as_it_was(noon_store):
    before = noon_store.read_bytes()
    with Process("serve", "--store", noon_store) as served:
        assert len(api(served.ready(), "books")) == len(BOOKS)
        assert "script-src 'self';" in ask(served, "/")[0].headers["Content-Security-Policy"]
        with Process("serve", "--store", "missing.db") as mistaken:
            assert mistaken.process.wait(60) == 1
            assert "missing.db" in mistaken.log and "Traceback" not in mistaken.log
        assert served.terminate() == 0
    assert noon_store.read_bytes() == before
