"""The unit of work: accounts in memory, and the changes to them that the next commit will write."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from rangerisk.errors import Conflict, InputError
from rangerisk.market.bars import BAR, day_at, overlay, unpack
from rangerisk.market.calendars import Calendar, Calendars, canonical_name
from rangerisk.policy import Policy
from rangerisk.symbols.state import Account
from rangerisk.symbols.store import Changes, Receipt, Store

Clock = Callable[[], int]
Result = TypeVar("Result")
_ATTEMPTS = 20


class Ledger:
    """After a failed commit a ledger is spoilt: start a new one from the store."""

    def __init__(self, store: Store, policy: Policy, clock: Clock) -> None:
        self.store, self.policy, self.clock = store, policy, clock
        self.calendars = Calendars(policy.calendars)
        self.changes = Changes()
        self.accounts: dict[str, Account] = {}
        self.due: set[str] = set()
        self._version, accounts = store.read_accounts()
        self._take(accounts)

    def existing(self, symbol: str) -> Account:
        if symbol not in self.accounts:
            raise InputError(f"the store has no symbol {symbol!r}")
        return self.accounts[symbol]

    def account(self, symbol: str) -> Account:
        """The symbol's account, opened if it is new."""
        if symbol not in self.accounts:
            if self.is_full:
                raise InputError(
                    f"no room for {symbol!r}: limits.symbols allows {self.policy.limits.symbols}"
                )
            self.accounts[symbol] = self.changes.accounts[symbol] = Account(symbol)
        return self.accounts[symbol]

    @property
    def is_full(self) -> bool:
        return len(self.accounts) >= self.policy.limits.symbols

    def touch(self, account: Account) -> None:
        """Have the next commit write the account, and fail if anyone else has."""
        self.changes.accounts[account.symbol] = account

    def owe_refit(self, account: Account, stage: str = "refit") -> None:
        """Note that the forecast is out of date, which also voids any refit under way."""
        account.edition += 1
        if account.bar_count:
            account.due = "restated" if account.record and "restated" in (stage, account.due) else "refit"
            if not account.retired:
                self.due.add(account.symbol)
        self.touch(account)

    def calendar_name(self, account: Account, pin: str | None = None) -> str:
        """The calendar that the settings, or a flag for this symbol, call for."""
        rule = self.policy.rule_for(account.symbol)
        general = None if account.calendar_pinned else self.policy.calendar
        return canonical_name((rule and rule.calendar) or pin or general or account.calendar)

    def choose_calendar(self, account: Account, pin: str | None = None) -> None:
        name = self.calendar_name(account, pin)
        if name != account.calendar:
            account.calendar = name
            self.owe_refit(account)
        if pin and not account.calendar_pinned:
            account.calendar_pinned = True
            self.touch(account)

    def calendar(self, account: Account) -> Calendar:
        return self.calendars.get(account.calendar)

    def history(self, accounts: Sequence[Account], count: int | None = None) -> list[bytes]:
        """Each account's last `count` bars, or all, packed; those not yet committed included."""
        found: dict[str, bytes] = {}

        def read(group: list[Account], first_day: int | None) -> None:
            stored = self.store.read_bars([account.symbol for account in group], first_day)
            for account in group:
                kept, fresh = stored.get(account.symbol, b""), self.changes.bars.get(account.symbol, b"")
                bars = overlay(kept, fresh)
                if first_day is not None and fresh and day_at(fresh, 0) < first_day:
                    # Older uncommitted bars must not stand in for stored ones that were not read.
                    bars = bars[int(unpack(bars)["day"].searchsorted(first_day)) * BAR.itemsize :]
                found[account.symbol] = bars[-count * BAR.itemsize :] if count else bars

        waiting = [account for account in accounts if account.bar_count]
        if count:
            groups = defaultdict(list)
            for account in waiting:
                groups[account.last_day].append(account)
            for last_day, group in groups.items():
                read(group, last_day - count * 3 // 2 - 4)
            waiting = [a for a in waiting if len(found[a.symbol]) < min(count, a.bar_count) * BAR.itemsize]
        if waiting:
            read(waiting, None)
        return [found.get(account.symbol, b"") for account in accounts]

    def write_bars(self, account: Account, packed: bytes, added: int) -> None:
        """Store bars, of which `added` are for new days."""
        self.changes.bars[account.symbol] = overlay(self.changes.bars.get(account.symbol, b""), packed)
        account.bar_count += added
        if day_at(packed, -1) >= account.last_day:
            account.last_day, account.last_bar = day_at(packed, -1), packed[-BAR.itemsize :]
        self.touch(account)

    def commit(self) -> Receipt:
        receipt = self.store.commit(
            self.changes, self._version, self.policy.limits.kept_rejects, self.clock()
        )
        self._version, self.changes = receipt.version, Changes()
        self._take(receipt.changed)
        return receipt

    def _take(self, accounts: Iterable[Account]) -> None:
        for account in accounts:
            self.accounts[account.symbol] = account
            if account.due and not account.retired:
                self.due.add(account.symbol)
            else:
                self.due.discard(account.symbol)


def transact(store: Store, policy: Policy, clock: Clock, work: Callable[[Ledger], Result]) -> Result:
    """Do the work and commit it, starting again whenever another writer gets in between."""
    conflicts = 0
    while True:
        try:
            ledger = Ledger(store, policy, clock)
            result = work(ledger)
            ledger.commit()
            return result
        except Conflict:
            conflicts += 1
            if conflicts == _ATTEMPTS:
                raise
