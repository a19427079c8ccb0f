"""A book's record for one session."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from rangerisk.books.figures import Measure, fault_of, figures_of
from rangerisk.books.holdings import BOND, CASH, FUTURE, OPTION, OTHER, Holding
from rangerisk.books.market import Factor, Market
from rangerisk.books.records import BOOK_STATUSES, CONFIDENCE, BookRecord, Component, Shortfall, limit_use
from rangerisk.books.terms import Conversions, Terms, conversions
from rangerisk.grouping import grouped
from rangerisk.times import iso_day

_LARGEST_VALUE = 1e100
_MOST_NAMED = 8
_NEVER_PRICED = {OPTION: "it is an option, which is not priced", OTHER: "it is of a kind that is not priced"}
_NEEDS_MULTIPLIER = {
    BOND: "it is a bond, which is priced only with a multiplier and a history of its own",
    FUTURE: "it is a future with no multiplier",
}


class Valuation(NamedTuple):
    components: list[Component]
    unpriced: list[Shortfall]
    factors: dict[str, Factor]
    plan: Conversions


def value(holdings: Mapping[str, Holding], terms: Terms, market: Market, session: int | None) -> Valuation:
    """At the last prices before the session."""
    faults = {
        symbol: fault for symbol, held in holdings.items() if (fault := _own_fault(symbol, held, terms))
    }
    plan = conversions(terms, {s: holdings[s] for s in sorted(holdings) if s not in faults})
    faults |= plan.refused
    cash = {symbol for symbol, held in holdings.items() if held.kind == CASH}
    wanted = plan.symbols - cash | {
        leg.symbol for s in cash & plan.routes.keys() for leg in plan.routes[s][0]
    }
    factors = {} if session is None else market.factors(wanted, session)
    prices = {symbol: factor.price for symbol, factor in factors.items()}
    components = []
    for symbol, (legs, scale) in plan.routes.items():
        held = holdings[symbol]
        if symbol not in prices and symbol not in cash:
            faults[symbol] = "it has no price"
        elif legs and (lacking := [leg.symbol for leg in legs if not prices.get(leg.symbol, 0) > 0]):
            faults[symbol] = f"its FX symbol {lacking[0]} has no price"
        else:
            price = 1.0 if symbol in cash else prices[symbol]
            multiplier = held.multiplier or (None if symbol in cash else terms.multiplier_of(symbol)) or 1.0
            own = Component(symbol, held.quantity, price, 0.0, 0.0, 0.0, legs, multiplier, scale)
            own.currency, own.kind = plan.own[symbol], held.kind
            own.value = own.value_at(prices)
            if price == 0 or 1 / _LARGEST_VALUE < abs(own.value) < _LARGEST_VALUE:
                components.append(own)
            else:
                faults[symbol] = "its value is out of range"
    unpriced = [
        Shortfall(s, holdings[s].quantity, fault, charged=False) for s, fault in sorted(faults.items())
    ]
    return Valuation(components, unpriced, factors, plan)


def assess(
    book: str,
    holdings: Mapping[str, Holding],
    terms: Terms,
    market: Market,
    session: int | None,
    confidence: float = CONFIDENCE,
    horizon: int = 1,
) -> BookRecord:
    """From bars before the session only. Its session is None where no position has any bar."""
    components, incomplete, factors, plan = value(holdings, terms, market, session)
    # The limit is on the one-day 99% VaR, and says nothing of another.
    limit = terms.limit if (confidence, horizon) == (CONFIDENCE, 1) else None
    record = BookRecord(book=book, status="ok", reason=None, currency=plan.currency, limit=limit)
    record.confidence, record.horizon, record.includes = confidence, horizon, terms.includes
    record.components, record.incomplete = components, incomplete
    record.session = None if session is None else iso_day(session)
    for component in components:
        if fault := fault_of(component, factors):
            incomplete.append(Shortfall(component.symbol, component.quantity, fault, charged=True))
    remarks = _currency_remarks(plan, terms, market) + _position_remarks(components, holdings, terms)
    if components or not incomplete:
        measure = Measure(confidence, horizon, lambda symbol: market.dynamics(symbol, session or 0, horizon))
        _add_figures(record, factors, measure)
    record.utilization, record.limit_status = limit_use(record, record.var, terms.warning)

    findings = [("incomplete", short.symbol, short.reason) for short in record.incomplete]
    findings += [(status, s, why) for s, factor in factors.items() for status, why in factor.findings]
    findings += [("review", symbol, held.doubt) for symbol, held in holdings.items() if held.doubt]
    findings.sort(key=lambda finding: BOOK_STATUSES.index(finding[0]))
    record.status = findings[0][0] if findings else "ok"
    said = _in_words([(symbol, why) for _, symbol, why in findings] + remarks)
    if record.limit_status in ("warning", "breach") and record.var and limit:
        said.insert(0, f"its VaR is {record.var / limit:.0%} of its limit")
    record.reason = "; ".join(said) or None
    return record


def _own_fault(symbol: str, held: Holding, terms: Terms) -> str | None:
    if held.fault or held.kind is None:
        return held.fault
    if held.kind in _NEEDS_MULTIPLIER and not (held.multiplier or terms.multiplier_of(symbol)):
        return _NEEDS_MULTIPLIER[held.kind]
    return _NEVER_PRICED.get(held.kind)


def _add_figures(record: BookRecord, factors: Mapping[str, Factor], measure: Measure) -> None:
    components = record.components
    var, es, _, scenarios, parts = figures_of(components, factors, measure, in_detail=True)
    if not math.isfinite(var + es + sum(map(sum, parts.values()))):
        why = "the simulation gave no finite number"
        record.incomplete = [short for short in record.incomplete if not short.charged]
        record.incomplete += [Shortfall(c.symbol, c.quantity, why, charged=False) for c in components]
        record.components = []
        return
    for component in components:
        component.own_var, component.es = parts.get(component.symbol, (0.0, 0.0))
    components.sort(key=lambda component: -component.es)
    record.var, record.es, record.scenarios = var, es, scenarios
    record.value = math.fsum(component.value for component in components)
    record.gross = math.fsum(abs(component.value) for component in components)
    record.rates = {leg.symbol: factors[leg.symbol].price for c in components for leg in c.fx}
    if factors:
        record.as_of = iso_day(max(factor.as_of for factor in factors.values()))
    record.stage = "close" if any(factor.awaits_refit for factor in factors.values()) else "refit"


def _position_remarks(
    components: list[Component], holdings: Mapping[str, Holding], terms: Terms
) -> list[tuple[str, str]]:
    remarks = []
    for component in components:
        symbol, held = component.symbol, holdings[component.symbol]
        if held.split != 1:
            remarks.append((symbol, f"the imported quantity is multiplied by {held.split:g} for splits"))
        if held.kind == FUTURE and component.fx:
            remarks.append((symbol, "the future's whole value is taken to carry its currency's risk"))
        usual = terms.currency_of(symbol) if held.currency and held.kind != CASH else None
        if held.currency and usual and terms.route(held.currency, usual) != ((), 1.0):
            remarks.append((symbol, f"the file's currency {held.currency} beats the settings' {usual}"))
    return remarks


def _currency_remarks(plan: Conversions, terms: Terms, market: Market) -> list[tuple[str, str]]:
    """A currency that is taken for granted is said aloud wherever the book shows signs of having several."""
    calendars = {market.states[symbol].calendar for symbol in plan.assumed if symbol in market.states}
    signs = len(calendars) > 1 or any(route != ((), 1.0) for route in plan.routes.values())
    if not signs and plan.currency == terms.currency:  # or else the other positions have given it
        return []
    why = f"no currency is set, so {plan.currency or 'the same one'} is assumed"
    return [(symbol, why) for symbol in plan.assumed]


def _in_words(reasons: list[tuple[str, str]]) -> list[str]:
    said = []
    for why, group in grouped(reasons, lambda pair: pair[1]).items():
        more = f" and {len(group) - _MOST_NAMED} more" if len(group) > _MOST_NAMED else ""
        said.append(f"{', '.join(symbol for symbol, _ in group[:_MOST_NAMED])}{more}: {why}")
    return said[:_MOST_NAMED] + ([f"and {len(said) - _MOST_NAMED} more"] if len(said) > _MOST_NAMED else [])
