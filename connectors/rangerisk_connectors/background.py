"""A job that runs beside the ticks, on its own thread, and outlasts the outages of what it talks to."""

import logging
import threading
from collections.abc import Callable

from rangerisk.errors import RangeRiskError

log = logging.getLogger(__name__)

_FIRST_RETRY = 0.25  # seconds


class Background:
    """Calls `work` when woken, and every `period` seconds. After a failure it backs off."""

    def __init__(
        self, name: str, work: Callable[[], object], period: float, longest_retry: float = 5
    ) -> None:
        self.name = name
        self.error: str | None = None  # why the latest try failed
        self.failures = 0
        self._work, self._period, self._longest_retry = work, period, longest_retry
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._loop, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self, timeout: float = 10) -> None:
        """Do the work once more, waiting no longer than that for it."""
        self._stopping.set()
        self._woken.set()
        if self._thread.is_alive():
            self._thread.join(timeout)

    def _loop(self) -> None:
        retry = _FIRST_RETRY
        while True:
            last = self._stopping.is_set()
            self._woken.clear()
            self._try()
            if last:
                return
            if self.error is None:
                retry = _FIRST_RETRY
                self._woken.wait(self._period)
            else:
                self._stopping.wait(retry)
                retry = min(2 * retry, self._longest_retry)

    def _try(self) -> None:
        try:
            self._work()
        except Exception as error:  # even a bug must not end the job unnoticed
            foreseen = isinstance(error, RangeRiskError)
            message = str(error) if foreseen else f"{self.name} failed: {type(error).__name__}"
            if message != self.error:
                log.error("%s; trying again", message, exc_info=not foreseen)
            self.error = message
            self.failures += 1
        else:
            if self.error:
                log.info("%s works again", self.name)
            self.error = None
