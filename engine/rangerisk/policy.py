"""The settings that shape the engine's results, as plain values. Times are in seconds."""

import math
from dataclasses import dataclass, field
from datetime import date, time
from fnmatch import fnmatchcase
from graphlib import CycleError, TopologicalSorter

from rangerisk.errors import InputError
from rangerisk.spec import ModelSpec

DEFAULT_CALENDAR = "XNYS"
MOST_CONFIRMATIONS = 12
LONGEST_WINDOW = 120  # minutes
_WEEK = 7 * 86400


def _check(section: object, **ranges: tuple[float, float]) -> None:
    for name, (least, most) in ranges.items():
        value = getattr(section, name)
        if value is not None and not least <= value <= most:
            raise InputError(f"{name} must be from {least:g} to {most:g}, not {value:g}")


@dataclass(frozen=True)
class SymbolPolicy:
    """Everything but the bars that one symbol's record depends on."""

    spec: ModelSpec = field(default_factory=ModelSpec)
    var_budget: float = 10_000.0
    external: str | None = None  # the stored symbol, such as VIX, that drives the `external` proxy


@dataclass(frozen=True)
class SymbolRule:
    """What applies to the symbols that match a pattern."""

    pattern: str
    policy: SymbolPolicy
    calendar: str | None = None
    currency: str | None = None
    multiplier: float | None = None  # a contract's value for each point of the price

    def matches(self, symbol: str) -> bool:
        return symbol == self.pattern or fnmatchcase(symbol, self.pattern)


@dataclass(frozen=True)
class Hours:
    """Opening hours in the market's own time zone; None keeps the calendar's."""

    open: time | None = None
    close: time | None = None


@dataclass(frozen=True)
class CalendarRule:
    """Corrections to one calendar."""

    closed: tuple[date, ...] = ()
    open: time | None = None
    close: time | None = None
    hours: dict[date, Hours] = field(default_factory=dict)
    auction: float = 0.0  # how long after the bell the closing auction may still print
    night_close: time | None = None  # the end of a night session, where `open` is the evening before

    def __post_init__(self) -> None:
        _check(self, auction=(0, 3600))
        if self.night_close is not None and self.open is None:
            raise InputError("night_close needs open, the time at which the night session begins")


@dataclass(frozen=True)
class ScreenPolicy:
    enabled: bool = True
    threshold: float = 0.25  # in daily standard deviations
    confirmations: int = 3
    default_volatility: float = 0.02  # for a symbol with no bars yet

    def __post_init__(self) -> None:
        _check(
            self, threshold=(0.01, 100), confirmations=(2, MOST_CONFIRMATIONS), default_volatility=(1e-5, 10)
        )


@dataclass(frozen=True)
class AlertPolicy:
    breach_confidence: float = 0.99
    spike_ratio: float = 3.0
    spike_window: float = 1800.0
    spike_reset: float = 2.0  # an episode lasts until the ratio has stayed below this for the cool-down
    cooldown: float = 1800.0
    escalation: float = 2.0  # each level is this many times the one before
    stale_after: float = 120.0  # the shortest silence that is reported
    stale_gaps: float = 20.0  # and the least, in the symbol's usual gaps between ticks
    reject_share: float = 0.05  # of a session's ticks; more than this is a data_quality alert

    def __post_init__(self) -> None:
        _check(
            self, breach_confidence=(0.5, 1), spike_ratio=(1.1, 1e6), spike_window=(60, 60 * LONGEST_WINDOW)
        )
        _check(self, spike_reset=(0.1, 1e6), cooldown=(0, _WEEK), escalation=(1.1, 1e6))
        _check(self, stale_after=(1, _WEEK), stale_gaps=(1, 1e6), reject_share=(0, 1))


@dataclass(frozen=True)
class Limits:
    record_bytes: int = 4 * 2**20
    symbol_length: int = 64
    symbols: int = 100_000
    kept_rejects: int = 100_000
    stream_length: int = 100_000

    def __post_init__(self) -> None:
        _check(self, record_bytes=(100, 2**26), symbol_length=(1, 500), symbols=(1, 1e7))
        _check(self, kept_rejects=(0, 1e9), stream_length=(1, 1e9))


@dataclass(frozen=True)
class BookPolicy:
    limit: float | None = None  # on one-day 99% VaR, in money
    currency: str | None = None
    warning: float = 0.8  # the share of the limit from which a lower alert is raised
    includes: tuple[str, ...] = ()  # other books, whose positions are netted in this one

    def __post_init__(self) -> None:
        _check(self, limit=(1e-9, 1e18), warning=(0.01, 1))


@dataclass(frozen=True)
class Scenario:
    """A stress test: the moves between two dates, given moves, or both."""

    start: date | None = None
    end: date | None = None
    shocks: dict[str, str | float] = field(default_factory=dict)  # by symbol or pattern: "-10%" or -0.1

    def __post_init__(self) -> None:
        if (self.start is None) != (self.end is None) or not (self.start or self.shocks):
            raise InputError("a scenario needs both a start and an end, or shocks")
        if self.start and self.end and self.start > self.end:
            raise InputError(f"the start {self.start} is after the end {self.end}")
        self.moves()

    def moves(self) -> dict[str, float]:
        """The shocks as shares of the price."""
        found = {}
        for symbol, shock in self.shocks.items():
            text = str(shock).strip().replace("\N{MINUS SIGN}", "-")
            try:
                found[symbol] = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
            except ValueError:
                found[symbol] = math.nan
            # A bare -10 could be percent or points.
            if not abs(found[symbol]) < (1000 if text.endswith("%") else 1):
                raise InputError(f"write the shock to {symbol} as a percentage, such as -10%, not {text!r}")
        return found


@dataclass(frozen=True)
class Policy:
    """The whole engine's settings."""

    default: SymbolPolicy = field(default_factory=SymbolPolicy)
    rules: tuple[SymbolRule, ...] = ()  # the first that matches applies
    calendar: str | None = None
    calendars: dict[str, CalendarRule] = field(default_factory=dict)
    screen: ScreenPolicy = field(default_factory=ScreenPolicy)
    alerts: AlertPolicy = field(default_factory=AlertPolicy)
    limits: Limits = field(default_factory=Limits)
    books: dict[str, BookPolicy] = field(default_factory=dict)
    scenarios: dict[str, Scenario] = field(default_factory=dict)
    fx: dict[str, str] = field(default_factory=dict)  # "EUR/USD": the symbol priced in USD for one EUR
    grace: float = 5.0
    idle_close: float = 30.0
    refit_delay: float = 0.0
    checkpoint_interval: float = 1.0
    clock_skew: float = 3600.0  # a live tick stamped further ahead of the wall clock is refused
    min_coverage: float = 0.95

    def __post_init__(self) -> None:
        try:
            TopologicalSorter({name: book.includes for name, book in self.books.items()}).prepare()
        except CycleError as error:
            circle = " includes ".join(reversed(error.args[1]))
            raise InputError(f"the books' `includes` go in a circle: {circle}") from None

    def rule_for(self, symbol: str) -> SymbolRule | None:
        for rule in self.rules:
            if rule.matches(symbol):
                return rule
        return None

    def for_symbol(self, symbol: str) -> SymbolPolicy:
        rule = self.rule_for(symbol)
        return rule.policy if rule else self.default
