"""The token and the host names."""

import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from rangerisk_connectors.settings import Settings, flags_only, secret
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.web import server
from rangerisk_connectors.web.viewer import viewer_app
from support.browsing import board_symbols
from support.servers import LOOPBACK, free_port
from support.workers import Process

TOKEN = "s3cret+token&="
ROUTES = ["/", "/metrics", "/api/v1/books", "/view/board", "/static/main.js", "/plotly.min.js", "/healthz/"]


@contextmanager
def served(store, http=f"{LOOPBACK}:0", **settings):
    own = Settings(http=http, **settings)
    with Database(str(store)) as database, server.serving(viewer_app(database, own.policy()), own) as site:
        yield site


def ask(site, path, form=None, **headers):
    with closing(HTTPConnection(site.url.removeprefix("http://"), timeout=60)) as connection:
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request("POST" if form else "GET", path, form and urlencode(form), headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response


@pytest.fixture
def locked(noon_store):
    with served(noon_store, http_token=TOKEN) as site:
        yield site


def test_every_route_but_the_probes_needs_the_token(locked):
    for path in ROUTES:
        for wrong in ("", "Bearer", f"Bearer {TOKEN}x", "Bearer é", f"Basic {TOKEN}"):
            assert ask(locked, f"{path}?{urlencode({'token': TOKEN})}", Authorization=wrong).status == 401
        assert ask(locked, path, Authorization=f"bearer {TOKEN}").status in (200, 307), path
    assert [ask(locked, path).status for path in ("/healthz", "/readyz")] == [200, 200]


def test_a_login_gives_a_cookie_that_ends_with_the_token_or_in_a_month(locked, noon_store, monkeypatch):
    for wrong in ("wrong", "é", "x" * 20_000):
        refused = ask(locked, "/", {"token": wrong})
        assert (refused.status, refused.getheader("Set-Cookie")) == (401, None)
    cookie, *marks = ask(locked, "/", {"token": TOKEN}).getheader("Set-Cookie").split("; ")
    assert {"HttpOnly", "SameSite=lax"} <= set(marks) and "Secure" not in marks and "s3cret" not in cookie
    assert "Secure" in ask(locked, "/", {"token": TOKEN}, X_Forwarded_Proto="https").getheader("Set-Cookie")
    assert ask(locked, "/metrics", Cookie=cookie).status == 200
    assert ask(locked, "/metrics", Cookie=cookie.replace("=", "=1")).status == 401
    with served(noon_store, http_token=TOKEN) as same, served(noon_store, http_token="new") as changed:
        assert [ask(site, "/metrics", Cookie=cookie).status for site in (same, changed)] == [200, 401]
    later = time.time() + 31 * 86_400
    monkeypatch.setattr(time, "time", lambda: later)
    assert ask(locked, "/metrics", Cookie=cookie).status == 401


def test_the_demo_which_reads_no_other_setting_takes_the_token(monkeypatch):
    monkeypatch.setenv("RANGERISK_HTTP_TOKEN", TOKEN)
    assert secret(flags_only("demo.db", None, None).http_token) == TOKEN


def test_host_names(noon_store):
    with served(noon_store, http_hosts=["Risk.example", "*.desk.example:443"]) as site:
        for host in ("risk.example", "RISK.example.:9470", "a.desk.example", "localhost:1", "[::1]:1"):
            assert ask(site, "/metrics", Host=host).status == 200, host
        for host in ("other.example", "risk.example.other.example", "127.0.0.1.other.example", ""):
            assert ask(site, "/metrics", Host=host).status == 400, host
        assert ask(site, "/readyz", Host="other.example").status == 200
    with served(noon_store) as site:
        assert ask(site, "/metrics", Host="other.example").status == 200


@pytest.mark.parametrize(
    ("host", "token", "warns"), [("0.0.0.0", None, True), ("0.0.0.0", TOKEN, False), (LOOPBACK, None, False)]
)
def test_an_open_address_with_no_token_gets_a_warning(monkeypatch, caplog, host, token, warns):
    class Unbound:
        def getsockname(self):
            return host, 9470

    monkeypatch.setattr(server, "_listen", lambda _: Unbound())
    server.Server(None, f"{host}:9470", token)
    assert ("set http_token" in caplog.text) == warns


@pytest.mark.slow
def test_a_worker_asks_for_it_from_the_start_and_never_logs_it(tmp_path):
    nowhere = f"{LOOPBACK}:{free_port()}"
    for store in (f"postgresql://{nowhere}/down", tmp_path / "risk.db"):
        flags = "--kafka", nowhere, "--topic", "ticks", "--store", store
        with Process("run", *flags, env={"RANGERISK_HTTP_TOKEN": TOKEN}) as run:
            run.wait_for(lambda: run.get("/healthz")[0] == 200, "the server")
            assert run.get("/metrics")[0] == 401
            assert ask(run, "/metrics", Authorization=f"Bearer {TOKEN}").status == 200
            assert "s3cret" not in run.log


def test_a_person_logs_in_and_is_asked_again_when_the_login_ends(page, locked):
    page.goto(f"{locked.url}/#/market/")
    assert page.locator("form").evaluate("form => getComputedStyle(form).display") == "grid"
    for token in ("wrong", TOKEN):
        page.get_by_label("Token").fill(token)
        page.get_by_role("button", name="Log in").click()
        if token != TOKEN:
            expect(page.get_by_role("alert")).to_have_text("That is not the token.")
    assert board_symbols(page)
    assert (page.url, page.evaluate("document.cookie")) == (f"{locked.url}/#/market/", "")
    page.context.clear_cookies()
    expect(page.get_by_label("Token")).to_be_visible()
