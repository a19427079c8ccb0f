"""`run --from`, against a websocket server on loopback and through a pipe."""

import json
import os
import subprocess
import sys

import pytest

from rangerisk_connectors.feeds.sockets.secrets import redactor
from support.cli import EXECUTABLE, cli
from support.results import alerts, bars, status
from support.sockets import Exchange
from support.trial import DAYS, KEEP_OPEN, SYMBOLS, outcome
from support.workers import Process

KEY = "k3y-that-must-not-show"


def alpaca(batch):
    rows = zip(batch.symbol.tolist(), batch.ts.tolist(), batch.price.tolist(), strict=True)
    trades = [{"T": "t", "S": SYMBOLS[n], "i": ts, "p": price, "t": ts} for n, ts, price in rows]
    return [json.dumps(trades[at : at + 50]) for at in range(0, len(trades), 50)]


def test_standard_input_gives_what_replay_does_and_then_ends(market, store):
    lines = ['[{"T":"success","msg":"connected"}]', *alpaca(market.between(0, DAYS))]
    command = [EXECUTABLE, "run", "--from", "-", "--store", store]
    done = subprocess.run(command, input="\n".join(lines), capture_output=True, text=True, timeout=200)
    assert done.returncode == 0 and "read as Alpaca" in done.stderr, done.stderr
    found, expected = outcome(store), market.undisturbed(False)
    for name in ("ticks", "accepted", "rejects", "bars", "gaps"):
        assert found[name] == expected[name], name


def test_outages_restarts_and_an_unreadable_feed(market, store):
    def send(connection, process, start, end):
        for message in alpaca(market.between(start, end)):
            connection.send(message)
        ticks = len(market.between(0, end))
        process.wait_for(lambda: status(store)["ticks"] == ticks, f"{ticks} ticks")

    hello = '{"action":"auth","secret":"${FEED_KEY}"}', '{"action":"subscribe","trades":["*"]}'
    with Exchange() as exchange:
        flags = "--from", f"{exchange.url}/v2?token=t0ken-in-the-url", "--store", store
        flags += "--subscribe", hello[0], "--subscribe", hello[1]
        with Process("run", *flags, env=KEEP_OPEN | {"FEED_KEY": KEY}) as first:
            send(exchange.connection(1), first.ready(), 0, 1.5)
            exchange.connection(1).close(1011, f"bad key {KEY}")
            send(exchange.connection(2), first, 1.5, 3.5)
            assert first.terminate() == 0
            log = first.log
        with Process("run", *flags, env=KEEP_OPEN | {"FEED_KEY": KEY}) as second:
            socket = exchange.connection(3)
            send(socket, second.ready(), 3.5, 3.501)
            socket.send('{"type":"heartbeat"}')
            for _ in range(200):
                socket.send(json.dumps({"ticker_": "ASH", "px_": 1.5, "echo": f"{KEY} t0ken-in-the-url"}))
            second.fault("layout", "cannot be read")
            assert second.get("/readyz")[0] == 503
            assert second.metric("rangerisk_service_up", service="layout") == 0
            assert second.metric("rangerisk_skipped_total", reason="control") == 1
            send(socket, second, 3.501, 5.1)
            second.ready()
            assert second.terminate() == 0
            log += second.log
    assert exchange.received == [hello[0].replace("${FEED_KEY}", KEY), hello[1]] * 3
    assert [bar["partial"] for bar in bars(store, "ASH")[-5:]] == [False, True, False, True, False]
    (loud,) = [alert["message"] for alert in alerts(store) if "cannot be read" in alert["message"]]
    assert "[fields]" in loud and "px_" in loud
    shown = log + loud + cli("rejects", "--store", store, "--json").out
    assert "***" in log and KEY not in shown and "t0ken" not in shown


@pytest.mark.parametrize(
    ("url", "subscription", "secret"),
    [
        ("wss://feed.test/?token=abc123def", "{}", "abc123def"),
        ("wss://me:p%40ssword@feed.test", "{}", "p@ssword"),
        ("wss://feed.test/ws/" + "a1" * 30, "{}", "a1" * 30),
        ("wss://feed.test", '{"action":"auth","params":"polykey"}', "polykey"),
        ("wss://feed.test", '{"op":"login","args":[{"passphrase":"open sesame"}]}', "open sesame"),
    ],
)
def test_secrets_are_hidden_even_when_cut_short(url, subscription, secret):
    redact = redactor(url, [subscription, '{"action":"subscribe","trades":["AAPL"]}'])
    assert redact(f"AAPL auth {secret} and {secret[:5]}") == "AAPL auth *** and ***"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--from", "https://localhost/?key=hush"], "ws:// or wss://"),
        (["--from", "-", "--subscribe", "x"], "needs a websocket"),
        (["--from", "-", "--topic", "t"], "either"),
        (["--from", "ws://localhost/${NOT_SET_ANYWHERE}"], "NOT_SET_ANYWHERE is not set"),
        (["--from", "ws://localhost"], "rangerisk[feeds]"),
        (["--from", "-", "--feed", "nasdaq"], "binance, bybit"),
    ],
)
def test_refusals(flags, words, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "websockets", None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    refusal = cli("run", *flags, "--store", tmp_path / "risk.db", ok=False).err
    assert words in refusal and "hush" not in refusal and not os.listdir(tmp_path)
