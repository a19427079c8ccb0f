"""Which stored things a book's record is made from. Light to import: it tells when nothing has changed."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence

import msgspec

from rangerisk.books.currencies import cash_named
from rangerisk.books.holdings import Member
from rangerisk.books.terms import Terms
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


def symbols_of(members: Sequence[Member], terms: Terms, more: Iterable[str] = ()) -> set[str]:
    """All that the books have held, and the FX symbols that can convert them."""
    lots = {(symbol, None) for symbol in more} | {
        lot
        for member in members
        for lot in (
            *((symbol, own.currency) for one in member.snapshots for symbol, own in one.positions.items()),
            *((trade.symbol, trade.currency) for trade in member.trades),
        )
    }
    symbols = {symbol for symbol, _ in lots}
    if not (terms.fx and terms.currency):
        return symbols
    currencies = {member.currency for member in members} | {currency for _, currency in lots}
    currencies |= {own for symbol in symbols for own in (terms.currency_of(symbol), cash_named(symbol)[1])}
    routes = (terms.route(currency, terms.currency) for currency in currencies if currency)
    return symbols | {leg.symbol for route in routes if route for leg in route[0]}


def fingerprint(
    symbols: Iterable[str], states: Mapping[str, SymbolState], changes: Sequence[object] = ()
) -> bytes:
    """Changes with `changes`, and with anything in the symbols' states that can change their book."""
    digest = hashlib.blake2b(msgspec.msgpack.encode(changes) if changes else b"", digest_size=16)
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
            # Named one by one, so that a forecast's new field does not outdate every stored book.
            f = a.forecast
            made = f and (f.as_of, f.fitted_through, f.row, f.floor, f.failure, [d.message for d in f.doubts])
            digest.update(msgspec.msgpack.encode((symbol, facts, made)))
    return digest.digest()
