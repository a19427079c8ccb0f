"""Trades from a real broker, beside a running worker."""

import json
from contextlib import closing

from kafka import KafkaProducer
from support.market import daily
from support.workers import worker


def test_trades_are_booked_once_across_a_restart_and_a_bad_one_is_reported(app, kafka):
    app.load(daily("A"))
    ticks, topic = kafka.new_topic(), kafka.new_topic()

    def send(*values):
        with closing(KafkaProducer(bootstrap_servers=kafka.address)) as producer:
            for value in values:
                producer.send(topic, json.dumps(value).encode(), b"x").get(60)

    def trade(number, quantity):
        return {
            "id": number,
            "book": "x",
            "symbol": "A",
            "ts": "2024-03-04T16:00:00Z",
            "quantity": quantity,
            "price": 100,
        }

    def held(run):
        code, body = run.get("/api/v1/books/x")
        return code == 200 and json.loads(body)["components"][0]["quantity"]

    send(trade(1, 10), trade(2, "many"), [trade(3, 5), trade(1, 20)])
    with worker(kafka, ticks, app.store, "--trades-topic", topic) as run:
        run.ready()
        run.wait_for(lambda: held(run) == 25, "the first trades")
        assert run.readiness()["trades"] == "ok"
        run.kill()
    send(trade(3, 5), trade(4, -1))
    with worker(kafka, ticks, app.store, "--trades-topic", topic) as run:
        run.wait_for(lambda: held(run) == 24, "the later trades")
    (reject,) = app("rejects", "--json").rows
    assert (reject["reason"], reject["detail"]) == ("bad_trade", "the quantity 'many' is not a number")
    assert [
        alert["id"][:15] for alert in app("alerts", "--json").rows if "trades topic" in alert["message"]
    ] == ["data_quality:*:"]
