"""The webhook, against a server that accepts, refuses and hangs."""

import base64
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from rangerisk.alerts.identity import symbol_alert
from rangerisk.errors import InputError, RangeRiskError
from rangerisk_connectors.notify import webhook
from rangerisk_connectors.notify.webhook import Webhook
from rangerisk_connectors.service.outputs import Outputs
from rangerisk_connectors.settings import Settings
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.sql_store import SqlStore
from support.cli import cli
from support.receiver import Receiver
from support.results import status
from support.scene import serving
from support.servers import LOOPBACK, free_port, wait_for
from support.trial import DAYS, stream
from support.workers import http_get


@pytest.fixture
def database(empty_store):
    with Database(empty_store) as database:
        yield database


def raise_alerts(database, *numbers):
    made = [
        symbol_alert("vol_spike", "ASH", 19_800, n, ts=0, value=n, threshold=0, message="") for n in numbers
    ]
    SqlStore(database).add_alerts(made, ())


def accepted(receiver):
    return [alert["value"] for alert in receiver.accepted]


def test_alerts_from_now_on_are_posted_in_order_and_once(database, receiver):
    raise_alerts(database, 0)
    hook = Webhook(database, f"http://app:p%40ss@{receiver.address}/hook?team=risk")
    raise_alerts(database, 1, 2)
    hook.flush()
    hook.flush()
    raise_alerts(database, 3)
    Webhook(database, receiver.url).flush()  # after a restart
    assert accepted(receiver) == [1, 2, 3]
    path, headers, _ = receiver.requests[0]
    assert (path, headers["Content-Type"]) == ("/hook?team=risk", "application/json")
    assert headers["Authorization"] == "Basic " + base64.b64encode(b"app:p@ss").decode()


@pytest.mark.parametrize("code", [302, 401, 404, 429, 500])
def test_a_failure_is_retried_for_as_long_as_it_takes(database, receiver, code):
    hook = Webhook(database, f"http://app:secret@{receiver.address}/secret")
    raise_alerts(database, 1, 2, 3)
    receiver.answers += [200] + [code] * 5
    for _ in range(5):
        with pytest.raises(RangeRiskError, match=f"^the webhook at {receiver.address} answered {code}$"):
            hook.flush()
    hook.flush()
    assert (accepted(receiver), hook.dropped) == ([1, 2, 3], 0)
    login = "Basic " + base64.b64encode(b"app:secret").decode()
    assert [headers["Authorization"] for _, headers, _ in receiver.requests] == [login] * 8


def test_an_alert_that_is_refused_three_times_blocks_no_others(database, receiver):
    hook = Webhook(database, receiver.url)
    raise_alerts(database, 1, 2)
    receiver.answers += [422] * 3
    for _ in range(2):
        with pytest.raises(RangeRiskError, match="answered 422"):
            hook.flush()
    hook.flush()
    assert (accepted(receiver), hook.dropped) == ([2], 1)


def test_a_receiver_that_refuses_every_alert_shows_as_down_until_one_gets_through(database, receiver):
    receiver.answers += [400] * 3
    with Outputs(database, Settings(webhook=receiver.url)) as outputs, serving(database.name) as site:
        raise_alerts(database, 1)
        wait_for(lambda: not outputs.jobs["webhook"].error and outputs.webhook.dropped, "the refusals")
        fault = outputs.faults()["webhook"]
        assert "answered 400" in fault and "passed over" in fault
        (row,) = status(database.name)["receivers"]
        assert (row["receiver"], row["waiting"], row["dropped"], row["fault"]) == ("webhook", 0, 1, fault)
        assert fault in cli("status", "--store", database.name).out
        assert json.loads(http_get(f"{site.url}/readyz")[1])["webhook"] == fault
        assert 'rangerisk_service_up{service="webhook"} 0' in http_get(f"{site.url}/metrics")[1]
        restarted = Webhook(database, receiver.url)
        restarted.flush()
        assert restarted.fault == fault
        raise_alerts(database, 2)
        wait_for(lambda: not outputs.faults()["webhook"], "a delivery")
    assert status(database.name)["receivers"][0]["fault"] is None


def test_a_receiver_that_fails_does_not_fail_a_command(market, store, receiver, monkeypatch, tmp_path):
    monkeypatch.setenv("RANGERISK_WEBHOOK", receiver.url)
    receiver.answers += [400]
    done = cli("replay", market.write(tmp_path / "ticks.csv", 0, 0.7), "--store", store)
    assert "answered 400 (for Slack, Teams and the like, set `notify` instead)" in done.err
    cli("refit", "--store", store)
    assert receiver.accepted and status(store)["receivers"][0]["waiting"] == 0


def test_a_server_that_is_down_or_hangs_gets_the_alert_later(database, receiver, monkeypatch):
    nobody = Webhook(database, f"http://{LOOPBACK}:{free_port()}/secret")
    raise_alerts(database, 1)
    with pytest.raises(RangeRiskError, match=r"at [\d.:]+ cannot be reached: Connection refused$"):
        nobody.flush()
    receiver.answering.clear()
    with monkeypatch.context() as patch, pytest.raises(RangeRiskError, match="does not answer in time"):
        patch.setattr(webhook, "_TIMEOUT", 0.1)
        Webhook(database, receiver.url).flush()
    wait_for(lambda: receiver.hung, "the request")
    receiver.answering.set()
    Webhook(database, receiver.url).flush()
    assert accepted(receiver) == [1]


def test_https_is_verified(database, certificates, monkeypatch):
    with Receiver(certificates) as receiver:
        doubtful = Webhook(database, receiver.url)
        raise_alerts(database, 1)
        with pytest.raises(RangeRiskError, match="certificate verify failed"):
            doubtful.flush()
        monkeypatch.setenv("SSL_CERT_FILE", str(certificates.ca))
        Webhook(database, receiver.url).flush()
    assert accepted(receiver) == [1]


@pytest.mark.parametrize("empty_store", ["sqlite", "postgres"], indirect=True)
def test_workers_that_race_post_each_alert_once(database, receiver):
    hooks = [Webhook(database, receiver.url) for _ in range(4)]
    raise_alerts(database, *range(250))
    with ThreadPoolExecutor(len(hooks)) as threads:
        list(threads.map(Webhook.flush, hooks))
    assert accepted(receiver) == list(range(250))


@pytest.mark.parametrize(
    "url", ["secret", "ftp://host/secret", "http:///secret", "http://host:secret/", "http://host/a secret"]
)
def test_a_bad_url_is_refused_and_not_shown(database, url):
    with pytest.raises(InputError, match="must be an http") as refusal:
        Webhook(database, url)
    assert "secret" not in str(refusal.value)


def test_a_hanging_webhook_never_holds_up_the_ticks(trial, receiver):
    receiver.answering.clear()
    run = trial.start(RANGERISK_WEBHOOK=receiver.url)
    trial.send(0.9)
    run.wait_for(lambda: receiver.hung, "the first post")
    trial.send(DAYS)
    trial.wait_until_stored(run)
    trial.wait_until_shown(run)
    assert receiver.accepted == []
    receiver.answers += [500] * 3
    receiver.answering.set()
    run.wait_for(lambda: receiver.accepted == stream(trial.redis, "alerts"), "the alerts")
    assert run.metric("rangerisk_publish_errors_total", output="webhook") >= 4
    trial.finish(run)
