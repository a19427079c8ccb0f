"""The app of a process that only reads the store. Its metrics are those of all the store's writers."""

import time
from collections.abc import Callable
from dataclasses import replace

import msgspec
from starlette.applications import Starlette

from rangerisk.errors import StoreError
from rangerisk.policy import Policy
from rangerisk_connectors.prometheus import Metrics, Readings
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.queries import all_counts
from rangerisk_connectors.store.receivers import receiver_faults
from rangerisk_connectors.web.app import Checks, create_app
from rangerisk_connectors.web.mirror import Mirror


def viewer_app(database: Database, policy: Policy, clock: Callable[[], int] = time.time_ns) -> Starlette:
    mirror = Mirror(database)
    last = Readings(0, {}, {}, [], {})

    def check() -> Checks:
        try:
            receivers = receiver_faults(database)
        except StoreError as error:
            return Checks(True, {"store": str(error)}, {})
        return Checks(True, {"store": None}, receivers)

    def stored() -> Readings:
        totals = all_counts(database)
        lives = {symbol: msgspec.json.encode(live) for symbol, live in mirror.lives.items()}
        counts = {name: count.value for name, count in totals.items()}
        up = {name: fault is None for name, fault in receiver_faults(database).items()}
        return Readings(0, counts, totals, list(mirror.states.values()), lives, up=up)

    def read() -> Readings:
        nonlocal last
        try:
            last, up = mirror.answer("readings", stored), True
        except StoreError:
            up = False  # counters that fell to zero and came back would look like a burst
        return replace(last, now=clock(), up={**last.up, "store": up})

    return create_app(database, policy, Metrics(database, policy, read).render, check, mirror, clock)
