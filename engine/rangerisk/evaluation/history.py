"""One symbol's daily history, as fits and backtests take it."""

import math
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from rangerisk.arrays import Floats, Ints, Rows
from rangerisk.errors import InputError
from rangerisk.market.bars import unpack
from rangerisk.market.coming import weekdays_after
from rangerisk.market.splits import looks_like_split
from rangerisk.policy import SymbolPolicy
from rangerisk.spec import MAX_HORIZON, MIN_DAYS, ModelSpec
from rangerisk.symbols.bar_checks import LONG_BREAK, find_doubts, is_split_like
from rangerisk.symbols.estimate import Task, estimate
from rangerisk.symbols.inputs import days_of
from rangerisk.symbols.materiality import CONFIDENCE
from rangerisk.symbols.shapes import SHAPES
from rangerisk.symbols.state import Doubt
from rangerisk.times import day_of, iso_day
from rangerisk.volatility.dates import Schedule
from rangerisk.volatility.days import Days
from rangerisk.volatility.estimators import tick_measure
from rangerisk.volatility.model import model_for
from rangerisk.wording import some

_MOST_DOUBTS = 10


@dataclass(frozen=True)
class History:
    """An entry for each bar but the first, which only lends its close."""

    symbol: str
    day: Ints
    days: Days
    elapsed: Ints  # calendar days since the bar before
    benchmark: Floats | None = None  # daily variances that the user supplied, to judge forecasts against
    bars: bytes = b""  # those that the days were made from, and the index's, where they are known
    external: bytes = b""
    schedule: Schedule = Schedule(())
    left: tuple[Doubt, ...] = ()  # the doubts that reading the bars left

    @classmethod
    def from_bars(
        cls,
        symbol: str,
        bars: Rows,
        external: Rows | None = None,
        benchmark: Floats | None = None,
        releases: tuple[int, ...] = (),
        sessions: tuple[int, ...] = (),
        left: tuple[Doubt, ...] = (),
    ) -> "History":
        """`external` holds the bars of a volatility index; `benchmark` has a value for each bar.

        `sessions` follow the last bar. A backtest does not judge them, so there they can be left out.
        """
        index, day = b"" if external is None else external.tobytes(), bars["day"].astype(np.int64)
        schedule = Schedule(sessions or weekdays_after(day, MAX_HORIZON), releases, external is not None)
        days = days_of(bars[None], [()], index, [schedule])[0]
        benchmark = None if benchmark is None else benchmark[1:]
        return cls(symbol, day[1:], days, np.diff(day), benchmark, bars.tobytes(), index, schedule, left)

    def warnings(self, spec: ModelSpec, span: slice) -> list[str]:
        """What in these days may not be what the user takes it for. All of them are used regardless."""
        doubts = [doubt.message for doubt in self.doubts(spec, span) if not is_split_like(doubt)]
        if len(doubts) > _MOST_DOUBTS:
            doubts[_MOST_DOUBTS:] = [f"{len(doubts) - _MOST_DOUBTS} earlier days are in doubt too"]
        return (
            self._split_warnings(span)
            + doubts
            + self.break_warnings(span)
            + self._stand_in_warnings(spec, span)
        )

    def doubts(self, spec: ModelSpec, span: slice) -> list[Doubt]:
        """Newest first: those that a refit would have found material on their own day, or on the last."""
        first, stop, _ = span.indices(len(self.day))
        bars = unpack(self.bars)[first : stop + 1]
        if len(bars) < 2:
            return []
        (found,) = find_doubts(bars[None], self.days[None, span])
        left = [doubt for doubt in self.left if bars["day"][0] < doubt.day <= bars["day"][-1]]
        ends = {len(bars), *(int(bars["day"].searchsorted(doubt.day)) + 1 for doubt in (*found, *left))}
        # A day too early for a forecast of its own is weighed with the first whole window.
        cuts = {end if end > MIN_DAYS + 1 else min(spec.window + 1, len(bars)) for end in ends}
        policy = SymbolPolicy(replace(spec, confidences=(CONFIDENCE,), horizons=(1,)))
        following = (*self.day[first:].tolist(), *self.schedule.sessions)  # the session after each bar
        tasks = [
            Task(
                policy,
                bars[:cut].tobytes(),
                False,
                (),
                (),
                self.external,
                None,
                tuple(doubt for doubt in left if doubt.day <= bars["day"][cut - 1]),
                schedule=self.schedule._replace(sessions=following[cut - 1 : cut]),
            )
            for cut in sorted(cuts)
        ]
        weighed = [
            doubt for outcome in estimate(tasks) if outcome.forecast for doubt in outcome.forecast.doubts
        ]
        material = {
            (doubt.kind, None if doubt.kind in SHAPES else doubt.day): doubt
            for doubt in (*(doubt for doubt in found if doubt.kind in SHAPES), *weighed)
        }
        return sorted(material.values(), key=lambda doubt: -doubt.day)

    def _stand_in_warnings(self, spec: ModelSpec, span: slice) -> list[str]:
        proxy = model_for(spec).proxy
        measure = tick_measure(proxy or "", self.days[span])
        if measure is None or not (missing := np.isnan(measure).sum()):
            return []
        return [
            f"{proxy} has no value on {missing} of {len(measure)} days, so Parkinson's estimator stands in"
        ]

    def _split_warnings(self, span: slice) -> list[str]:
        day, jump = self.day[span], self.days.jump[span]
        splits = [
            f"{math.expm1(jump[n]):+.1%} on {iso_day(day[n])}" for n in np.flatnonzero(looks_like_split(jump))
        ]
        warning = (
            f"an overnight gap looks like a split ({some(splits)}); it is kept as a true move, "
            "so use adjusted prices if it was a split"
        )
        return [warning] * bool(splits)

    def break_warnings(self, span: slice) -> list[str]:
        day, elapsed = self.day[span], self.elapsed[span]
        breaks = [f"{elapsed[n]} days up to {iso_day(day[n])}" for n in np.flatnonzero(elapsed > LONG_BREAK)]
        return [f"bars are missing ({some(breaks)}); the move across them counts as one day's"] * bool(breaks)


