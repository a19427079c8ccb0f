"""Books the trades on their topic. They commit with its offsets, so any number of workers may follow it."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext

import msgspec
from sqlalchemy import Connection, select

from rangerisk.alerts.lost_trades import lost_trades
from rangerisk.books.holdings import Trade
from rangerisk.errors import InputError
from rangerisk.market.ticks import Reject
from rangerisk_connectors.background import Background
from rangerisk_connectors.books.trades import book_trades
from rangerisk_connectors.feeds.kafka.cluster import Cluster
from rangerisk_connectors.feeds.kafka.trades import Fetched, TradesTopic
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.positions.trades import BAD_TRADE, trades_in_message
from rangerisk_connectors.service.runtime import Runtime
from rangerisk_connectors.settings import Settings
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.journal import add_counts, append_alerts, keep_rejects
from rangerisk_connectors.store.tables import inputs

log = logging.getLogger(__name__)

_KEPT_BYTES = 1000  # of a refused message


class Place(msgspec.Struct):
    topic_id: str | None = None
    offsets: dict[int, int] = {}  # by partition, the next to book


def open_trades_topic(settings: Settings) -> TradesTopic | None:
    if not settings.trades_topic:
        return None
    if not settings.kafka:
        raise InputError("trades_topic needs the brokers: set `kafka`")
    if settings.trades_topic == settings.topic:
        raise InputError("trades need a topic of their own, not that of the ticks")
    return TradesTopic(Cluster(settings.model_copy(update={"topic": settings.trades_topic})))


@contextmanager
def following_trades(topic: TradesTopic | None, runtime: Runtime) -> Iterator[None]:
    """Around the service, which runs the job with its outputs and shows its health beside theirs."""
    if topic:
        follower = TradesFollower(topic, runtime.database, runtime.settings, runtime.outputs.wake)
        runtime.outputs.jobs["trades"] = Background("trades", follower.follow, period=0)
    with closing(topic) if topic else nullcontext():
        yield


class TradesFollower:
    def __init__(
        self, topic: TradesTopic, database: Database, settings: Settings, on_write: Callable[[], None]
    ) -> None:
        self._topic, self._database, self._on_write = topic, database, on_write
        self._policy, self._key = settings.policy(), f"trades:{topic.name}"
        self._options = ReadOptions(timezone=settings.timezone, decimal=".", limits=settings.limits)

    def follow(self) -> None:
        """Wait briefly for messages, and book them."""
        try:
            with self._database.reading() as connection:
                place = self._place(connection)
            fetched = self._topic.fetch(place.topic_id, place.offsets)
            if fetched.messages:
                self._book(fetched)
                self._on_write()
        except BaseException:
            self._topic.close()  # or what was fetched and not booked would be skipped
            raise

    def _place(self, connection: Connection) -> Place:
        stored = connection.scalar(select(inputs.c.progress).where(inputs.c.key == self._key))
        return msgspec.msgpack.decode(stored, type=Place) if stored else Place()

    def _book(self, fetched: Fetched) -> None:
        read = [
            (number, offset, self._read(number, offset, value)) for number, offset, value in fetched.messages
        ]
        database, name, now = self._database, self._topic.name, time.time_ns()
        with database.writing() as (connection, version):
            place = self._place(connection)
            offsets = place.offsets if place.topic_id == fetched.topic_id else {}
            # Another worker may be ahead, and its corrections must not be undone.
            fresh = [own for number, offset, own in read if offset >= offsets.get(number, 0)]
            trades = [trade for own in fresh if isinstance(own, list) for trade in own]
            rejects = [own for own in fresh if isinstance(own, Reject)]
            outcomes = book_trades(database, connection, version, self._policy, trades)
            alerts = [lost_trades(name, len(rejects), rejects[0].detail, now)] if rejects else []
            if expired := sum(max(0, fetched.starts.get(n, 0) - offset) for n, offset in offsets.items()):
                alerts.insert(0, lost_trades(name, expired, "they expired before they were read", now))
            append_alerts(database, connection, alerts, now)
            keep_rejects(connection, {BAD_TRADE: rejects}, self._policy.limits.kept_rejects, now)
            add_counts(database, connection, {f"reject:{BAD_TRADE}": len(rejects)}, now)
            for number, offset in (*fetched.starts.items(), *((number, at + 1) for number, at, _ in read)):
                offsets[number] = max(offsets.get(number, 0), offset)
            progress = msgspec.msgpack.encode(Place(fetched.topic_id, offsets))
            database.upsert(connection, inputs, [{"key": self._key, "progress": progress}])
        for text in (
            *(a.message for a in alerts),
            *(f"{o.book}: {w}" for o in outcomes for w in o.warnings[:3]),
        ):
            log.warning("%s", text)

    def _read(self, partition: int, offset: int, value: bytes) -> list[Trade] | Reject:
        try:
            if len(value) > self._policy.limits.record_bytes:
                raise InputError("the message is longer than limits.record_bytes")
            return trades_in_message(value, self._options)
        except InputError as error:
            raw = value[:_KEPT_BYTES].decode(errors="replace")
            return Reject(
                BAD_TRADE, str(error)[:300], raw, origin=f"{self._topic.name}:{partition} offset {offset}"
            )
