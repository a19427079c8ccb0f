"""Forecasts, fits and backtests from a pandas frame of daily bars.

A frame has open, high, low and close columns, in any case, and dates as its index or in a date column.
"""

import math
import warnings
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from numbers import Real
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd
from msgspec import Struct

from rangerisk.api.frames import bars_of, index_bars
from rangerisk.arrays import Rows
from rangerisk.errors import InputError
from rangerisk.evaluation.backtest import Plan, run_backtest
from rangerisk.evaluation.history import History, with_external
from rangerisk.evaluation.scores import BacktestResult, score
from rangerisk.evaluation.summary import FitResult, summarize
from rangerisk.evaluation.track import SQUARED_RETURN
from rangerisk.policy import AlertPolicy, SymbolPolicy
from rangerisk.records import DoubtNote, Level
from rangerisk.risk.limits import levels_of
from rangerisk.spec import ModelSpec
from rangerisk.symbols.bar_checks import is_split_like
from rangerisk.symbols.doubts import notes_of
from rangerisk.symbols.estimate import Task, estimate
from rangerisk.symbols.inputs import stack_forecasts
from rangerisk.symbols.publish import NO_SHARE
from rangerisk.times import day_of, iso_day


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


class Forecast(Struct, frozen=True, kw_only=True):
    """The risk of the session after `as_of`. Fields mean what they do in a published record."""

    as_of: str
    status: str
    reason: str | None
    model: str
    tail: str
    close: float
    variance: float
    params: dict[str, float]
    fitted_through: str
    levels: list[Level]
    doubts: list[DoubtNote] = []

    def level(self, confidence: float = 0.99, horizon: int = 1) -> Level:
        for level in self.levels:
            if (level.confidence, level.horizon) == (confidence, horizon):
                return level
        raise InputError(
            f"no level has confidence {confidence} and horizon {horizon}: "
            "ask for it with forecast(confidences=..., horizons=...)"
        )


def forecast(
    prices: pd.DataFrame,
    *,
    confidences: Sequence[float] = ModelSpec.confidences,
    horizons: Sequence[int] = ModelSpec.horizons,
    var_budget: float = SymbolPolicy.var_budget,
    true_moves: Iterable[date | str] = (),
    external: pd.Series | None = None,
    **choices: Unpack[Choices],
) -> Forecast:
    """The next session's VaR and ES: the figures that the nightly refit would publish for these bars.

    `true_moves` names the days that are in doubt, such as for a gap like a split, and were true.
    """
    if not (isinstance(var_budget, Real) and 0 < float(var_budget) < math.inf):
        raise InputError(f"var_budget must be a positive amount, not {var_budget!r}")
    spec, bars, index = _read(prices, external, choices, confidences=confidences, horizons=horizons)
    moves = [true_moves] if isinstance(true_moves, date | str) else true_moves
    task = Task(
        policy=SymbolPolicy(spec),
        bars=bars.tobytes(),
        has_older=False,
        actions=(),
        true_moves=tuple(day_of(_date(move)) for move in moves),
        external=b"" if index is None else index.tobytes(),
        previous=None,
    )
    (outcome,) = estimate([task])
    if not (found := outcome.forecast):
        raise InputError(f"no forecast can be made: {outcome.problem}")
    forecasts, close = stack_forecasts([found]), float(bars["close"][-1])
    (levels,) = levels_of(found.spec, forecasts.quantiles(), np.array([close]), [var_budget])
    if levels is None:
        raise InputError("no forecast can be made: it is not a finite number")

    doubts = [
        d.message + ": adjust the prices, or name the day in true_moves" * is_split_like(d)
        for d in found.doubts
    ]
    doubts += [NO_SHARE] * (close <= 0) + ([found.failure] if found.failure else [])
    early = [f"only {len(bars)} bars: EWMA stands in until there are enough to fit"] * found.warmup
    # The default model does not see the gap, so its VaR can look calm on the morning after a crash.
    usual = min(
        levels, key=lambda level: (level.horizon, abs(level.confidence - AlertPolicy.breach_confidence))
    )
    gap = math.expm1(found.jump)
    breach = [f"the overnight gap of {gap:+.1%} on {iso_day(found.as_of)} breached the VaR"]
    remarks = [*forecasts.notes(), *breach * (not -usual.var <= gap <= usual.var_short)]
    _warn(doubts + early + History.from_bars("", bars).break_warnings(slice(-spec.window, None)))
    return Forecast(
        as_of=iso_day(found.as_of),
        status="review" if doubts else "warmup" if early else "ok",
        reason="; ".join(filter(None, [*doubts, *early, *remarks])) or None,
        model=found.spec.model,
        tail=spec.tail,
        close=close,
        variance=float(forecasts.variance[0]),
        params=forecasts.params()[0],
        fitted_through=iso_day(found.fitted_through),
        levels=levels,
        doubts=notes_of(found.doubts),
    )


def fit(
    prices: pd.DataFrame,
    *,
    symbol: str = "",
    start: date | str | None = None,
    end: date | str | None = None,
    external: pd.Series | None = None,
    **choices: Unpack[Choices],
) -> FitResult:
    """Estimate a model on the days from `start` to `end`, or on the last `window` of them."""
    spec, bars, index = _read(prices, external, choices)
    history, (first, last) = History.from_bars(symbol, bars, index), _dates(start, end)
    result = summarize(spec, history, first, last, whole="window" not in choices)
    _warn(result.warnings)
    return result


def backtest(
    prices: pd.DataFrame,
    *,
    symbol: str = "",
    confidence: float = Plan.confidence,
    horizon: int = Plan.horizon,
    refit_every: int = Plan.refit_every,
    start: date | str | None = None,
    end: date | str | None = None,
    against: str = SQUARED_RETURN,
    external: pd.Series | None = None,
    **choices: Unpack[Choices],
) -> BacktestResult:
    """Judge each day from `start` to `end` by a forecast made from the window before it."""
    spec, bars, index = _read(prices, external, choices)
    first, last = _dates(start, end)
    plan = Plan(
        confidence=confidence,
        horizon=horizon,
        refit_every=refit_every,
        start=first,
        end=last,
        against=against,
    )
    result = score(run_backtest(spec, History.from_bars(symbol, bars, index), plan))
    _warn(result.warnings)
    return result


def _read(
    prices: pd.DataFrame, external: pd.Series | None, choices: Choices, **levels: Any
) -> tuple[ModelSpec, Rows, Rows | None]:
    if unknown := choices.keys() - Choices.__annotations__:
        raise InputError(
            f"there is no option {min(unknown)!r}; a model has {', '.join(Choices.__annotations__)}"
        )
    (spec,) = with_external([ModelSpec(**choices, **levels)], external is not None)
    bars, repairs = bars_of(prices)
    _warn(repairs, depth=4)
    return spec, bars, None if external is None else index_bars(external)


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
