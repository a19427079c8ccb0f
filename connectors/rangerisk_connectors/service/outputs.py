"""Everything that follows from a commit: books, Redis, the webhook and notifications."""

import logging
from collections.abc import Callable, Mapping

from rangerisk.errors import RangeRiskError
from rangerisk.worker.ports import LiveUpdate
from rangerisk_connectors.background import Background
from rangerisk_connectors.books.keeper import Keeper
from rangerisk_connectors.notify.delivery import Delivery, Undelivered
from rangerisk_connectors.service.retention import NightlyPrune
from rangerisk_connectors.settings import Settings, secret
from rangerisk_connectors.store.database import Database

log = logging.getLogger(__name__)

_NOTIFY_RETRY = 60  # seconds; a mail server may lock an account that fails more often
_LOG_PERIOD = 2.0  # seconds
_PRUNE_PERIOD = 60  # seconds between looks at the clock
_PERIOD = 1.0  # seconds; how soon an emptied Redis, or another process's commit, is noticed


class Outputs:
    """The worker's `Outlet`. Inside `with`, each output has a thread; without, call `flush`."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self.lives: dict[str, LiveUpdate] = {}  # the latest of each symbol
        self.redis = self.webhook = None
        self.books = Keeper(database, settings.policy())
        # Books come first, because the other outputs carry what they write.
        self._flushes: dict[str, Callable[[], object]] = {"books": self.books.flush}
        if url := secret(settings.redis):
            from rangerisk_connectors.redis.connection import RedisConnection
            from rangerisk_connectors.redis.publisher import RedisPublisher

            connection = RedisConnection(url, secret(settings.redis_password))
            self.redis = RedisPublisher(database, connection, settings.limits.stream_length)
            self._flushes["redis"] = self.redis.flush
        self._deliveries: list[Delivery] = []
        if url := secret(settings.webhook):
            from rangerisk_connectors.notify.webhook import Webhook

            self.webhook = Webhook(database, url)
            self._deliveries.append(self.webhook)
            self._flushes["webhook"] = self.webhook.flush
        works = self._flushes | {"books": self._follow_books}
        self.jobs = {name: Background(name, work, _PERIOD) for name, work in works.items()}
        if settings.notify:
            from rangerisk_connectors.notify.notifier import notifiers

            urls = [own.get_secret_value() for own in settings.notify]
            for own in notifiers(database, urls, settings.notify_kinds):
                self._deliveries.append(own)
                self._flushes[own.name] = own.flush
                self.jobs[own.name] = Background(own.name, own.follow, _PERIOD, _NOTIFY_RETRY)

        if settings.prune_after:
            nightly = NightlyPrune(database, settings.prune_after)
            self.jobs["prune"] = Background("prune", nightly.follow, _PRUNE_PERIOD, _PRUNE_PERIOD)
        self._chores = [Background("log", database.empty_log, _LOG_PERIOD)] if database.is_sqlite else []

    def __enter__(self) -> "Outputs":
        for job in (*self.jobs.values(), *self._chores):
            job.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.books.hurry()
        for delivery in self._deliveries:
            delivery.hurry()
        for job in (*self.jobs.values(), *self._chores):
            job.stop()

    def faults(self) -> dict[str, str | None]:
        """What is wrong with each output, or None."""
        standing = {own.name: own.fault for own in self._deliveries}
        return {name: job.error or standing.get(name) for name, job in self.jobs.items()}

    def wake(self) -> None:
        if self.redis:
            self.redis.note_commit()
        for job in self.jobs.values():
            job.wake()

    def show(self, lives: Mapping[str, LiveUpdate], epochs: Mapping[str, int]) -> None:
        self.lives.update(lives)
        if self.redis:
            self.redis.show(lives, epochs)
            self.jobs["redis"].wake()

    def _follow_books(self) -> None:
        if self.books.follow():
            self.wake()

    def flush(self) -> None:
        """Bring every output up to date, on this thread. One that fails does not hold up the others."""
        faults = []
        for flush in self._flushes.values():
            try:
                flush()
            except Undelivered as error:  # no result depends on it, so the command has not failed
                log.warning("%s. Its alerts wait in the store for the next command or worker", error)
            except RangeRiskError as error:
                faults.append(str(error))
        if faults:
            raise RangeRiskError(
                f"{'; '.join(faults)}. The results are stored: `rangerisk refit` sends them again"
            )
