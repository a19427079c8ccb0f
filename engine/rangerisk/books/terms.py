"""The settings that a book's record depends on, and the currency conversions that follow from them."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import TypeVar

from msgspec import Struct

from rangerisk.books.currencies import whole_currency
from rangerisk.books.holdings import CASH, Holding
from rangerisk.books.records import Leg
from rangerisk.policy import BookPolicy, Policy

Setting = TypeVar("Setting")
Route = tuple[tuple[Leg, ...], float]  # the legs, and a fixed factor for hundredths


class Terms(Struct, frozen=True):
    """Stored with the book, so that a command run without the settings file cannot lose its currencies."""

    limit: float | None = None
    currency: str | None = None
    currencies: tuple[tuple[str, str], ...] = ()  # pattern and currency; the first match applies
    fx: tuple[tuple[str, str, str], ...] = ()  # base, quote and symbol
    multipliers: tuple[tuple[str, float], ...] = ()
    warning: float = BookPolicy.warning
    includes: tuple[str, ...] = ()

    def currency_of(self, symbol: str) -> str | None:
        if not self.currencies and not self.fx:
            return None
        quotes = (quote for _, quote, pair in self.fx if pair == symbol)
        return _first_match(self.currencies, symbol) or next(quotes, None)

    def multiplier_of(self, symbol: str) -> float | None:
        return _first_match(self.multipliers, symbol)

    def route(self, source: str, target: str) -> Route | None:
        """From one currency to another, through at most one more. None if there is no way."""
        (source, unit), (target, target_unit) = whole_currency(source), whole_currency(target)
        scale = unit / target_unit
        if source == target:
            return (), scale
        steps: dict[tuple[str, str], tuple[Leg, float]] = {}
        for power in (-1, 1):
            for *pair, symbol in self.fx:
                (start, start_unit), (end, end_unit) = map(whole_currency, pair[::power])
                steps[start, end] = Leg(symbol, power), end_unit / start_unit
        if step := steps.get((source, target)):
            return (step[0],), scale * step[1]
        for (start, middle), first in sorted(steps.items(), key=lambda step: step[0]):
            if start == source and (second := steps.get((middle, target))):
                return (first[0], second[0]), scale * first[1] * second[1]
        return None


class Conversions(Struct):
    currency: str | None
    routes: dict[str, Route]  # by position
    refused: dict[str, str]  # the other positions, each with its reason
    assumed: list[str]  # positions with no currency of their own
    own: dict[str, str | None]  # each position's currency

    @property
    def symbols(self) -> set[str]:
        return {*self.routes, *(leg.symbol for legs, _ in self.routes.values() for leg in legs)}


def terms_of(policy: Policy, book: str) -> Terms | None:
    """None where the settings say nothing about this book, currencies or multipliers."""
    currencies = tuple((rule.pattern, rule.currency) for rule in policy.rules if rule.currency)
    multipliers = tuple((rule.pattern, rule.multiplier) for rule in policy.rules if rule.multiplier)
    if book not in policy.books and not (currencies or multipliers or policy.fx):
        return None
    own = policy.books.get(book, BookPolicy())
    pairs = ((*pair.partition("/"), symbol) for pair, symbol in sorted(policy.fx.items()))
    fx = tuple((base, quote, symbol) for base, _, quote, symbol in pairs)
    return Terms(own.limit, own.currency, currencies, fx, multipliers, own.warning, own.includes)


def conversions(terms: Terms, holdings: Mapping[str, Holding]) -> Conversions:
    configured = {
        symbol: (None if held.kind == CASH else terms.currency_of(symbol)) or held.home
        for symbol, held in holdings.items()
    }
    own = {symbol: held.currency or configured[symbol] for symbol, held in holdings.items()}
    assumed = [symbol for symbol, currency in own.items() if currency is None]
    target = terms.currency
    if target is None:
        wholes = {whole_currency(currency)[0] for currency in set(own.values()) if currency}
        # Settings that name some symbols' currency imply that the others have another.
        partly_set = any(configured.values()) and any(holdings[s].kind != CASH for s in assumed)
        if len(wholes) > 1 or partly_set:
            names = ", ".join(sorted([*wholes, *["none set"] * bool(assumed)]))
            reason = (
                f"the book mixes currencies ({names}) and has no `currency` of its own to convert them to"
            )
            return Conversions(None, {}, dict.fromkeys(holdings, reason), [], own)
        target = next(iter(wholes), None)
    found = Conversions(target, {}, {}, assumed, own)
    routes = {
        currency: terms.route(currency, target) if currency and target else ((), 1.0)
        for currency in set(own.values())
    }
    for symbol, currency in own.items():
        if (route := routes[currency]) is None:
            found.refused[symbol] = f"no [fx] setting converts the currency {currency} to {target}"
        else:
            found.routes[symbol] = route
    return found


def _first_match(rules: tuple[tuple[str, Setting], ...], symbol: str) -> Setting | None:
    for pattern, setting in rules:
        if symbol == pattern or fnmatchcase(symbol, pattern):
            return setting
    return None
