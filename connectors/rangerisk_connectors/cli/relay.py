"""`relay`."""

import logging
from typing import Annotated

from typer import Option

from rangerisk.errors import InputError, RangeRiskError
from rangerisk_connectors.cli.options import Config, Kafka
from rangerisk_connectors.cli.output import log_as_a_service
from rangerisk_connectors.cli.read_options import Feed, TickFlags
from rangerisk_connectors.cli.run import Subscribe, Unnamed, stop_on_signal

log = logging.getLogger(__name__)

_RETRY = 2.0  # seconds


def relay(
    place: Annotated[
        str,
        Option("--from", metavar="TOPIC|URL|-", help="A topic, a ws:// or wss:// URL, or standard input."),
    ],
    kafka: Kafka = None,
    topic: Annotated[str | None, Option(help="The topic to write.")] = None,
    subscribe: Subscribe = None,
    layout: Feed = None,
    symbol: Unnamed = None,
    partitions: Annotated[int, Option(min=1, help="Of the topic, if it has to be created.")] = 4,
    ticks_per_record: Annotated[int, Option(min=1, max=5000, help="At most, all of one symbol.")] = 500,
    config: Config = None,
) -> None:
    """Write any feed to a topic as plain ticks, keyed by symbol. Run one for each source."""
    stopping = stop_on_signal()
    log_as_a_service()

    from contextlib import closing

    from rangerisk_connectors.feeds.kafka.cluster import Cluster
    from rangerisk_connectors.feeds.kafka.sender import ensure_topic
    from rangerisk_connectors.feeds.live_decoder import LiveDecoder
    from rangerisk_connectors.feeds.relay.from_socket import relay_socket
    from rangerisk_connectors.feeds.relay.from_topic import TopicRelay
    from rangerisk_connectors.feeds.relay.target import Target
    from rangerisk_connectors.feeds.sockets.sources import is_socket, open_source
    from rangerisk_connectors.readers.ticks.encoding import needs_exemption
    from rangerisk_connectors.settings import load_settings

    settings = load_settings(config, kafka=kafka, topic=topic)
    options, cluster = TickFlags(feed=layout, symbol=symbol).options(settings), Cluster(settings)
    if not is_socket(place) and (place == cluster.topic or subscribe):
        raise InputError("--subscribe needs a websocket" if subscribe else "--from and --topic must differ")
    socket = open_source(place, subscribe or [], options.limits.record_bytes) if is_socket(place) else None
    source = None if socket else Cluster(settings.model_copy(update={"topic": place}))
    decoder = LiveDecoder(settings, options, socket.redact if socket else str)
    ensure_topic(cluster, partitions)
    sent, fault = 0, None
    while not stopping.is_set():
        try:
            with closing(Target(cluster, ticks_per_record, needs_exemption(options))) as target:
                try:
                    if socket:
                        relay_socket(socket, decoder, target, stopping)
                        break
                    assert source
                    TopicRelay(source, decoder, target).run(stopping)
                finally:
                    sent += target.ticks
                    if target.rejects.counts:
                        log.warning("not sent: %s", target.rejects.in_words())
        except RangeRiskError as error:
            if socket:  # what it holds may or may not have been written
                raise
            if str(error) != fault:
                log.error("%s; trying again", fault := str(error))
            stopping.wait(_RETRY)
    tally = decoder.tally
    log.info(
        "sent %s ticks to %s; skipped: %s", f"{sent:,}", cluster.topic, tally.skipped_in_words() or "none"
    )
    if place == "-" and (fault := decoder.fruitless()):
        raise InputError(fault)
