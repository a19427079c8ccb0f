"""Which stored things a book's record is made from. Light to import: it tells when nothing has changed."""

import hashlib
from collections.abc import Iterable, Mapping

import msgspec

from rangerisk.market.bars import NO_DAY
from rangerisk.policy import Policy, SymbolPolicy
from rangerisk.symbols.state import Account

_FEWEST_DAYS = 250


def policy_of(account: Account, policy: Policy) -> SymbolPolicy:
    """The settings of the symbol's last refit, so that its book and its own record agree."""
    return account.policy or policy.for_symbol(account.symbol)


def reach(account: Account, policy: Policy) -> int:
    """How many calendar days of bars before a session are read: the window, with room for a sparse symbol."""
    return 2 * max(policy_of(account, policy).spec.window, _FEWEST_DAYS)


def fingerprint(symbols: Iterable[str], accounts: Mapping[str, Account]) -> bytes:
    """Changes with anything in these symbols' accounts that can change their book's record."""
    digest = hashlib.blake2b(digest_size=16)
    for symbol in sorted(symbols):
        if a := accounts.get(symbol):
            facts = (
                a.edition,
                a.last_day,
                a.silent_through,
                a.open_day != NO_DAY,
                a.retired,
                a.due,
                a.calendar,
            )
            digest.update(msgspec.msgpack.encode((symbol, facts, a.forecast)))
    return digest.digest()
