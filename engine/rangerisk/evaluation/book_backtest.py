"""Today's exposures over the stored history, judged by the VaR that each past session would have had."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rangerisk.arrays import Floats, Ints
from rangerisk.books.figures import Measure, figures_of
from rangerisk.books.market import Market
from rangerisk.books.prices import Closes, closes_of
from rangerisk.books.records import BookRecord, Component
from rangerisk.errors import InputError
from rangerisk.evaluation.backtest import Plan
from rangerisk.evaluation.history import span_between
from rangerisk.evaluation.track import SQUARED_RETURN, Track
from rangerisk.spec import ModelSpec
from rangerisk.symbols.publish import WARMUP_BARS
from rangerisk.times import iso_day

_QUORUM = 0.5  # of the exposure must have traded on a day that is judged
_LARGEST_LOSS = 0.99  # of the gross value, so that it has a logarithm


@dataclass
class _Run:
    record: BookRecord
    components: list[Component]
    symbols: list[str]
    gains: dict[int, float]  # by each period's first day
    warnings: list[str]
    forecasts: list[tuple[float, float, float]]


def backtest_books(
    records: Sequence[BookRecord],
    market: Market,
    plan: Plan,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Track]:
    """Each position keeps its present value every day. Returns are the P&L over the gross value."""
    runs = [_prepare(record, market, plan) for record in records]
    sessions = sorted({day for run in runs for day in run.gains})
    for done, session in enumerate(sessions):
        due = [run for run in runs if session in run.gains]
        factors = market.factors({symbol for run in due for symbol in run.symbols}, session)
        dynamics = partial(market.dynamics, session=session, horizon=plan.horizon)
        measure = Measure(plan.confidence, plan.horizon, dynamics)
        for run in due:
            figures = figures_of(run.components, factors, measure)
            run.forecasts.append((figures.var, figures.es, figures.deviation))
        on_progress(done + 1, len(sessions))
    return [_track(run, market, plan) for run in runs]


def _prepare(record: BookRecord, market: Market, plan: Plan) -> _Run:
    lacking = {short.symbol for short in record.incomplete}
    components = [own for own in record.components if own.symbol not in lacking]
    symbols = sorted({leg.symbol for own in components for leg in own.legs})
    if not symbols:
        raise InputError(
            f"{record.book} has no position with a history to test: {record.reason or 'it has no risk'}"
        )
    closes = {}
    for symbol in symbols:
        state, bars = market.states[symbol], market.bars(symbol)
        closes[symbol] = closes_of(bars[bars["day"] >= state.listed_on], state.actions)
    warnings = [
        f"left out, as they cannot be simulated: {', '.join(sorted(lacking)[:8])}"
        + ", ..." * (len(lacking) > 8)
    ] * bool(lacking)
    days = np.unique(np.concatenate([own.days for own in closes.values()]))
    days = days[days <= min(own.days[-1] for own in closes.values())]
    judged = _judged(days, components, closes, _first_day(market, closes, warnings))
    if not len(judged):
        raise InputError(
            f"{record.book} has no day to judge after the first {WARMUP_BARS} bars of its shortest history"
        )
    judged = judged[span_between(days[judged], plan.start, plan.end)]
    if not (periods := len(judged) // plan.horizon):
        raise InputError(
            f"a horizon of {plan.horizon} days is longer than the days from the start to the end"
        )
    firsts, lasts = judged[: periods * plan.horizon].reshape(periods, -1)[:, [0, -1]].T
    bounds = np.column_stack([days[firsts - 1], days[lasts]]).ravel()
    growth = {symbol: 1 + own.returns_on(bounds)[::2] for symbol, own in closes.items()}
    gains = np.zeros(periods)
    with np.errstate(divide="ignore"):
        for own in components:
            gains += own.value * (math.prod(growth[leg.symbol] ** leg.power for leg in own.legs) - 1)
    known = np.isfinite(gains)
    if not known.all():
        warnings.append(
            f"{(~known).sum()} periods are not judged, as a symbol has no price above zero for them"
        )
    return _Run(
        record,
        components,
        symbols,
        dict(zip(days[firsts][known].tolist(), gains[known].tolist(), strict=True)),
        warnings,
        [],
    )


def _first_day(market: Market, closes: Mapping[str, Closes], warnings: list[str]) -> int:
    """After every symbol's first window, or where that leaves nothing, after the fewest bars that will do."""
    starts = {}
    for symbol, own in closes.items():
        window = _spec(market, symbol).window
        starts[symbol] = int(
            own.days[window if len(own.days) > window + 1 else min(WARMUP_BARS, len(own.days)) - 1]
        )
    last = max(starts, key=lambda symbol: starts[symbol])
    if starts[last] - min(starts.values()) > 365:
        warnings.append(
            f"judging starts after {iso_day(starts[last])}, as the history of {last} is the shortest"
        )
    return starts[last] + 1


def _judged(days: Ints, components: list[Component], closes: Mapping[str, Closes], first: int) -> Ints:
    traded, total = np.zeros(len(days)), 0.0
    for own in (component for component in components if component.legs):
        traded += abs(own.value) * np.isin(days, closes[own.legs[0].symbol].days)
        total += abs(own.value)
    return np.flatnonzero((traded >= _QUORUM * total) & (days >= first))


def _spec(market: Market, symbol: str) -> ModelSpec:
    return market.policy_of(symbol).spec


def _track(run: _Run, market: Market, plan: Plan) -> Track:
    gross = math.fsum(abs(own.value) for own in run.components)
    var, es, deviation = np.array(run.forecasts).reshape(-1, 3).T / gross
    if not (usable := (var > 0) & np.isfinite(var + es)).any():
        raise InputError(f"{run.record.book} has no risk to test: its VaR is 0")

    def logarithm(shares: Floats) -> Floats:
        return np.log1p(np.maximum(shares[usable], -_LARGEST_LOSS))

    returns = logarithm(np.array(list(run.gains.values())) / gross)
    skipped = [f"{(~usable).sum()} periods with no VaR are not judged"] * (not usable.all())
    return Track(
        symbol=run.record.book,
        model="/".join(sorted({_spec(market, symbol).model for symbol in run.symbols})),
        tail="evt",
        confidence=plan.confidence,
        horizon=plan.horizon,
        against=SQUARED_RETURN,
        day=np.array(list(run.gains))[usable],
        returns=returns,
        observed=returns**2,
        mean=np.zeros(len(returns)),
        variance=deviation[usable] ** 2,
        quantile=logarithm(-var),
        tail_mean=logarithm(-es),
        warnings=(*run.warnings, *skipped),
    )
