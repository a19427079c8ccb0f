"""Relays a websocket or standard input."""

import threading
import time
from functools import partial

from rangerisk_connectors.feeds.decoding import DecoderWaiting
from rangerisk_connectors.feeds.live_decoder import LiveDecoder
from rangerisk_connectors.feeds.relay.target import Target
from rangerisk_connectors.feeds.sockets.backlog import Outage
from rangerisk_connectors.feeds.sockets.feed import MESSAGES_A_POLL
from rangerisk_connectors.feeds.sockets.sources import Source, WebSocket
from rangerisk_connectors.readers.ticks.encoding import encode_records

_GATHER, _POLL = 0.05, 0.2  # seconds


def relay_socket(source: Source, decoder: LiveDecoder, target: Target, stopping: threading.Event) -> None:
    backlog, place = source.backlog, 0
    # Whatever a socket sent while no relay ran is gone. Standard input may well be the next file.
    restarted = isinstance(source, WebSocket) and any(target.reader.ends().values())
    last: int | None = None  # once told to stop, how far it had read
    with source:
        while last is None or place < last:
            if last is None and (stopping.is_set() or backlog.closed):
                last = backlog.end
            messages = backlog.read(place, MESSAGES_A_POLL, _POLL)
            if messages and restarted:
                restarted = False
                target.announce_outage("the relay was not running")
            if isinstance(messages, Outage):
                target.announce_outage(*messages)
                place += 1
                continue
            try:
                decoded = decoder.read(messages, partial(_origin, source.name, place))
            except DecoderWaiting:
                if stopping.wait(_POLL):
                    raise
                continue
            records = encode_records(decoded.batch, target.ticks_per_record, target.exempt, decoded.labels())
            target.send(((key, value, []) for key, value, _ in records), len(decoded.batch))
            target.not_sent(decoded.batch)
            place += len(messages)
            backlog.forget_before(place)
            if len(messages) < MESSAGES_A_POLL:
                time.sleep(_GATHER)  # so that a record holds more than one tick


def _origin(name: str, first: int, index: int) -> str:
    return f"{name}, message {first + index + 1}"
