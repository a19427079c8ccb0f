"""Forecasts beside what then happened: what every test and loss is computed from."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.errors import InputError
from rangerisk.spec import PROXIES, check_choice
from rangerisk.volatility.days import Days
from rangerisk.volatility.estimators import daily_variance, tick_measure

SQUARED_RETURN = "squared-return"
BENCHMARKS = tuple(name for name in PROXIES if name != "external")


@dataclass(frozen=True, kw_only=True)
class Track:
    """An entry for each judged period: a day, unless the horizon is longer. Returns are logarithmic."""

    symbol: str
    model: str
    proxy: str | None = None
    tail: str
    confidence: float
    horizon: int = 1
    against: str
    day: Ints  # the period's first
    returns: Floats
    observed: Floats  # the variance that `against` names; NaN where it has no value
    mean: Floats
    variance: Floats
    quantile: Floats
    tail_mean: Floats
    upper_quantile: Floats | None = None
    params: dict[str, Floats] = field(default_factory=dict)
    failed_fits: int = 0
    warnings: tuple[str, ...] = ()

    @property
    def chance(self) -> float:
        return 1 - self.confidence

    @property
    def breached(self) -> Bools:
        return self.returns < self.quantile

    def last(self, periods: int) -> "Track":
        cut: dict[str, Any] = {
            name: values[-periods:] for name, values in vars(self).items() if isinstance(values, np.ndarray)
        }
        return replace(self, **cut, params={name: values[-periods:] for name, values in self.params.items()})


def observed_variance(against: str, days: Days, returns: Floats) -> Floats:
    """Each day's variance as measured afterwards; NaN where it was not, or for only part of the day."""
    check_choice("variance benchmark", against, BENCHMARKS)
    if against == SQUARED_RETURN:  # of the return that was forecast, whichever that is
        return returns**2
    # A model may take Parkinson's estimate for a missing realized measure. A judge must not.
    ticks = tick_measure(against, days)
    missing = days.partial if ticks is None else days.partial | np.isnan(ticks)
    if missing.all():
        raise InputError(f"no day has a value of {against} to judge the forecasts against")
    return np.where(missing, np.nan, daily_variance(against, days))
