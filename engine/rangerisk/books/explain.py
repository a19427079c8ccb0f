"""Why a book's VaR changed since the previous session: one cause is brought up to date at a time."""

import dataclasses
import math
from datetime import date

from msgspec import Struct
from msgspec.structs import replace

from rangerisk.books.assess import assess
from rangerisk.books.figures import figures_of
from rangerisk.books.holdings import CASH
from rangerisk.books.market import Market
from rangerisk.books.records import BookRecord, Component
from rangerisk.books.terms import Terms
from rangerisk.books.timeline import Timeline
from rangerisk.errors import InputError
from rangerisk.money import money
from rangerisk.times import day_of

_MOST_MOVERS = 10
_NOTICED = 0.005  # of the VaR


class Mover(Struct):
    """A position whose part of the ES changed."""

    symbol: str
    quantity_before: float
    quantity: float
    es_before: float
    es: float


class Explanation(Struct, kw_only=True):
    schema: int = 1
    book: str
    currency: str | None
    status: str
    session_before: str
    session: str
    var_before: float
    var: float
    change: float
    parts: dict[str, float]  # they add up to the change
    movers: list[Mover]
    notes: list[str]


def explain(
    before: BookRecord | None, now: BookRecord, timeline: Timeline, terms: Terms, market: Market
) -> Explanation:
    """`before` is the previous session's final record. Where there is none, it is worked out."""
    assert now.session and now.var is not None
    session, notes = _day(now.session), []
    if before is None and now.as_of:
        previous = _day(now.as_of)
        before = assess(now.book, timeline.opening(previous), terms, market, previous)
        notes.append(
            "no earlier record was published, so the previous session's is worked out from the positions"
        )
    if before is None or before.session is None or before.var is None:
        raise InputError(f"{now.book} has no VaR for a previous session to compare with")
    if before.currency != now.currency and before.components and now.components:
        raise InputError(
            f"{now.book} was in {before.currency or 'no set currency'} on {before.session}, "
            "so its VaR cannot be compared"
        )

    previous = _day(before.session)
    symbols = {leg.symbol for own in (*before.components, *now.components) for leg in own.legs}
    new = market.factors(symbols, session)
    old = new | market.factors(symbols, previous)  # a symbol that had no price then is taken as it is now
    old_prices = {symbol: factor.price for symbol, factor in old.items()} | before.rates
    old_prices |= {own.symbol: own.price for own in before.components if own.kind != CASH}

    def split(symbol: str) -> float:
        actions = market.states[symbol].actions if symbol in market.states else ()
        return math.prod(action.split for action in actions if previous < action.day <= session)

    def at_old_prices(own: Component) -> Component:
        return replace(own, value=own.value_at(old_prices) / split(own.symbol))

    new_sigmas = {
        s: dataclasses.replace(new[s], days=own.days, shocks=own.shocks) if len(own.days) else new[s]
        for s, own in old.items()
    }
    start = figures_of(before.components, old).var
    traded = figures_of([*map(at_old_prices, now.components)], old).var
    moved = figures_of(now.components, old).var
    refitted = figures_of(now.components, new_sigmas).var
    parts = {
        "positions": 0.0 if math.isclose(traded, start, rel_tol=1e-9) else traded - start,
        "prices": moved - traded,
        "volatility": 0.0,
        "correlation": now.var - refitted,
    }
    parts["volatility"] = now.var - before.var - math.fsum(parts.values())
    if abs(start - before.var) > _NOTICED * before.var:
        notes.append(
            f"today's bars and settings would have given {money(start, now.currency)} on {before.session}; "
            "the difference counts as volatility"
        )
    return Explanation(
        book=now.book,
        currency=now.currency,
        status=now.status,
        session_before=before.session,
        session=now.session,
        var_before=before.var,
        var=now.var,
        change=now.var - before.var,
        parts=parts,
        movers=_movers(before, now),
        notes=notes,
    )


def _movers(before: BookRecord, now: BookRecord) -> list[Mover]:
    found = {own.symbol: Mover(own.symbol, own.quantity, 0.0, own.es, 0.0) for own in before.components}
    for own in now.components:
        mover = found.setdefault(own.symbol, Mover(own.symbol, 0.0, 0.0, 0.0, 0.0))
        mover.quantity, mover.es = own.quantity, own.es
    moved = (mover for mover in found.values() if mover.es != mover.es_before)
    return sorted(moved, key=lambda mover: -abs(mover.es - mover.es_before))[:_MOST_MOVERS]


def _day(text: str) -> int:
    return day_of(date.fromisoformat(text))
