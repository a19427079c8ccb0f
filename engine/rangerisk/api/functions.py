"""Forecasts, fits and backtests from a pandas frame of daily bars.

A frame has open, high, low and close columns, in any case, and dates as its index or in a date column.
"""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from numbers import Real
from typing import Any, TypeAlias, TypedDict, Unpack

import pandas as pd

from rangerisk.api.closes import check_needs_no_range, closes_alone
from rangerisk.api.events import Events, Releases, dates_for, releases_of
from rangerisk.api.frames import FrameBars, bars_of, close_bars, index_bars
from rangerisk.api.next_session import Answer, Subject, forecast_each
from rangerisk.api.panels import by_symbol, forecast_frame
from rangerisk.api.results import BacktestResult, FitResult
from rangerisk.arrays import Rows
from rangerisk.errors import InputError
from rangerisk.evaluation.backtest import Plan, run_backtest
from rangerisk.evaluation.history import History, with_external
from rangerisk.evaluation.summary import DAYS_AHEAD, fit_history
from rangerisk.evaluation.track import SQUARED_RETURN
from rangerisk.market.calendars import Calendars
from rangerisk.market.coming import likely_sessions
from rangerisk.policy import SymbolPolicy
from rangerisk.spec import ModelSpec
from rangerisk.symbols.inputs import sessions_needed
from rangerisk.symbols.state import Doubt
from rangerisk.times import day_of
from rangerisk.volatility.dates import Schedule

Prices: TypeAlias = pd.DataFrame | pd.Series
Dates = Iterable[date | str]


class Choices(TypedDict, total=False):
    """The model's settings, named and defaulted as on the command line."""

    model: str
    proxy: str | None
    tail: str
    mean: str
    returns: str
    distribution: str
    p: int
    q: int
    window: int


def forecast(
    prices: Prices,
    *,
    confidences: Sequence[float] = ModelSpec.confidences,
    horizons: Sequence[int] = ModelSpec.horizons,
    var_budget: float = SymbolPolicy.var_budget,
    true_moves: Dates | Mapping[Any, Dates] = (),
    external: pd.Series | None = None,
    events: Events | None = None,
    symbol: str = "",
    calendar: str | None = None,
    **choices: Unpack[Choices],
) -> Any:
    """The next session's VaR and ES: the figures that the nightly refit would publish for these bars.

    One symbol gives a `Forecast`, and many give a frame with a row for each. `true_moves` names the days
    that are in doubt, such as for a gap like a split, and were true. `calendar` dates the coming sessions.
    """
    if not (isinstance(var_budget, Real) and 0 < float(var_budget) < math.inf):
        raise InputError(f"var_budget must be a positive amount, not {var_budget!r}")
    spec, index, releases = read_options(
        external, events, choices, confidences=confidences, horizons=horizons
    )
    market = Calendars({}).get(calendar) if calendar else None
    moves = true_moves if isinstance(true_moves, Mapping | date | str) else list(true_moves)
    named, count = _named(prices, symbol), sessions_needed(spec)
    subjects: dict[Any, Subject] = {}
    answers: dict[Any, Answer] = {}
    for name, own in named.items():
        try:
            bars, notes, doubts = read_bars(own, spec)
            coming, dates = likely_sessions(bars["day"], count, market), _releases(releases, name, notes)
        except InputError as error:
            answers[name] = error, []
            continue
        schedule = Schedule(coming, dates, index is not None) if count else None
        subjects[name] = Subject(bars, _true_moves(moves, name), schedule, notes, doubts)
    answers.update(
        zip(subjects, forecast_each(spec, var_budget, index, list(subjects.values())), strict=True)
    )
    found = {name: answers[name][0] for name in named}
    errors = {name: error for name, error in found.items() if isinstance(error, InputError)}
    _warn(f"{name}: " * (len(named) > 1) + note for name in named for note in answers[name][1])
    if len(errors) == len(named):
        raise next(iter(errors.values()))
    _warn(f"{name}: {error}" for name, error in errors.items())
    return forecast_frame(found) if len(named) > 1 else next(iter(found.values()))


