"""The worker's `Feed` over a socket: one partition, whose offsets count the messages."""

import time
from collections.abc import Callable, Mapping

from rangerisk.errors import RangeRiskError
from rangerisk.market.ticks import TickBatch
from rangerisk.times import SECOND, nanos
from rangerisk.worker.ports import Assignment, Delivery, Ends
from rangerisk_connectors.feeds.decoding import Decoder, DecoderWaiting
from rangerisk_connectors.feeds.sockets.backlog import Outage
from rangerisk_connectors.feeds.sockets.sources import Source
from rangerisk_connectors.readers.ticks.templates.decoder import compile_kernels

MESSAGES_A_POLL = 8000


class SocketFeed:
    service = "socket"

    def __init__(
        self, source: Source, group: str, decoder: Decoder, idle_close: float, on_end: Callable[[], None]
    ) -> None:
        """`on_end` is called once standard input has ended, and the sessions that are over have closed."""
        self._source, self._backlog, self._decoder = source, source.backlog, decoder
        self._partition = f"{group}@{source.name}:0"
        self._idle_close, self._on_end = nanos(idle_close), on_end
        self._base: int | None = None  # the offset of the backlog's first place
        self._place: int | None = None  # None while nothing is wanted
        self._restarted = False
        self._last_calls = 0

    def __enter__(self) -> "SocketFeed":
        self._source.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._source.__exit__()

    @property
    def problem(self) -> str | None:
        return self._source.problem

    @property
    def errors(self) -> int:
        return self._source.errors

    def assignment(self) -> Assignment:
        return Assignment(0, (self._partition,))

    def seek(self, offsets: Mapping[str, int | None]) -> None:
        self._place, self._last_calls = None, 0
        if self._partition in offsets:
            offset = offsets[self._partition]
            if self._base is None:  # the restart takes an offset, so that a checkpoint says if it was noted
                compile_kernels()
                self._base = 0 if offset is None else offset + 1
            self._restarted = (offset or 0) < self._base
            self._place = max((offset or 0) - self._base, 0)

    def poll(self, timeout: float) -> list[Delivery]:
        if self._place is None or self._base is None:
            time.sleep(timeout)
            return []
        if self._last_calls > 1:
            self._on_end()
        first = self._base + self._place
        if self._restarted:
            self._restarted = False
            return [self._gap(Outage("the service was not running", time.time_ns()), first)]
        messages = self._backlog.read(self._place, MESSAGES_A_POLL, timeout)
        if isinstance(messages, Outage):
            self._place += 1
            return [self._gap(messages, first + 1)]
        if not messages:
            return []
        try:
            batch = self._decoder.decode(messages, lambda index: f"{self._partition}@{first + index}")
        except DecoderWaiting:
            time.sleep(timeout)
            return []
        self._place += len(messages)
        return [Delivery(self._partition, batch, first + len(messages))]

    def ends(self) -> Ends | None:
        if self._source.problem or self._base is None:
            return None
        now, closed, end = time.time_ns(), self._backlog.closed, self._backlog.end
        if closed and end == self._place:  # no tick can follow, so there is no quiet time to sit out
            self._last_calls += 1
            now += self._idle_close + SECOND
        return Ends(now, {self._partition: self._base + end})

    def refresh_ends(self) -> None:
        """They are always fresh."""

    def commit(self, offsets: Mapping[str, int]) -> None:
        if self._partition in offsets and self._base is not None:
            self._backlog.forget_before(offsets[self._partition] - self._base)

    def rejoin(self) -> None:
        raise RangeRiskError(
            f"another process now reads {self._source.name} into this store. If both are wanted, give each "
            "its own --group"
        )

    def _gap(self, outage: Outage, offset: int) -> Delivery:
        return Delivery(self._partition, TickBatch.empty(), offset, outage.cause, outage.resumed_at)
