"""Apprise, against an HTTP receiver and a mail server on loopback."""

import email
import email.policy
import json
import re
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller
from apprise.plugins.slack import NotifySlack

from rangerisk.alerts.identity import book_alert, symbol_alert
from rangerisk.errors import InputError
from rangerisk_connectors.notify import notifier
from rangerisk_connectors.service.outputs import Outputs
from rangerisk_connectors.settings import Settings, load_settings
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.sql_store import SqlStore
from support.results import status
from support.servers import LOOPBACK, free_port

MARKUP = "<!channel> @here <at>Ann</at> [a](http://b) *c* _d_ `e` <b>\n# f"


@pytest.fixture
def database(empty_store):
    with Database(empty_store) as database:
        yield database


def outputs_to(database, *urls, **settings):
    return Outputs(database, Settings(notify=urls, **settings))


def spike(symbol):
    return symbol_alert("vol_spike", symbol, 19_800, 0, 19_800 * 86_400 * 10**9, 4, 3, f"{symbol} is wild")


def over_limit():
    return book_alert("limit_breach", "Rates", ("2024-03-18", 0), "2024-03-18T14:00:00Z", 2, 1, "is over")


def add(database, *alerts):
    SqlStore(database).add_alerts(alerts, ())


def test_one_alert_reads_as_a_sentence(database, receiver):
    outputs = outputs_to(database, f"json://{receiver.address}/hook")
    add(database, spike("BTC_USD"))
    outputs.flush()
    outputs.flush()
    (message,) = receiver.accepted
    assert message["title"] == "rangerisk: vol_spike of BTC_USD"
    assert message["message"] == "2024-03-18 00:00:00 UTC, vol_spike: BTC_USD is wild"


def test_a_burst_over_several_commits_is_one_digest_with_the_book_first(database, receiver, monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(notifier, "time", clock)
    (own,) = notifier.notifiers(database, [f"json://{receiver.address}"], Settings().notify_kinds)
    for clock.now in range(0, 10, 2):
        add(database, *(spike(f"S{clock.now}.{n}") for n in range(200)))
        own.follow()
    add(database, over_limit())
    for clock.now in (10, 12, 13, 99):
        own.follow()
        assert len(receiver.accepted) == (clock.now >= 13)
    (digest,) = receiver.accepted
    assert digest["title"] == "rangerisk: 1,001 alerts (1 limit_breach, 1,000 vol_spike)"
    lines = digest["message"].splitlines()
    assert lines[0].endswith("book Rates is over") and lines[-1].startswith("And 991 more")

    for clock.now in range(100, 118, 2):  # alerts that never pause are sent all the same
        add(database, spike(f"T{clock.now}"))
        own.follow()
    assert len(receiver.accepted) == 2


def test_a_service_that_stops_sends_what_waits(database, receiver):
    with outputs_to(database, f"json://{receiver.address}"):
        add(database, spike("A"))
    assert len(receiver.accepted) == 1


def test_each_url_has_its_kinds(database, receiver):
    urls = f"json://{receiver.address}/chat", f"json://{receiver.address}/pager?kinds=limit_breach&-desk=a"
    outputs = outputs_to(database, *urls, notify_kinds=["vol_spike"])
    for alert in (spike("A"), over_limit()):
        add(database, alert)
        outputs.flush()
    assert [(path, body["title"], body["type"]) for path, _, body in receiver.requests] == [
        ("/chat", "rangerisk: vol_spike of A", "warning"),
        ("/pager?desk=a", "rangerisk: limit_breach of book Rates", "failure"),
    ]
    assert [row["waiting"] for row in status(database.name)["receivers"]] == [0, 0]


def test_a_failing_service_is_shown_and_catches_up_alone(database, receiver, caplog):
    outputs = outputs_to(
        database, f"json://a:secret@{receiver.address}/secret", f"json://{receiver.address}/b"
    )
    add(database, spike("A"))
    receiver.answers.append(403)
    outputs.flush()
    assert outputs.faults() == {
        "books": None,
        "notify:json": "notify:json answered 403",
        "notify:json:2": None,
    }
    assert [row["waiting"] for row in status(database.name)["receivers"]] == [1, 0]
    assert "answered 403" in caplog.text and "secret" not in caplog.text + str(status(database.name))
    outputs_to(database, f"json://{receiver.address}/corrected", f"json://{receiver.address}/b").flush()
    assert [path for path, _, _ in receiver.requests] == ["/secret", "/b", "/corrected"]


def test_users_text_is_no_mention_or_markup_in_slack(database, receiver, monkeypatch):
    monkeypatch.setattr(NotifySlack, "webhook_url", receiver.url)
    outputs = outputs_to(database, "slack://T000/B000/abcdef")
    add(database, spike(MARKUP))
    outputs.flush()
    (attachment,) = receiver.accepted[0]["attachments"]
    for text in (attachment["title"], attachment["text"]):
        assert "channel" in text and not re.search(r"[<>@*`\[\]#\n]|_d_|://", text)


def test_mail(database):
    class Inbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    server = Controller(inbox := Inbox(), LOOPBACK, free_port(), server_hostname="localhost")
    outputs = outputs_to(database, f"mailto://{LOOPBACK}:{server.port}?from=risk@a.test&to=desk@a.test")
    add(database, spike(MARKUP))
    outputs.flush()
    assert "cannot be reached" in outputs.faults()["notify:mailto"]
    server.start()
    try:
        outputs.flush()
    finally:
        server.stop()
    (mail,) = inbox
    assert mail["To"] == "desk@a.test" and mail["Subject"].startswith("rangerisk: vol_spike of ‹!channel›")
    assert "‹b›" in (body := mail.get_body().get_content()) and "<b>" not in body


@pytest.mark.parametrize("url", ["secret", "nothing://secret", "slack://", "json://localhost/secret?kinds=x"])
def test_a_bad_url_is_refused_and_not_shown(database, url, capsys):
    with pytest.raises(InputError, match="notify") as refusal:
        outputs_to(database, url)
    assert "secret" not in str(refusal.value) + capsys.readouterr().err


URLS = ["mailto://localhost?to=a@b.test,c@d.test", "json://localhost"]


@pytest.mark.parametrize("text", [" ".join(URLS), ",".join(URLS), ", ".join(URLS), json.dumps(URLS)])
def test_a_variable_lists_urls(monkeypatch, text):
    monkeypatch.setenv("RANGERISK_NOTIFY", text)
    assert [url.get_secret_value() for url in load_settings().notify] == URLS