def fit(
    prices: Prices,
    *,
    symbol: str = "",
    start: date | str | None = None,
    end: date | str | None = None,
    external: pd.Series | None = None,
    events: Events | None = None,
    calendar: str | None = None,
    **choices: Unpack[Choices],
) -> FitResult:
    """Estimate a model on the days from `start` to `end`, or on the last `window` of them."""
    spec, index, releases = read_options(external, events, choices)
    bars, dates, doubts = _one_symbol(prices, symbol, spec, releases)
    count = max(DAYS_AHEAD) * bool(sessions_needed(spec))
    coming = likely_sessions(bars["day"], count, Calendars({}).get(calendar) if calendar else None)
    history = History.from_bars(symbol, bars, index, releases=dates, sessions=coming, left=doubts)
    first, last = _dates(start, end)
    result = FitResult.of(fit_history(spec, history, first, last, whole="window" not in choices))
    _warn(result.warnings)
    return result


def backtest(
    prices: Prices,
    *,
    symbol: str = "",
    confidence: float = Plan.confidence,
    horizon: int = Plan.horizon,
    refit_every: int = Plan.refit_every,
    start: date | str | None = None,
    end: date | str | None = None,
    against: str = SQUARED_RETURN,
    external: pd.Series | None = None,
    events: Events | None = None,
    **choices: Unpack[Choices],
) -> BacktestResult:
    """Judge each day from `start` to `end` by a forecast made from the window before it."""
    spec, index, releases = read_options(external, events, choices)
    bars, dates, doubts = _one_symbol(prices, symbol, spec, releases)
    first, last = _dates(start, end)
    plan = Plan(
        confidence=confidence,
        horizon=horizon,
        refit_every=refit_every,
        start=first,
        end=last,
        against=against,
    )
    result = BacktestResult.of(
        run_backtest(spec, History.from_bars(symbol, bars, index, releases=dates, left=doubts), plan)
    )
    _warn(result.warnings)
    return result


def read_options(
    external: pd.Series | None, events: Events | None, choices: Choices, **levels: Any
) -> tuple[ModelSpec, Rows | None, Releases | None]:
    if unknown := choices.keys() - Choices.__annotations__:
        raise InputError(
            f"there is no option {min(unknown)!r}; a model has {', '.join(Choices.__annotations__)}"
        )
    (spec,) = with_external([ModelSpec(**choices, **levels)], external is not None)
    if events is not None and not sessions_needed(spec):
        raise InputError(f'the events would go unused by {spec.model}: give model="argarch-har"')
    return (
        spec,
        None if external is None else index_bars(external),
        None if events is None else releases_of(events),
    )


def _named(prices: Prices, symbol: str) -> dict[Any, Prices]:
    """Each symbol's prices. `symbol` names a lone one, and picks one of several."""
    named = by_symbol(prices)
    if len(named) <= 1:
        return {symbol or next(iter(named), ""): next(iter(named.values()), prices)}
    if symbol and symbol not in named:
        raise InputError(f"the frame holds {len(named)} symbols, and {symbol!r} is not one")
    return {symbol: named[symbol]} if symbol else named


def _one_symbol(
    prices: Prices, symbol: str, spec: ModelSpec, releases: Releases | None
) -> tuple[Rows, tuple[int, ...], tuple[Doubt, ...]]:
    (name, own), *others = _named(prices, symbol).items()
    if others:
        raise InputError(
            f"the frame holds {len(others) + 1} symbols: give one symbol at a time, with symbol="
        )
    bars, notes, doubts = read_bars(own, spec)
    dates = _releases(releases, name, notes)
    _warn(notes, depth=4)
    return bars, dates, doubts


def read_bars(prices: Prices, spec: ModelSpec) -> FrameBars:
    if (closes := closes_alone(prices)) is None:
        return bars_of(prices)
    check_needs_no_range(spec)
    return FrameBars(close_bars(closes), [])


def _releases(releases: Releases | None, symbol: Any, notes: list[str]) -> tuple[int, ...]:
    dates = () if releases is None else dates_for(releases, symbol)
    if releases is not None and not dates:
        notes.append("the events have no date for this symbol, so the rule for no dates applies")
    return dates


def _true_moves(moves: date | Dates | Mapping[Any, Dates], symbol: Any) -> tuple[int, ...]:
    own = moves.get(symbol, ()) if isinstance(moves, Mapping) else moves
    return tuple(day_of(_date(move)) for move in ([own] if isinstance(own, date | str) else own))


def _dates(*values: date | str | None) -> list[Any]:
    return [None if value is None else _date(value) for value in values]


def _date(value: date | str) -> date:
    if isinstance(value, date) and value is not pd.NaT:
        return value.date() if isinstance(value, datetime) else value
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"{value!r} is not a date such as 2024-01-31") from None


def _warn(messages: Iterable[str], depth: int = 3) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=depth)
