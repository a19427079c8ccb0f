"""Which stored things a book's record is made from. Light to import: it tells when nothing has changed."""

import hashlib
from collections.abc import Iterable, Mapping

import msgspec

from rangerisk.policy import Policy, SymbolPolicy
from rangerisk.symbols.state import SymbolState
from rangerisk.times import NO_DAY

_FEWEST_DAYS = 250


def policy_of(state: SymbolState, policy: Policy) -> SymbolPolicy:
    """The settings of the symbol's last refit, so that its book and its own record agree."""
    return state.policy or policy.for_symbol(state.symbol)


def reach(state: SymbolState, policy: Policy) -> int:
    """How many calendar days of bars before a session are read: the window, with room for a sparse symbol."""
    return 2 * max(policy_of(state, policy).spec.window, _FEWEST_DAYS)


def fingerprint(symbols: Iterable[str], states: Mapping[str, SymbolState]) -> bytes:
    """Changes with anything in these symbols' states that can change their book's record."""
    digest = hashlib.blake2b(digest_size=16)
    for symbol in sorted(symbols):
        if a := states.get(symbol):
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
