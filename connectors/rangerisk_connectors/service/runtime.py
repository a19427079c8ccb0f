"""The engine on a real store, clock and thread pool: what every command that writes works with."""

import logging
import os
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

from rangerisk.errors import Conflict
from rangerisk.symbols.refit import Pool, Refits
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork, transact
from rangerisk.symbols.unused_settings import unused_settings
from rangerisk_connectors.service.outputs import Outputs
from rangerisk_connectors.settings import Settings
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.sql_store import SqlStore

if TYPE_CHECKING:
    from rangerisk.worker.replay import Input, Report

log = logging.getLogger(__name__)

Result = TypeVar("Result")
_SYMBOLS_A_COMMIT = 2048  # so that a live worker never waits long for the store
_ATTEMPTS = 20
_MOST_WARNINGS = 20


class Runtime:
    def __init__(self, settings: Settings, create: bool = True) -> None:
        self.settings, self.policy = settings, settings.policy()
        self.database = Database(settings.store_url(), create)
        self.store = SqlStore(self.database)
        self.outputs = Outputs(self.database, settings)
        threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._writer = ThreadPoolExecutor(1, "commit")
        self.pool = Pool(ThreadPoolExecutor(threads, "fit"), threads, self._writer)

    def __enter__(self) -> "Runtime":
        return self

    def __exit__(self, *_: object) -> None:
        self.pool.executor.shutdown(cancel_futures=True)
        self._writer.shutdown()
        self.database.close()

    def unit_of_work(self) -> UnitOfWork:
        return UnitOfWork(self.store, self.policy, time.time_ns)

    def transact(self, work: Callable[[UnitOfWork], Result]) -> Result:
        return transact(self.store, self.policy, time.time_ns, work)

    def restate(self, unit: UnitOfWork, symbols: Iterable[str]) -> list[SymbolState]:
        """Refit those of the symbols whose published records are now wrong, with the settings they had."""
        wrong = [symbol for symbol in unit.due & set(symbols) if unit.states[symbol].due == "restated"]
        return Refits(unit, self.pool, keep_settings=True).run(wrong)

    def refit(
        self,
        choose: Callable[[UnitOfWork], Iterable[SymbolState]],
        calendar: str | None = None,
        on_progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> list[SymbolState]:
        """Refit the chosen symbols, committing as it goes. A `calendar` is pinned to each."""
        done: dict[str, SymbolState] = {}

        def work(unit: UnitOfWork) -> UnitOfWork:
            waiting = sorted(a.symbol for a in choose(unit) if not a.retired and a.symbol not in done)
            refits, total = Refits(unit, self.pool), len(done) + len(waiting)
            for start in range(0, len(waiting), _SYMBOLS_A_COMMIT):
                symbols = waiting[start : start + _SYMBOLS_A_COMMIT]
                for symbol in symbols:
                    unit.choose_calendar(unit.states[symbol], calendar)
                refits.run(symbols)
                unit.commit()
                self.outputs.wake()
                done.update((symbol, unit.states[symbol]) for symbol in symbols)
                on_progress(len(done), total)
            return unit

        self._warn_of_unused_settings(self.transact(work))
        return list(done.values())

    def replay(
        self, inputs: "Sequence[Input]", keep_open: bool = False, calendar: str | None = None
    ) -> "Report":
        from rangerisk.worker.replay import Replay, Report  # the tick kernels are slow to import

        report = Report()
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                unit = self.unit_of_work()
                Replay(unit, self.pool, self.outputs, report, calendar).run(inputs, keep_open)
                self._warn_of_unused_settings(unit)
                break
            except Conflict:
                if attempt == _ATTEMPTS:
                    raise
        return report

    def _warn_of_unused_settings(self, unit: UnitOfWork) -> None:
        calendars = {state.calendar for state in unit.states.values()}
        for finding in islice(unused_settings(self.policy, unit.states.keys(), calendars), _MOST_WARNINGS):
            log.warning("%s", finding)
