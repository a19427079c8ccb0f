"""A book's record for one session."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from rangerisk.books.market import Factor, Market
from rangerisk.books.records import BOOK_STATUSES, BookRecord, Component, Leg, Shortfall
from rangerisk.books.simulation import align, simulate, unmodelled
from rangerisk.books.terms import Conversions, Terms, conversions
from rangerisk.grouping import grouped
from rangerisk.times import iso_day

_LARGEST_VALUE = 1e100
_MOST_NAMED = 8


class Holding(NamedTuple):
    quantity: float
    counted_on: int | None = None  # the quantity is in that day's shares: later splits multiply it


def assess(
    book: str, holdings: Mapping[str, Holding], terms: Terms, market: Market, session: int | None
) -> BookRecord:
    """From bars before the session only. Its session is None where no position has any bar."""
    plan = conversions(terms, sorted(holdings))
    factors = {} if session is None else market.factors(plan.symbols, session)
    record = BookRecord(book=book, status="ok", reason=None, currency=plan.currency, limit=terms.limit)
    remarks, simulated = _currency_remarks(plan, market), []
    for symbol, holding in sorted(holdings.items()):
        legs = plan.legs.get(symbol, ())
        if fault := plan.refused.get(symbol) or _lacks_price(symbol, legs, factors):
            record.incomplete.append(Shortfall(symbol, holding.quantity, fault, charged=False))
            continue
        split = _split_since(holding, market, symbol, session or 0)
        quantity, price = holding.quantity * split, factors[symbol].price
        value = quantity * price * math.prod(factors[leg.symbol].price ** leg.power for leg in legs)
        if not 1 / _LARGEST_VALUE < abs(value) < _LARGEST_VALUE:
            record.incomplete.append(Shortfall(symbol, quantity, "its value is out of range", charged=False))
            continue
        if split != 1:
            remarks.append((symbol, f"the imported quantity is multiplied by {split:g} for splits"))
        component = Component(symbol, quantity, price, value, 0.0, 0.0, legs)
        record.components.append(component)
        if fault := _first_fault(symbol, legs, factors):
            sigma = factors[symbol].sigma + sum(factors[leg.symbol].sigma for leg in legs)
            component.own_var, component.es = unmodelled(value, sigma)
            record.incomplete.append(Shortfall(symbol, quantity, fault, charged=True))
        else:
            simulated.append(component)

    if session is not None:
        record.session = iso_day(session)
    if record.components:
        _add_figures(record, simulated, factors)
    findings = [("incomplete", short.symbol, short.reason) for short in record.incomplete]
    findings += [(status, s, why) for s, factor in factors.items() for status, why in factor.findings]
    findings.sort(key=lambda finding: BOOK_STATUSES.index(finding[0]))
    record.status = findings[0][0] if findings else "ok"
    record.reason = _in_words([(symbol, why) for _, symbol, why in findings] + remarks)
    return record


def _add_figures(record: BookRecord, simulated: list[Component], factors: Mapping[str, Factor]) -> None:
    components = record.components
    var, es = math.fsum(c.own_var for c in components), math.fsum(c.es for c in components)
    if simulated:
        exposures: dict[str, float] = {}
        for component in simulated:
            for symbol in (component.symbol, *(leg.symbol for leg in component.fx)):
                exposures[symbol] = exposures.get(symbol, 0) + abs(component.value)
        used = [factors[symbol] for symbol in exposures]
        shocks = align([f.days for f in used], [f.shocks for f in used], np.array(list(exposures.values())))
        moves = {symbol: factors[symbol].sigma * row for symbol, row in zip(exposures, shocks, strict=True)}
        returns = [moves[c.symbol] + sum(leg.power * moves[leg.symbol] for leg in c.fx) for c in simulated]
        with np.errstate(over="ignore", invalid="ignore"):
            risk = simulate(np.array([component.value for component in simulated]), np.array(returns))
        for component, part, own in zip(
            simulated, risk.contributions.tolist(), risk.own_vars.tolist(), strict=True
        ):
            component.es, component.own_var = part, own
        var, es, record.scenarios = var + risk.var, es + risk.es, shocks.shape[1]
    if not math.isfinite(var + es + sum(component.es + component.own_var for component in components)):
        why = "the simulation gave no finite number"
        record.incomplete = [short for short in record.incomplete if not short.charged]
        record.incomplete += [Shortfall(c.symbol, c.quantity, why, charged=False) for c in components]
        record.components = []
        return
    components.sort(key=lambda component: -component.es)
    record.var, record.es = var, es
    record.value, record.gross = (
        math.fsum(c.value for c in components),
        math.fsum(abs(c.value) for c in components),
    )
    record.rates = {leg.symbol: factors[leg.symbol].price for c in components for leg in c.fx}
    record.as_of = iso_day(max(factor.as_of for factor in factors.values()))
    record.stage = "close" if any(factor.awaits_refit for factor in factors.values()) else "refit"
    # With a position left out, nobody can say that there is room under the limit.
    if record.limit and (var > record.limit or all(short.charged for short in record.incomplete)):
        record.utilization = var / record.limit


def _lacks_price(symbol: str, legs: Iterable[Leg], factors: Mapping[str, Factor]) -> str | None:
    if symbol not in factors:
        return "it has no price"
    return next(
        (f"its FX symbol {leg.symbol} has no price" for leg in legs if leg.symbol not in factors), None
    )


def _first_fault(symbol: str, legs: Iterable[Leg], factors: Mapping[str, Factor]) -> str | None:
    faults = (
        f"of its FX symbol {leg.symbol}, {fault}" for leg in legs if (fault := factors[leg.symbol].fault)
    )
    return factors[symbol].fault or next(faults, None)


def _split_since(holding: Holding, market: Market, symbol: str, session: int) -> float:
    if (since := holding.counted_on) is None:
        return 1.0
    actions = market.states[symbol].actions
    return math.prod(action.split ** ((action.day <= session) - (action.day <= since)) for action in actions)


def _currency_remarks(plan: Conversions, market: Market) -> list[tuple[str, str]]:
    """A currency that is taken for granted is said aloud wherever the book shows signs of having several."""
    calendars = {market.states[symbol].calendar for symbol in plan.assumed if symbol in market.states}
    if len(calendars) < 2 and not any(plan.legs.values()):
        return []
    why = f"no currency is set, so {plan.currency or 'the same one'} is assumed"
    return [(symbol, why) for symbol in plan.assumed]


def _in_words(reasons: list[tuple[str, str]]) -> str | None:
    said = []
    for why, group in grouped(reasons, lambda pair: pair[1]).items():
        more = f" and {len(group) - _MOST_NAMED} more" if len(group) > _MOST_NAMED else ""
        said.append(f"{', '.join(symbol for symbol, _ in group[:_MOST_NAMED])}{more}: {why}")
    rest = [f"and {len(said) - _MOST_NAMED} more"] if len(said) > _MOST_NAMED else []
    return "; ".join(said[:_MOST_NAMED] + rest) or None
