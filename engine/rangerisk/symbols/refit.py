"""The nightly job: reads bars, hands them to a pool of threads, and applies what comes back."""

import logging
from collections import defaultdict, deque
from collections.abc import Iterable
from concurrent.futures import Executor, Future, wait
from typing import NamedTuple

from rangerisk.grouping import grouped
from rangerisk.market.bars import BAR
from rangerisk.policy import SymbolPolicy
from rangerisk.symbols.doubts import lapse, report
from rangerisk.symbols.estimate import Outcome, Task, bars_wanted, estimate
from rangerisk.symbols.inputs import external_bars
from rangerisk.symbols.publish import publish
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.wording import some

log = logging.getLogger(__name__)

CHUNK = 128  # symbols: a few milliseconds of reading, and a few megabytes in flight


class Pool(NamedTuple):
    executor: Executor
    threads: int
    writer: Executor | None = None  # for commits, which should not queue behind fits


class _Job(NamedTuple):
    states: list[SymbolState]
    editions: list[int]
    policies: list[SymbolPolicy]
    outcomes: Future[list[Outcome]]


class Refits:
    """Only the fitting runs on the pool; the unit of work is touched by the caller's thread alone.

    With `keep_settings`, each symbol is fitted with the settings of its last refit.
    """

    def __init__(self, unit: UnitOfWork, pool: Pool, keep_settings: bool = False) -> None:
        self._unit, self._pool, self._keep_settings = unit, pool, keep_settings
        self._waiting: deque[str] = deque()
        self._jobs: deque[_Job] = deque()
        self._needs_older: set[str] = set()
        self.pending: set[str] = set()
        self._changes_of_model: dict[tuple[str, str], list[str]] = defaultdict(list)

    def request(self, symbols: Iterable[str]) -> None:
        fresh = sorted(set(symbols) - self.pending)
        self._waiting.extend(fresh)
        self.pending.update(fresh)

    def step(self, timeout: float | None = 0) -> list[SymbolState]:
        """Keep the pool fed, wait so many seconds for the oldest job, and give the symbols that are done."""
        while self._waiting and len(self._jobs) <= self._pool.threads:
            self._start([self._waiting.popleft() for _ in range(min(CHUNK, len(self._waiting)))])
        done: list[SymbolState] = []
        if self._jobs and timeout != 0:
            wait([self._jobs[0].outcomes], timeout)
        while self._jobs and self._jobs[0].outcomes.done():
            done += self._finish(self._jobs.popleft())
        if not self.pending:
            self._say_changes_of_model()
        return done

    def run(self, symbols: Iterable[str]) -> list[SymbolState]:
        """Refit the symbols to the end."""
        self.request(symbols)
        done: list[SymbolState] = []
        while self.pending:
            done += self.step(None)
        return done

    def _start(self, symbols: list[str]) -> None:
        unit = self._unit
        states = [unit.states[symbol] for symbol in symbols]
        policies = [(self._keep_settings and a.policy) or unit.policy.for_symbol(a.symbol) for a in states]
        externals = {name: external_bars(unit, name) for name in {policy.external for policy in policies}}
        depths = [
            None if state.symbol in self._needs_older else bars_wanted(state, policy)
            for state, policy in zip(states, policies, strict=True)
        ]
        self._needs_older.difference_update(symbols)
        histories: dict[int, bytes] = {}
        for depth, members in grouped(range(len(states)), depths.__getitem__).items():
            histories.update(zip(members, unit.history([states[n] for n in members], depth), strict=True))
        tasks = [
            Task.of(
                state,
                policy,
                unit.calendars.get(state.calendar if self._keep_settings else unit.calendar_name(state)),
                histories[index],
                externals[policy.external],
                has_older=depths[index] is not None
                and len(histories[index]) < state.bar_count * BAR.itemsize,
            )
            for index, (state, policy) in enumerate(zip(states, policies, strict=True))
        ]
        editions = [state.edition for state in states]
        self._jobs.append(_Job(states, editions, policies, self._pool.executor.submit(estimate, tasks)))

    def _finish(self, job: _Job) -> list[SymbolState]:
        unit, done = self._unit, []
        for asked, edition, policy, outcome in zip(*job[:3], job.outcomes.result(), strict=True):
            state = unit.states[asked.symbol]
            if state is not asked and not state.due or state.retired:  # another process got there first
                self.pending.discard(state.symbol)
            elif state is not asked or state.edition != edition or outcome.needs_older:
                self._waiting.append(state.symbol)
                if outcome.needs_older:
                    self._needs_older.add(state.symbol)
            else:
                self._apply(state, policy, outcome)
                done.append(state)
        for stage, group in grouped(done, lambda state: state.due).items():
            publish(unit, group, stage or "refit", only_if_changed=stage is None)
        for state in done:
            unit.refit_done(state)
            self.pending.discard(state.symbol)
        return done

    def _say_changes_of_model(self) -> None:
        for (old, new), symbols in self._changes_of_model.items():
            log.warning(
                'THE MODEL HAS CHANGED from %s to %s for %s. To keep %s, put model = "%s" in the settings '
                "file, at its top or under [symbols.NAME], and refit: a --model flag is not remembered",
                *(old, new, some(symbols), old, old),
            )
        self._changes_of_model.clear()

    def _apply(self, state: SymbolState, policy: SymbolPolicy, outcome: Outcome) -> None:
        unit = self._unit
        if not self._keep_settings:
            unit.choose_calendar(state)
        forecast = outcome.forecast or state.forecast
        if state.record and state.policy and state.policy.spec.model != policy.spec.model:
            self._changes_of_model[state.policy.spec.model, policy.spec.model].append(state.symbol)
        if state.due or (policy, forecast, outcome.problem) != (
            state.policy,
            state.forecast,
            state.problem,
        ):
            state.policy, state.forecast, state.problem = policy, forecast, outcome.problem
            unit.touch(state)
        unit.count("fits")
        if outcome.failed:
            unit.count("fit_failures")
            log.warning("%r: %s", state.symbol, outcome.problem or (forecast and forecast.failure))
        lapse(unit, state, outcome.lapsed)
        report(unit, state, state.open_doubts)
