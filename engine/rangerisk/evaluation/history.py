"""One symbol's daily history, as fits and backtests take it."""

import math
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from rangerisk.arrays import Floats, Ints, Rows
from rangerisk.errors import InputError
from rangerisk.market.splits import looks_like_split
from rangerisk.spec import ModelSpec
from rangerisk.symbols.inputs import days_of
from rangerisk.times import day_of, iso_day
from rangerisk.volatility.days import Days
from rangerisk.volatility.estimators import tick_measure
from rangerisk.volatility.model import model_for

_LONG_BREAK = 14  # calendar days; longer than any exchange's holidays
_SHOWN = 3


@dataclass(frozen=True)
class History:
    """An entry for each bar but the first, which only lends its close."""

    symbol: str
    day: Ints
    days: Days
    elapsed: Ints  # calendar days since the bar before
    benchmark: Floats | None = None  # daily variances that the user supplied, to judge forecasts against

    @classmethod
    def from_bars(
        cls, symbol: str, bars: Rows, external: Rows | None = None, benchmark: Floats | None = None
    ) -> "History":
        """`external` holds the bars of a volatility index; `benchmark` has a value for each bar."""
        days = days_of(bars[None], [()], b"" if external is None else external.tobytes())[0]
        day = bars["day"].astype(np.int64)
        return cls(symbol, day[1:], days, np.diff(day), None if benchmark is None else benchmark[1:])

    def warnings(self, spec: ModelSpec, span: slice) -> list[str]:
        """What in these days may not be what the user takes it for. All of them are used regardless."""
        return self._split_warnings(span) + self.break_warnings(span) + self._stand_in_warnings(spec, span)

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
            f"an overnight gap looks like a split ({_some(splits)}); it is kept as a true move, "
            "so use adjusted prices if it was a split"
        )
        return [warning] * bool(splits)

    def break_warnings(self, span: slice) -> list[str]:
        day, elapsed = self.day[span], self.elapsed[span]
        breaks = [f"{elapsed[n]} days up to {iso_day(day[n])}" for n in np.flatnonzero(elapsed > _LONG_BREAK)]
        return [f"bars are missing ({_some(breaks)}); the move across them counts as one day's"] * bool(
            breaks
        )


def with_external(specs: list[ModelSpec], supplied: bool) -> list[ModelSpec]:
    """An outside series drives the models that name it as their proxy, or else all that have a choice."""
    named = any(model_for(spec).proxy == "external" for spec in specs)
    if named and not supplied:
        raise InputError("the external proxy needs an outside series, such as VIX, and none was given")
    if named or not supplied:
        return specs
    open_to_it = [spec.proxy is None and model_for(spec).proxy is not None for spec in specs]
    if not any(open_to_it):
        raise InputError(
            "the outside series would go unused: give it to rgarch or garch-x, with no other proxy"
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


def _some(items: list[str]) -> str:
    return ", ".join(items[:_SHOWN]) + (f" and {len(items) - _SHOWN} more" if len(items) > _SHOWN else "")
