"""The live service: a worker, its outputs, and the HTTP server that shows them."""

import gc
import logging
import os
import socket
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from typing import Protocol

from rangerisk.errors import Conflict, StoreError
from rangerisk.symbols.state import FILES, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import SECOND
from rangerisk.worker.loop import Worker
from rangerisk.worker.ports import Feed
from rangerisk.worker.warmup import compile_kernels
from rangerisk_connectors.feeds.live_decoder import LiveDecoder
from rangerisk_connectors.prometheus import Metrics, Readings
from rangerisk_connectors.service.runtime import Runtime
from rangerisk_connectors.store.queries import Count, all_counts
from rangerisk_connectors.web.app import Checks, create_app
from rangerisk_connectors.web.server import serving

log = logging.getLogger(__name__)

_STUCK = 120 * SECOND
SWITCH_INTERVAL = 0.0002  # seconds that a thread back from the network may wait for the interpreter


class WatchedFeed(Feed, Protocol):
    service: str  # its name in the probes and the metrics

    @property
    def problem(self) -> str | None: ...

    @property
    def errors(self) -> int: ...


class Service:
    def __init__(self, runtime: Runtime, feed: WatchedFeed, decoder: LiveDecoder | None = None) -> None:
        self._runtime, self._feed, self._decoder = runtime, feed, decoder
        name = f"{socket.gethostname()}:{os.getpid()}"
        self._worker = Worker(
            name, runtime.store, feed, runtime.outputs, runtime.policy, time.time_ns, runtime.pool
        )
        self._totals: dict[str, Count] = {}

    def run(self, stopping: threading.Event) -> None:
        runtime, worker = self._runtime, self._worker
        app = create_app(
            runtime.database,
            runtime.policy,
            Metrics(runtime.database, runtime.policy, self._read).render,
            self._check,
        )
        with serving(app, runtime.settings), runtime.outputs:
            compile_kernels(runtime.policy)
            with suppress(StoreError, Conflict):  # the worker retries, and then does the same
                runtime.refit(_unattended)
            sys.setswitchinterval(SWITCH_INTERVAL)
            gc.freeze()  # or each full collection would walk every imported module
            while not stopping.is_set():
                worker.step()
            log.info("stopping")
            worker.stop()

    def _check(self) -> Checks:
        health = self._worker.health
        needs = {self._feed.service: self._feed.problem, "store": health.store_error}
        needs["group"] = None if health.joined else "not in the consumer group yet"
        needs |= self._decoder.needs() if self._decoder else {}
        needs["layout"] = needs.get("layout") or health.unreadable
        stuck = 0 < health.stepped_at < time.time_ns() - _STUCK
        others = dict(self._runtime.outputs.faults())
        ends = self._feed.ends() if self._feed.service == "kafka" else None
        if ends and ends.unreached:  # the other partitions are still read
            others["partitions"] = f"no leader answers for {', '.join(ends.unreached)}"
        return Checks(not stuck, needs, others)

    def _read(self) -> Readings:
        health, outputs, checks = self._worker.health, self._runtime.outputs, self._check()
        if health.store_error is None:
            with suppress(StoreError):
                self._totals = all_counts(self._runtime.database)
        owners: set[str | None] = set(health.partitions)
        if any(name.endswith(":0") for name in health.partitions):
            owners |= {None, FILES}
        dropped = outputs.webhook.dropped if outputs.webhook else 0
        # Other threads add to these. A dict's copy is one step; a Counter's sum is not.
        counts = Counter(dict(health.counts)) + Counter(dict(outputs.books.raised))
        return Readings(
            now=time.time_ns(),
            counts={**counts, "kafka_errors": self._feed.errors, "webhook_dropped": dropped},
            totals=self._totals,
            skipped=self._decoder.skipped() if self._decoder else {},
            states=[state for state in list(health.states.values()) if state.owner in owners],
            lives={symbol: update.data for symbol, update in outputs.lives.copy().items()},
            partitions=list(health.partitions.values()),
            up={name: fault is None for name, fault in {**checks.needs, **checks.outputs}.items()},
            publish_errors={name: job.failures for name, job in outputs.jobs.items()},
            checkpoint_took=health.save_took,
        )


def _unattended(unit: UnitOfWork) -> list[SymbolState]:
    """Symbols with history, no partition yet, and no record made from all of it with these settings."""
    return [
        state
        for state in unit.states.values()
        if state.bar_count
        and state.owner in (None, FILES)
        and (
            state.due
            or state.policy != unit.policy.for_symbol(state.symbol)
            or state.calendar != unit.calendar_name(state)
        )
    ]
