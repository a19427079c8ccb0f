"""The live service's loop. Whatever goes wrong, the remedy is a restart's: reload the checkpoint."""

import logging

from rangerisk.errors import Conflict, Fenced, StoreError
from rangerisk.policy import Policy
from rangerisk.symbols.refit import Pool
from rangerisk.symbols.store import Store
from rangerisk.symbols.unit_of_work import Clock, UnitOfWork
from rangerisk.times import SECOND
from rangerisk.worker.health import Health
from rangerisk.worker.partition_run import PartitionRun
from rangerisk.worker.ports import Assignment, Feed, Outlet

log = logging.getLogger(__name__)

_IDLE_POLL = 0.2  # seconds
_FIRST_RETRY, _LONGEST_RETRY = SECOND // 2, 10 * SECOND


class Worker:
    def __init__(
        self, name: str, store: Store, feed: Feed, outlet: Outlet, policy: Policy, clock: Clock, pool: Pool
    ) -> None:
        self.health = Health()
        self._name, self._store, self._feed, self._outlet = name, store, feed, outlet
        self._policy, self._clock, self._pool = policy, clock, pool
        self._assignment: Assignment | None = None
        self._epochs: dict[str, int] | None = None
        self._run: PartitionRun | None = None
        self._retry_at, self._retry_after = 0, _FIRST_RETRY

    def step(self) -> None:
        """Do a little work; call it again and again."""
        self.health.stepped(self._clock())
        try:
            self._step()
        except Fenced as error:
            log.warning("%s: joining the group again", error)
            self.health.count("fenced")
            self._leave(None)
            self._feed.rejoin()
        except Conflict as error:
            log.info("%s: going back to the checkpoint", error)
            self.health.count("conflicts")
            self._run = None
        except StoreError as error:
            log.error("%s; consumption stops until the store works", error)
            if self.health.store_error is None:
                self._retry_after = _FIRST_RETRY
            self._run = None
            self.health.store_failed(str(error))
            self._retry_at = self._clock() + self._retry_after
            self._retry_after = min(2 * self._retry_after, _LONGEST_RETRY)

    def stop(self) -> None:
        """Store what has been read. If that fails nothing is lost: the next owner reads it again."""
        try:
            if self._run:
                self._run.drain()
        except (Conflict, StoreError) as error:
            log.warning("the last checkpoint was not written: %s", error)
        self._leave(None)

    def _step(self) -> None:
        assignment = self._feed.assignment()
        if assignment != self._assignment:
            run = self._run
            self._leave(assignment)
            if run:
                try:
                    run.checkpoint()
                except Conflict:
                    log.info("the next owner was quicker, and reads from the last checkpoint")
        if self._run is None and assignment and assignment.partitions and self._clock() >= self._retry_at:
            # Only a new assignment may raise epochs, or a worker that lost its place could take it back.
            if self._epochs is None:
                self._epochs = self._store.claim(assignment.partitions, self._name, self._clock())
                log.info("took %s", ", ".join(assignment.partitions))
            unit = UnitOfWork(self._store, self._policy, self._clock)
            self._run = PartitionRun(
                unit, self._feed, self._outlet, self._pool, self.health, assignment, self._epochs
            )
        if self._run:
            self._run.step()
        else:
            self._feed.seek({})
            self._feed.poll(_IDLE_POLL)

    def _leave(self, assignment: Assignment | None) -> None:
        self._assignment, self._epochs, self._run = assignment, None, None
        self.health.assigned(assignment is not None, bool(assignment and not assignment.partitions))
