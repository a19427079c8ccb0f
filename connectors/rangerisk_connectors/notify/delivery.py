"""Sends the journal's alerts to one receiver, in order and at least once. One process sends at a time."""

import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rangerisk.errors import RangeRiskError
from rangerisk.times import SECOND
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.outbox import Entry
from rangerisk_connectors.store.receivers import lease_alerts, receiver_faults, release_alerts

_LEASE = 60 * SECOND


class Undelivered(RangeRiskError):
    """The alerts wait in the store for another try."""


class Handled(NamedTuple):
    """The alerts up to this id need no other try."""

    through: int
    refusal: str | None = None  # why the last of them was passed over


class Delivery(ABC):
    alerts_at_once = 200

    def __init__(self, database: Database, name: str) -> None:
        self.name = name
        self.dropped = 0
        self.fault: str | None = None  # stands until an alert gets through, whichever process sends it
        self._database, self._holder = database, uuid.uuid4().hex
        self._hurried = False
        self._lease(most=0)  # a new receiver starts with the alerts raised from now on

    @abstractmethod
    def _send(self, entries: Sequence[Entry]) -> Iterator[Handled]:
        """Yields after each message, or raises `Undelivered`. Yields nothing if it wants none of them."""

    def follow(self) -> None:
        """What a service calls again and again."""
        self.flush()

    def hurry(self) -> None:
        """The service is stopping, so `follow` must hold nothing back."""
        self._hurried = True

    def flush(self) -> None:
        """Deliver all that waits, or raise."""
        self.fault = receiver_faults(self._database).get(self.name)
        while entries := self._lease(self.alerts_at_once):
            through, dropped, deadline = 0, self.dropped, time.time_ns() + _LEASE // 2
            try:
                for handled in self._send(entries):
                    through, self.fault = handled
                    self.dropped += handled.refusal is not None
                    if time.time_ns() > deadline:
                        break
                else:
                    through = entries[-1].id
            except Undelivered as error:
                self.fault = str(error)
                raise
            finally:
                release_alerts(
                    self._database, self.name, self._holder, through, self.fault, self.dropped - dropped
                )

    def _lease(self, most: int) -> list[Entry]:
        now = time.time_ns()
        return lease_alerts(self._database, self.name, self._holder, now, now + _LEASE, most)
