"""The nightly job: reads bars, hands them to a pool of threads, and books what comes back."""

import logging
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Executor, Future, wait
from typing import NamedTuple

from rangerisk.market.bars import BAR
from rangerisk.policy import SymbolPolicy
from rangerisk.symbols.estimate import Outcome, Task, estimate
from rangerisk.symbols.inputs import external_bars, grouped
from rangerisk.symbols.judge import report_gap
from rangerisk.symbols.publish import publish
from rangerisk.symbols.state import Account
from rangerisk.symbols.unit_of_work import Ledger

log = logging.getLogger(__name__)

CHUNK = 128  # symbols: a few milliseconds of reading, and a few megabytes in flight


class Pool(NamedTuple):
    executor: Executor
    threads: int


class _Job(NamedTuple):
    accounts: list[Account]
    editions: list[int]
    policies: list[SymbolPolicy]
    outcomes: Future[list[Outcome]]


class Refits:
    """Only the fitting runs on the pool; the ledger is touched by the caller's thread alone.

    With `keep_settings`, each symbol is fitted with the settings of its last refit.
    """

    def __init__(self, ledger: Ledger, pool: Pool, keep_settings: bool = False) -> None:
        self._ledger, self._pool, self._keep_settings = ledger, pool, keep_settings
        self._waiting: deque[str] = deque()
        self._jobs: deque[_Job] = deque()
        self._needs_older: set[str] = set()
        self.pending: set[str] = set()

    def request(self, symbols: Iterable[str]) -> None:
        fresh = sorted(set(symbols) - self.pending)
        self._waiting.extend(fresh)
        self.pending.update(fresh)

    def step(self, timeout: float | None = 0) -> list[Account]:
        """Keep the pool fed, wait so many seconds for the oldest job, and give the accounts that are done."""
        while self._waiting and len(self._jobs) <= self._pool.threads:
            self._start([self._waiting.popleft() for _ in range(min(CHUNK, len(self._waiting)))])
        done: list[Account] = []
        if self._jobs and timeout != 0:
            wait([self._jobs[0].outcomes], timeout)
        while self._jobs and self._jobs[0].outcomes.done():
            done += self._finish(self._jobs.popleft())
        return done

    def run(self, symbols: Iterable[str]) -> list[Account]:
        """Refit the symbols to the end."""
        self.request(symbols)
        done: list[Account] = []
        while self.pending:
            done += self.step(None)
        return done

    def _start(self, symbols: list[str]) -> None:
        ledger = self._ledger
        accounts = [ledger.accounts[symbol] for symbol in symbols]
        policies = [
            (self._keep_settings and a.policy) or ledger.policy.for_symbol(a.symbol) for a in accounts
        ]
        externals = {name: external_bars(ledger, name) for name in {policy.external for policy in policies}}
        depths = [
            None if s in self._needs_older else p.spec.window + 1
            for s, p in zip(symbols, policies, strict=True)
        ]
        self._needs_older.difference_update(symbols)
        histories: dict[int, bytes] = {}
        for depth, members in grouped(range(len(accounts)), depths.__getitem__).items():
            histories.update(zip(members, ledger.history([accounts[n] for n in members], depth), strict=True))
        tasks = [
            Task(
                policy=policy,
                bars=histories[index],
                has_older=depths[index] is not None
                and len(histories[index]) < account.bar_count * BAR.itemsize,
                actions=account.actions,
                true_moves=account.true_moves,
                external=externals[policy.external],
                previous=account.forecast,
            )
            for index, (account, policy) in enumerate(zip(accounts, policies, strict=True))
        ]
        editions = [account.edition for account in accounts]
        self._jobs.append(_Job(accounts, editions, policies, self._pool.executor.submit(estimate, tasks)))

    def _finish(self, job: _Job) -> list[Account]:
        ledger, done = self._ledger, []
        for asked, edition, policy, outcome in zip(*job[:3], job.outcomes.result(), strict=True):
            account = ledger.accounts[asked.symbol]
            if account is not asked and not account.due or account.retired:  # another process got there first
                self.pending.discard(account.symbol)
            elif account is not asked or account.edition != edition or outcome.needs_older:
                self._waiting.append(account.symbol)
                if outcome.needs_older:
                    self._needs_older.add(account.symbol)
            else:
                self._book(account, policy, outcome)
                done.append(account)
        for stage, group in grouped(done, lambda account: account.due).items():
            publish(ledger, group, stage or "refit", only_if_changed=stage is None)
        for account in done:
            account.due = None
            ledger.due.discard(account.symbol)
            self.pending.discard(account.symbol)
        return done

    def _book(self, account: Account, policy: SymbolPolicy, outcome: Outcome) -> None:
        ledger = self._ledger
        if not self._keep_settings:
            ledger.choose_calendar(account)
        forecast = outcome.forecast or account.forecast
        if account.due or (policy, forecast, outcome.problem) != (
            account.policy,
            account.forecast,
            account.problem,
        ):
            account.policy, account.forecast, account.problem = policy, forecast, outcome.problem
            ledger.touch(account)
        ledger.changes.counts["fits"] += 1
        if outcome.failed:
            ledger.changes.counts["fit_failures"] += 1
            log.warning("%r: %s", account.symbol, outcome.problem or (forecast and forecast.failure))
        for gap in forecast.gaps if forecast else ():
            report_gap(ledger, account, gap)
