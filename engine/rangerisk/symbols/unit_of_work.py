"""The unit of work: symbols' states in memory, and the changes to them that the next commit will write."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Set
from concurrent.futures import Executor, Future
from copy import copy
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from msgspec import structs

from rangerisk.errors import Conflict, InputError
from rangerisk.market.bars import BAR, IMPORTED, day_at, overlay, unpack
from rangerisk.market.calendars import Calendar, Calendars, canonical_name
from rangerisk.market.ticks import Reject
from rangerisk.policy import Policy
from rangerisk.records import Alert, VarRecord
from rangerisk.symbols.patch import Patch
from rangerisk.symbols.state import CALENDAR, SymbolState
from rangerisk.symbols.store import Changes, Encoded, Partition, Receipt, SavedSession, Store
from rangerisk.times import NO_DAY

Clock = Callable[[], int]
Result = TypeVar("Result")
KEPT_AT_ONCE = 10_000  # of one reason in one transaction, so that a flood cannot stall the stream
_ATTEMPTS = 20


class Meanwhile(NamedTuple):
    """Work to go on with while another thread writes a commit. Its changes go into the next one."""

    executor: Executor
    step: Callable[[], bool]  # does a little, or says that nothing is left


class ConflictAfterCommit(Conflict):
    """The commit stands, but the work done meanwhile was on a symbol that another process had changed."""

    def __init__(self, symbol: str, receipt: Receipt) -> None:
        super().__init__(f"another process has changed {symbol!r}")
        self.receipt = receipt


class UnitOfWork:
    """After a failed commit it is spoilt: start a new one from the store."""

    def __init__(self, store: Store, policy: Policy, clock: Clock) -> None:
        self._store, self.policy, self.clock = store, policy, clock
        self._writing: Future[Receipt] | None = None
        self._is_spoilt = False
        self.calendars = Calendars(policy.calendars)
        self.changes = Changes()
        self.states: dict[str, SymbolState] = {}
        self._due: set[str] = set()
        self._ahead: dict[str, tuple[int, bytes]] = {}  # a count of last bars, and those bars
        own = policy.default, *(rule.policy for rule in policy.rules)
        self._shared: dict[Any, Any] = {value: value for value in (*own, *(one.spec for one in own))}
        self._version, states = store.read_states()
        self._take(states)

    @property
    def store(self) -> Store:
        """Once it has the commit that is under way, so that no read misses that."""
        if self._writing:
            self._writing.result()
        return self._store

    def trial(self, states: Iterable[SymbolState]) -> "UnitOfWork":
        """On copies of those that have no unsaved bars. It cannot commit, and its clock stands still."""
        trial, now = copy(self), self.clock()
        trial.states = {
            state.symbol: copy(state) for state in states if state.symbol not in self.changes.bars
        }
        trial._ahead = {symbol: self._ahead[symbol] for symbol in trial.states if symbol in self._ahead}
        trial.changes, trial._due, trial._is_spoilt, trial.clock = Changes(), set(), True, lambda: now
        return trial

    def existing(self, symbol: str) -> SymbolState:
        if symbol not in self.states:
            raise InputError(f"the store has no symbol {symbol!r}")
        return self.states[symbol]

    def state(self, symbol: str) -> SymbolState:
        """The symbol's state, made if it is new."""
        if symbol not in self.states:
            if self.is_full:
                raise InputError(
                    f"no room for {symbol!r}: limits.symbols allows {self.policy.limits.symbols}"
                )
            self.states[symbol] = self.changes.states[symbol] = SymbolState(symbol)
        return self.states[symbol]

    @property
    def is_full(self) -> bool:
        return len(self.states) >= self.policy.limits.symbols

    def touch(self, state: SymbolState) -> None:
        """Have the next commit write the state, and fail if anyone else has."""
        self.changes.states[state.symbol] = state

    def owe_refit(self, state: SymbolState, stage: str = "refit") -> None:
        """Note that the forecast is out of date, which also voids any refit under way."""
        state.edition += 1
        if state.bar_count:
            state.due = "restated" if state.record and "restated" in (stage, state.due) else "refit"
            if not state.retired:
                self._due.add(state.symbol)
        self.touch(state)

    def refit_done(self, state: SymbolState) -> None:
        state.due = None
        self._due.discard(state.symbol)

    @property
    def due(self) -> Set[str]:
        """The symbols whose refit is owed."""
        return self._due

    def calendar_name(self, state: SymbolState, pin: str | None = None) -> str:
        """The calendar that the settings, or a flag for this symbol, call for."""
        rule = self.policy.rule_for(state.symbol)
        general = None if state.calendar_pinned else self.policy.calendar
        return canonical_name((rule and rule.calendar) or pin or general or state.calendar)

    def choose_calendar(self, state: SymbolState, pin: str | None = None) -> None:
        name = self.calendar_name(state, pin)
        if name != state.calendar:
            state.calendar = name
            self.owe_refit(state)
            self._unsettle_tick_bars(state)
        if pin and not state.calendar_pinned:
            state.calendar_pinned = True
            self.touch(state)

    def _unsettle_tick_bars(self, state: SymbolState) -> None:
        """Bars that another calendar cut give way to the same ticks, read again."""
        state.doubts = tuple(doubt for doubt in state.doubts if doubt.kind != CALENDAR)
        if state.traded_day != NO_DAY:
            bars = unpack(self.history([state])[0])
            state.other_calendar_days = tuple(bars["day"][bars["flags"] & IMPORTED == 0].tolist())
            for day in set(state.partial_days) - set(state.backfill_days):
                self.forget_partial(state, day)

    def calendar(self, state: SymbolState) -> Calendar:
        return self.calendars.get(state.calendar)

    def history(self, states: Sequence[SymbolState], count: int | None = None) -> list[bytes]:
        """Each symbol's last `count` bars, or all, packed; those not yet committed included."""
        found: dict[str, bytes] = {}

        def read(group: list[SymbolState], first_day: int | None) -> None:
            stored = self.store.read_bars([state.symbol for state in group], first_day)
            for state in group:
                kept, fresh = stored.get(state.symbol, b""), self.changes.bars.get(state.symbol, b"")
                bars = overlay(kept, fresh)
                if first_day is not None and fresh and day_at(fresh, 0) < first_day:
                    # Older uncommitted bars must not stand in for stored ones that were not read.
                    bars = bars[int(unpack(bars)["day"].searchsorted(first_day)) * BAR.itemsize :]
                found[state.symbol] = bars[-count * BAR.itemsize :] if count else bars

        waiting = []
        for state in states:
            if (ahead := self._ahead.get(state.symbol)) and ahead[0] == count:
                found[state.symbol] = ahead[1]
            elif state.bar_count:
                waiting.append(state)
        if count:
            groups = defaultdict(list)
            for state in waiting:
                groups[state.last_day].append(state)
            for last_day, group in groups.items():
                read(group, last_day - count * 3 // 2 - 4)
            waiting = [a for a in waiting if len(found[a.symbol]) < min(count, a.bar_count) * BAR.itemsize]
        if waiting:
            read(waiting, None)
        return [found.get(state.symbol, b"") for state in states]

    def read_ahead(self, states: Iterable[SymbolState], count: int) -> None:
        """Read the last bars of these symbols now, so that `history` need not."""
        unread = [state for state in states if state.symbol not in self._ahead]
        for state, bars in zip(unread, self.history(unread, count), strict=True):
            self._ahead[state.symbol] = count, bars

    def write_bars(self, state: SymbolState, packed: bytes, added: int) -> None:
        """Store bars, of which `added` are for new days."""
        changes, symbol, last_day = self.changes, state.symbol, day_at(packed, -1)
        self._ahead.pop(symbol, None)
        if day_at(packed, 0) <= state.last_day:
            changes.appended.discard(symbol)
        elif symbol not in changes.bars:
            changes.appended.add(symbol)
        changes.bars[symbol] = overlay(changes.bars[symbol], packed) if symbol in changes.bars else packed
        state.bar_count += added
        if last_day >= state.last_day:
            state.last_day, state.last_bar = last_day, packed[-BAR.itemsize :]
        self.touch(state)

    def set_owner(self, state: SymbolState, owner: str) -> None:
        state.owner = owner
        self.touch(state)

    def set_open_day(self, state: SymbolState, day: int) -> None:
        """The session that the symbol's owner has open, or NO_DAY."""
        state.open_day = day
        self.touch(state)

    def withdraw(self, state: SymbolState) -> None:
        """Take the symbol out of Redis, and out of the refits."""
        self._due.discard(state.symbol)
        self.changes.withdrawn.append(state.symbol)
        self.touch(state)

    def issue(self, state: SymbolState, record: VarRecord) -> None:
        state.record, state.problem = record, None
        self.changes.records.append(record)
        self.touch(state)

    def take_close(self, state: SymbolState, record: VarRecord, encoded: Encoded) -> None:
        """A trial's state, to which it has added one bar and that record."""
        changes, symbol = self.changes, state.symbol
        self.states[symbol] = changes.states[symbol] = state
        changes.bars[symbol], changes.encoded[symbol] = state.last_bar, encoded
        changes.appended.add(symbol)
        changes.records.append(record)
        self._ahead.pop(symbol, None)
        if not state.retired:
            self._due.add(symbol)

    @property
    def has_records(self) -> bool:
        return bool(self.changes.records)

    def alert(self, *alerts: Alert) -> None:
        self.changes.alerts += alerts

    @property
    def has_alerts(self) -> bool:
        return bool(self.changes.alerts)

    def commit_alerts(self, held: Collection[Partition]) -> list[Alert]:
        """Write the alerts ahead of the other changes. Gives those that are new."""
        raised = self.store.add_alerts(self.changes.alerts, held)
        self.changes.alerts = []
        return raised

    def count(self, name: str, amount: int = 1) -> None:
        self.changes.counts[name] += amount

    def reject(self, reason: str, count: int, samples: Iterable[Reject] = ()) -> None:
        """Count input that was not used, and keep as many of the samples as there is room for."""
        if count:
            self.count(f"reject:{reason}", count)
            kept = self.changes.rejects.setdefault(reason, [])
            kept += islice(samples, KEPT_AT_ONCE - len(kept))

    def keep_partial(self, state: SymbolState, day: int, session: bytes) -> None:
        """Keep a partial session, so that late ticks can carry on from it."""
        state.partial_days += (day,)
        self.changes.dropped_partials.add((state.symbol, day))  # so that the store's are not read
        self.changes.partials[state.symbol, day] = [session]

    def extend_partial(self, state: SymbolState, day: int, ticks: bytes) -> None:
        self.changes.partials.setdefault((state.symbol, day), []).append(ticks)
        state.backfill_days = tuple(sorted({*state.backfill_days, day}))
        self.touch(state)

    def read_partial(self, state: SymbolState, day: int) -> list[bytes]:
        """The session, then each run of late ticks."""
        key = state.symbol, day
        stored = [] if key in self.changes.dropped_partials else self.store.read_partial(*key)
        return stored + self.changes.partials.get(key, [])

    def forget_partial(self, state: SymbolState, day: int) -> None:
        """Late ticks can no longer change the day."""
        state.partial_days = tuple(other for other in state.partial_days if other != day)
        state.backfill_days = tuple(other for other in state.backfill_days if other != day)
        self.changes.partials.pop((state.symbol, day), None)
        self.changes.dropped_partials.add((state.symbol, day))
        self.touch(state)

    def adopt(self, session: SavedSession) -> None:
        """Take another owner's session. The commit fails if that owner has changed it since."""
        self.changes.adopted[session.symbol] = session

    def save_sessions(self, sessions: Iterable[SavedSession], patches: Mapping[str, Patch | None]) -> None:
        self.changes.sessions += sessions
        self.changes.patches.update(patches)

    def save_partition(self, partition: Partition, now: int) -> None:
        """The commit fails unless the store still has the checkpoint that this one follows."""
        self.changes.partitions.append(replace(partition, saved_at=now))
        self.changes.last_saved[partition.name] = partition.saved_at

    def save_input(self, key: str, progress: bytes) -> None:
        self.changes.inputs[key] = progress

    def commit(self, meanwhile: Meanwhile | None = None) -> Receipt:
        if self._is_spoilt:  # this one would move the offsets past what that one held
            raise Conflict("an earlier commit has failed")
        changes, self.changes, self._is_spoilt = self.changes, Changes(), True
        arguments = changes, self._version, self.policy.limits.kept_rejects, self.clock()
        if meanwhile is None:
            receipt = self._store.commit(*arguments)
        else:
            changes.encode()  # before the states change again, and while this processor has them at hand
            receipt = self._work_beside(meanwhile.executor.submit(self._store.commit, *arguments), meanwhile)
        for state in receipt.changed:
            if state.symbol in self.changes.states:  # the next commit could no longer tell
                raise ConflictAfterCommit(state.symbol, receipt)
        self._version, self._is_spoilt = receipt.version, False
        self._take(receipt.changed)
        return receipt

    def _work_beside(self, writing: Future[Receipt], meanwhile: Meanwhile) -> Receipt:
        self._writing = writing
        try:
            while not writing.done() and meanwhile.step():
                pass
        finally:
            self._writing = None
            writing.exception()  # waits, so that a reload after a failure here sees the write
        return writing.result()

    def _take(self, states: Iterable[SymbolState]) -> None:
        share = self._shared.setdefault
        for state in states:
            # One object for equal settings saves memory, and time wherever symbols are grouped by them.
            state.policy = share(state.policy, state.policy)
            if forecast := state.forecast:
                state.forecast = structs.replace(forecast, spec=share(forecast.spec, forecast.spec))
            self._ahead.pop(state.symbol, None)
            self.states[state.symbol] = state
            if state.due and not state.retired:
                self._due.add(state.symbol)
            else:
                self._due.discard(state.symbol)


def transact(store: Store, policy: Policy, clock: Clock, work: Callable[[UnitOfWork], Result]) -> Result:
    """Do the work and commit it, starting again whenever another writer gets in between."""
    conflicts = 0
    while True:
        try:
            unit = UnitOfWork(store, policy, clock)
            result = work(unit)
            unit.commit()
            return result
        except Conflict:
            conflicts += 1
            if conflicts == _ATTEMPTS:
                raise
