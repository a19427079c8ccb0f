"""Threads that read a websocket, or standard input, into a backlog."""

import codecs
import logging
import os
import random
import re
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from rangerisk.errors import InputError
from rangerisk_connectors.feeds.extras import require_feeds_extra
from rangerisk_connectors.feeds.sockets.backlog import Backlog, Outage
from rangerisk_connectors.feeds.sockets.secrets import expanded, redactor

log = logging.getLogger(__name__)

_FIRST_RETRY, _LONGEST_RETRY, _STEADY = 0.25, 30.0, 30.0  # seconds
_LARGEST_FRAME = 2**26


class Source(ABC):
    name: str  # safe to show, and fit for a partition's name
    redact: Callable[[str], str]

    def __init__(self) -> None:
        self.backlog = Backlog()
        self.problem: str | None = None  # why nothing can come just now
        self.errors = 0
        self._stopping = threading.Event()

    def __enter__(self) -> "Source":
        threading.Thread(target=self._read, name="feed", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self.backlog.close()

    @abstractmethod
    def _read(self) -> None: ...


def is_socket(place: str) -> bool:
    return place == "-" or "://" in place or place.startswith("${")


def open_source(place: str, subscriptions: Sequence[str], record_bytes: int) -> Source:
    if place != "-":
        return WebSocket(place, subscriptions)
    if subscriptions:
        raise InputError("--subscribe needs a websocket: nothing can be sent to standard input")
    return StandardInput(record_bytes)


class StandardInput(Source):
    name = "stdin"

    def __init__(self, record_bytes: int) -> None:
        super().__init__()
        self._longest, self.redact = record_bytes, str

    def _read(self) -> None:
        rest = b""
        try:
            while piece := os.read(0, 2**20):  # a buffered read would hold a lock that Python needs to exit
                *lines, last = piece.split(b"\n")
                if lines:
                    lines[0], rest = rest + lines[0], b""
                rest = (rest + last)[: self._longest + 1]  # enough for the decoder to refuse it
                self._add(lines)
        except OSError as error:
            log.error("cannot read standard input: %s", error.strerror)
        self._add([rest])
        self.backlog.close()

    def _add(self, lines: list[bytes]) -> None:
        self.backlog.add(
            [line.removeprefix(codecs.BOM_UTF8) for line in lines if line and not line.isspace()]
        )


class WebSocket(Source):
    def __init__(self, url: str, subscriptions: Sequence[str]) -> None:
        super().__init__()
        self._url, self._subscriptions = expanded(url), list(map(expanded, subscriptions))
        try:
            parts = urlsplit(self._url)
            usable = parts.scheme in ("ws", "wss") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or parts.fragment or bool(parts.username) != bool(parts.password):
            raise InputError("--from takes a URL that starts with ws:// or wss://, or - for standard input")
        require_feeds_extra("a websocket", "websockets")
        self.name, self.redact = re.sub(r"[^\w.-]", "_", parts.hostname or ""), redactor(url, subscriptions)
        self._shown = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
        self.problem = f"connecting to {self._shown}"
        self._socket: Any = None

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        if self._socket:
            with suppress(Exception):
                self._socket.close()

    def _read(self) -> None:
        from websockets.sync.client import connect

        # The library's own log shows the URL and the frames.
        logging.getLogger("websockets").setLevel(logging.CRITICAL + 1)
        retry, lost = _FIRST_RETRY, None
        while not self._stopping.is_set():
            started = time.monotonic()
            try:
                with connect(self._url, max_size=_LARGEST_FRAME, close_timeout=1) as self._socket:
                    for text in self._subscriptions:
                        self._socket.send(text)
                    if lost:
                        self.backlog.add([Outage(lost, time.time_ns())])
                    self.problem, lost = None, f"the connection to {self._shown} was lost"
                    log.info("connected to %s", self._shown)
                    while True:
                        self.backlog.add([self._socket.recv(decode=False)])
            except Exception as error:  # whatever it was, the remedy is to connect again
                if not self._stopping.is_set():
                    self._fail(error)
            retry = _FIRST_RETRY if time.monotonic() - started > _STEADY else min(2 * retry, _LONGEST_RETRY)
            self._stopping.wait(retry * random.uniform(0.5, 1))

    def _fail(self, error: Exception) -> None:
        # Some of the library's errors quote a URL, which may be one that the server redirected to.
        cause = re.sub(r"\w+://\S+", "a URL", self.redact(str(error)))[:200] or type(error).__name__
        problem = f"the websocket at {self._shown} failed: {cause}"
        if problem != self.problem:
            log.error("%s; trying again", problem)
        self.problem = problem
        self.errors += 1