def with_external(specs: list[ModelSpec], supplied: bool) -> list[ModelSpec]:
    """An outside series drives the models that name it as their proxy, or else all that have a choice.

    A model with factors reads it as one of those instead.
    """
    named = any(model_for(spec).proxy == "external" for spec in specs)
    if named and not supplied:
        raise InputError("the external proxy needs an outside series, such as VIX, and none was given")
    if named or not supplied:
        return specs
    models = list(map(model_for, specs))
    open_to_it = [
        spec.proxy is None and model.proxy is not None and not model.factors
        for spec, model in zip(specs, models, strict=True)
    ]
    if not any(open_to_it) and not any(model.factors for model in models):
        raise InputError(
            "the outside series would go unused: give it to argarch-har, "
            "or to rgarch or garch-x with no other proxy"
        )
    return [
        replace(spec, proxy="external") if free else spec
        for spec, free in zip(specs, open_to_it, strict=True)
    ]


def span_between(day: Ints, start: date | None, end: date | None) -> slice:
    """The places of the days from `start` to `end`, both included."""
    if start and end and start > end:
        raise InputError(f"the start, {start}, is after the end, {end}")
    if not len(day):
        raise InputError("a single bar gives no return")
    first = int(day.searchsorted(day_of(start))) if start else 0
    stop = int(day.searchsorted(day_of(end), side="right")) if end else len(day)
    if first >= stop:
        wanted = " ".join([f"from {start}"] * bool(start) + [f"up to {end}"] * bool(end))
        raise InputError(f"there are no days {wanted}: they run from {iso_day(day[0])} to {iso_day(day[-1])}")
    return slice(first, stop)
