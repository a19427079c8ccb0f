"""A rolling backtest of one model on one history."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from rangerisk.arrays import Floats
from rangerisk.errors import InputError
from rangerisk.evaluation.history import History, span_between
from rangerisk.evaluation.rolling import Runner, roll
from rangerisk.evaluation.track import BENCHMARKS, SQUARED_RETURN, Track, observed_variance
from rangerisk.risk.forecast import Forecasts
from rangerisk.spec import MAX_WINDOW, SESSION_PROXIES, ModelSpec, check_count
from rangerisk.times import iso_day
from rangerisk.volatility.inputs import returns_of
from rangerisk.volatility.model import model_for


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What is judged, and how."""

    confidence: float = 0.99
    horizon: int = 1
    refit_every: int = 1
    start: date | None = None  # of the judged days; the first window lies before them
    end: date | None = None
    against: str = SQUARED_RETURN

    def __post_init__(self) -> None:
        check_count("the days between refits", self.refit_every, 1, MAX_WINDOW)
        self.narrow(ModelSpec())

    def narrow(self, spec: ModelSpec) -> ModelSpec:
        return replace(spec, confidences=(self.confidence,), horizons=(self.horizon,))


def run_backtest(spec: ModelSpec, history: History, plan: Plan, run: Runner = map) -> Track:
    spec, horizon = plan.narrow(spec), plan.horizon
    judged = _judged_days(spec, history, plan)
    returns = returns_of(spec, history.days)
    observed = _benchmark(history, plan.against, returns)

    # Periods do not overlap, or their breaches would cluster. Refits within one would go unused.
    step = horizon if horizon % plan.refit_every == 0 else plan.refit_every
    rolled = roll(spec, history.days, judged, step, run)
    firsts = np.arange(judged.start, judged.stop, horizon)
    matrix = rolled.forecasts.matrix[::horizon]
    known = ~np.isnan(matrix[:, 0])
    reason = "".join(reason for reason, _ in Counter(rolled.failures.values()).most_common(1))
    if not known.any():
        raise InputError(f"{spec.model} cannot be fitted to any window: {reason}")
    forecasts = Forecasts(spec, matrix[known])

    def by_period(daily: Floats) -> Floats:
        return daily[judged].reshape(-1, horizon).sum(axis=1)[known]

    warnings = history.warnings(spec, slice(judged.start - spec.window, judged.stop))
    if plan.start and judged.start > span_between(history.day, plan.start, None).start:
        warnings.append(f"judging starts on {iso_day(history.day[judged.start])}, after the first window")
    if rolled.failures:
        warnings.append(
            f"{len(rolled.failures)} refits of {spec.model} failed ({reason}), so the last good parameters "
            "were kept" + ("" if known.all() else f"; {(~known).sum()} days before the first are not judged")
        )
    if spec.returns == "close-to-close" and plan.against in SESSION_PROXIES[1:] and history.days.jump.any():
        warnings.append(
            f"{plan.against} leaves out the night, which the forecasts include; {plan.against}-jump adds it"
        )
    notes = Counter(forecasts.cautions())
    warnings += [f"in {count} of {spec.model}'s forecasts, {note}" for note, count in notes.items()]
    quantile, tail_mean, upper_quantile, _ = forecasts.quantiles()[:, 0, 0].T
    return Track(
        symbol=history.symbol,
        model=spec.model,
        proxy=model_for(spec).proxy,
        tail=spec.tail,
        confidence=plan.confidence,
        horizon=horizon,
        against=plan.against,
        day=history.day[firsts[known]],
        returns=by_period(returns),
        observed=by_period(observed),
        mean=forecasts.fitted.mean * horizon,
        variance=forecasts.outlook().sum(axis=1),
        quantile=quantile,
        tail_mean=tail_mean,
        upper_quantile=upper_quantile,
        params=forecasts.fitted.params(),
        failed_fits=len(rolled.failures),
        warnings=tuple(warnings),
    )


def _judged_days(spec: ModelSpec, history: History, plan: Plan) -> slice:
    """Whole periods between the plan's dates that have a full window before them."""
    span = span_between(history.day, plan.start, plan.end)
    first = max(span.start, spec.window)
    periods = (span.stop - first) // plan.horizon
    if periods >= 1:
        return slice(first, first + periods * plan.horizon)
    if span.start > spec.window:
        raise InputError(
            f"a horizon of {plan.horizon} days is longer than the days from the start to the end"
        )
    raise InputError(
        f"{span.stop} days of returns up to {iso_day(history.day[span.stop - 1])} leave none to judge "
        f"after a window of {spec.window}: give more history or a shorter window"
    )


def _benchmark(history: History, against: str, returns: Floats) -> Floats:
    if against in BENCHMARKS or history.benchmark is None:
        return observed_variance(against, history.days, returns)
    if (history.benchmark < 0).any():
        raise InputError(f"{against} has negative values, so it is no variance")
    return history.benchmark
