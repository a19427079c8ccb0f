"""`run`."""

import signal
import threading
from typing import Annotated

from typer import Option

from rangerisk.errors import InputError
from rangerisk_connectors.cli.flag_groups import with_shared_flags
from rangerisk_connectors.cli.options import (
    Calendar,
    Config,
    Http,
    Kafka,
    ModelFlags,
    Redis,
    Store,
    Topic,
)
from rangerisk_connectors.cli.output import log_as_a_service
from rangerisk_connectors.cli.read_options import Feed, TickFlags

Unnamed = Annotated[str | None, Option("--symbol", help="The symbol of ticks that name none.")]
Subscribe = Annotated[
    list[str] | None,
    Option(
        metavar="TEXT", help="Sent on each connection to a websocket. ${NAME} is read from the environment."
    ),
]


@with_shared_flags
def run(
    kafka: Kafka = None,
    topic: Topic = None,
    trades_topic: Annotated[str | None, Option(help="The topic of the books' trades.")] = None,
    group: Annotated[str | None, Option(help="Consumer group (default: rangerisk).")] = None,
    idle_close: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Quiet time before a finished session closes (default: 30)."),
    ] = None,
    calendar: Calendar = None,
    place: Annotated[
        str | None,
        Option("--from", metavar="URL|-", help="Instead of Kafka: ws://, wss:// or standard input."),
    ] = None,
    subscribe: Subscribe = None,
    layout: Feed = None,
    symbol: Unnamed = None,
    store: Store = None,
    redis: Redis = None,
    http: Http = None,
    config: Config = None,
    *,
    choices: ModelFlags,
) -> None:
    """The live service. Start several in one group to share the partitions."""
    stopping = stop_on_signal()
    log_as_a_service()

    from rangerisk_connectors.feeds.kafka.cluster import Cluster
    from rangerisk_connectors.feeds.kafka.feed import KafkaFeed
    from rangerisk_connectors.feeds.live_decoder import LiveDecoder
    from rangerisk_connectors.feeds.sockets.feed import SocketFeed
    from rangerisk_connectors.feeds.sockets.sources import open_source
    from rangerisk_connectors.service.live import Service
    from rangerisk_connectors.service.startup import runtime_when_ready
    from rangerisk_connectors.service.trades import following_trades, open_trades_topic
    from rangerisk_connectors.settings import load_settings

    places = {"kafka": kafka, "topic": topic, "group": group, "store": store, "redis": redis, "http": http}
    places["trades_topic"] = trades_topic
    settings = load_settings(config, idle_close=idle_close, calendar=calendar, **places, **vars(choices))
    options = TickFlags(feed=layout, symbol=symbol).options(settings)
    feed: KafkaFeed | SocketFeed
    if (kafka or topic) if place else subscribe:
        raise InputError("give either --kafka and --topic, or --from with any --subscribe")
    if place:
        source = open_source(place, subscribe or [], options.limits.record_bytes)
        decoder = LiveDecoder(settings, options, source.redact, sizes=False)
        feed = SocketFeed(source, settings.group, decoder, settings.idle_close, stopping.set)
    else:
        decoder = LiveDecoder(settings, options, sizes=False)
        feed = KafkaFeed(Cluster(settings), settings.group, settings.session_timeout, decoder)
    trades = open_trades_topic(settings)
    if runtime := runtime_when_ready(settings, stopping):
        with runtime, feed, following_trades(trades, runtime):
            Service(runtime, feed, decoder).run(stopping)
    if place == "-" and (fault := decoder.fruitless()):
        raise InputError(fault)


def stop_on_signal() -> threading.Event:
    """Set by the first SIGTERM or SIGINT. A second ends the process at once, and loses nothing either."""
    stopping = threading.Event()

    def stop(number: int, _: object) -> None:
        stopping.set()
        signal.signal(number, signal.SIG_DFL)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    return stopping
