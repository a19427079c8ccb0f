"""The settings that a book's record depends on, and the currency conversions that follow from them."""

from fnmatch import fnmatchcase

from msgspec import Struct

from rangerisk.books.records import Leg
from rangerisk.policy import BookPolicy, Policy


class Terms(Struct, frozen=True):
    """Stored with the book, so that a command run without the settings file cannot lose its currencies."""

    limit: float | None = None
    currency: str | None = None
    currencies: tuple[tuple[str, str], ...] = ()  # pattern and currency; the first match applies
    fx: tuple[tuple[str, str, str], ...] = ()  # base, quote and symbol

    def currency_of(self, symbol: str) -> str | None:
        for pattern, currency in self.currencies:
            if symbol == pattern or fnmatchcase(symbol, pattern):
                return currency
        return next((quote for _, quote, pair in self.fx if pair == symbol), None)

    def route(self, source: str, target: str) -> tuple[Leg, ...] | None:
        """The legs from one currency to another, through at most one more. None if there are none."""
        if source == target:
            return ()
        steps = {(quote, base): Leg(symbol, -1) for base, quote, symbol in self.fx}
        steps |= {(base, quote): Leg(symbol, 1) for base, quote, symbol in self.fx}
        if (source, target) in steps:
            return (steps[source, target],)
        for (start, middle), leg in sorted(steps.items(), key=lambda step: step[0]):
            if start == source and (middle, target) in steps:
                return leg, steps[middle, target]
        return None


class Conversions(Struct):
    currency: str | None
    legs: dict[str, tuple[Leg, ...]]  # by position
    refused: dict[str, str]  # the other positions, each with its reason
    assumed: list[str]  # positions with no currency of their own

    @property
    def symbols(self) -> set[str]:
        return {*self.legs, *(leg.symbol for legs in self.legs.values() for leg in legs)}


def terms_of(policy: Policy, book: str) -> Terms | None:
    """None where the settings say nothing about this book or about currencies."""
    currencies = tuple((rule.pattern, rule.currency) for rule in policy.rules if rule.currency)
    if book not in policy.books and not currencies and not policy.fx:
        return None
    own = policy.books.get(book, BookPolicy())
    pairs = ((*pair.partition("/"), symbol) for pair, symbol in sorted(policy.fx.items()))
    return Terms(own.limit, own.currency, currencies, tuple((b, q, symbol) for b, _, q, symbol in pairs))


def conversions(terms: Terms, symbols: list[str]) -> Conversions:
    own = {symbol: terms.currency_of(symbol) for symbol in symbols}
    found = Conversions(terms.currency, {}, {}, [symbol for symbol in symbols if own[symbol] is None])
    if terms.currency is None:
        if len(mixed := set(own.values())) > 1:
            names = ", ".join(sorted(currency or "none set" for currency in mixed))
            reason = (
                f"the book mixes currencies ({names}) and has no `currency` of its own to convert them to"
            )
            return Conversions(None, {}, dict.fromkeys(symbols, reason), [])
        return Conversions(next(iter(mixed), None), dict.fromkeys(symbols, ()), {}, found.assumed)
    routes = {
        currency: terms.route(currency or terms.currency, terms.currency) for currency in set(own.values())
    }
    for symbol, currency in own.items():
        if (legs := routes[currency]) is None:
            found.refused[symbol] = f"no [fx] setting converts the currency {currency} to {terms.currency}"
        else:
            found.legs[symbol] = legs
    return found
