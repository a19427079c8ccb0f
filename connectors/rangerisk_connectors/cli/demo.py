"""`demo`, and `demo-feed`, which sends the same market to Kafka."""

import sys
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Option

from rangerisk_connectors.cli.books.tables import print_books
from rangerisk_connectors.cli.options import Config, Http, Json, Kafka, Redis, Topic
from rangerisk_connectors.cli.output import log_as_a_service, print_json, say
from rangerisk_connectors.cli.run import stop_on_signal
from rangerisk_connectors.cli.tables import print_alerts, print_records

_SEND_EVERY = 0.25  # seconds


def demo(
    serve: Annotated[
        bool, Option("--serve", help="Then trade on, with the dashboard up, until Ctrl-C.")
    ] = False,
    store: Annotated[str | None, Option(metavar="PATH|URL", help="Keep the results here.")] = None,
    redis: Redis = None,
    http: Http = None,
    as_json: Json = False,
) -> None:
    """The whole engine on a simulated market. It reads no settings, so it cannot touch real data."""
    import msgspec

    from rangerisk.evaluation.demo_market import SYMBOLS, DemoMarket
    from rangerisk.records import Alert
    from rangerisk_connectors.books.standing import current_standings
    from rangerisk_connectors.service.demo import (
        HISTORY_DAYS,
        LIVE_SHOCK,
        PAST_SHOCK,
        REPLAYED_DAYS,
        DemoFeed,
        play_the_past,
    )
    from rangerisk_connectors.service.runtime import Runtime
    from rangerisk_connectors.settings import flags_only
    from rangerisk_connectors.store.queries import find_states, past_alerts

    say(f"{len(SYMBOLS)} simulated symbols: {HISTORY_DAYS} daily bars, then {REPLAYED_DAYS} days of ticks")
    with (
        TemporaryDirectory() as folder,
        Runtime(flags_only(store=store or str(Path(folder, "demo.db")), redis=redis, http=http)) as runtime,
    ):
        market = DemoMarket()
        if report := play_the_past(runtime, market):
            say(", ".join(f"{report.counts[name]:,} {name}" for name in ("ticks", "closes", "fits")))
        runtime.outputs.flush()
        records = [state.record for state in find_states(runtime.database) if state.record]
        if as_json:
            print_json(records)
        else:
            alerts = past_alerts(runtime.database, since=min(record.as_of for record in records))
            print(f"\nAlerts of the last day, on which {PAST_SHOCK} had a shock:\n")
            decoded = (msgspec.json.decode(alert, type=Alert) for alert in alerts)
            print_alerts(sorted(decoded, key=lambda alert: alert.ts))
            print("\nBooks:\n")
            print_books(current_standings(runtime.database, runtime.policy))
            print("\nOne-day VaR for the next session:\n")
            print_records(records)
        if serve:
            from rangerisk_connectors.service.live import Service

            sys.stdout.flush()
            say(
                f"\nThe market now trades live. Open the dashboard: {LIVE_SHOCK} has a shock within a minute."
            )
            log_as_a_service()
            Service(runtime, DemoFeed(market)).run(stop_on_signal())


def demo_feed(
    kafka: Kafka = None,
    topic: Topic = None,
    partitions: Annotated[int, Option(min=1, help="Of the topic, if it has to be created.")] = 4,
    config: Config = None,
) -> None:
    """Send the demo's market to Kafka as it trades, until stopped."""
    stopping = stop_on_signal()

    from rangerisk.evaluation.demo_market import DemoMarket
    from rangerisk.times import DAY
    from rangerisk_connectors.feeds.kafka.cluster import Cluster
    from rangerisk_connectors.feeds.kafka.probe import Probe
    from rangerisk_connectors.feeds.kafka.sender import Sender, ensure_topic
    from rangerisk_connectors.service.demo import LiveMarket
    from rangerisk_connectors.settings import load_settings

    cluster = Cluster(load_settings(config, kafka=kafka, topic=topic))
    ensure_topic(cluster, partitions)
    with closing(Probe(cluster)) as probe:
        resuming = any(probe.ask().ends.values())
    live, reached = LiveMarket(DemoMarket()), time.time_ns() if resuming else time.time_ns() // DAY * DAY
    say(f"sending simulated ticks to {cluster.topic}; their calendar is 24/7")
    with closing(Sender(cluster, ticks_per_record=500)) as sender:
        while not stopping.wait(_SEND_EVERY):
            batch, reached = live.after(reached)
            sender.send(batch)
