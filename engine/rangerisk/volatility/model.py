"""What every variance model provides.

Inside a model everything is scaled: the window's returns have variance 1, each measure has mean 1, and the
recursion starts at 1. Raw daily variances near 1e-4 would stall the optimisers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Bools, Floats
from rangerisk.spec import ModelSpec
from rangerisk.volatility.days import Days
from rangerisk.volatility.factors.factor import Factor
from rangerisk.volatility.models import check_model
from rangerisk.volatility.step import Step

# The name of a daily estimator, or a function that gives a value for each day.
Measure = str | Callable[[ModelSpec, Days], Floats]

LEAST_OMEGA = 1e-8
MOST_BETA = 1 - 1e-6
# Of the window's variance, for the models in which news can lower the variance without limit.
HIGH_FLOOR = 0.05


class Parameter(NamedTuple):
    name: str
    lower: float
    upper: float


class Units(NamedTuple):
    """What undoes the scaling, for each row."""

    variance: Floats  # (rows,) of the window's returns
    means: Floats  # (rows, measures)
    gain: Floats  # (rows,) the factor between the recursion's value and the scaled variance


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    parameters: tuple[Parameter, ...]
    step: Step  # takes in a day, updates the state and returns the next variance
    state: tuple[float, ...] = (1.0,)  # before the first day
    layout: tuple[int, ...] = ()  # whole numbers for the step's own use
    measures: tuple[Measure, ...] = ()
    proxy: str | None = None  # the measure that the user may choose, if there is one
    measure_power: float = 1.0  # measures move with the variance to this power
    state_power: float = 1.0  # the state begins with the next value to this power
    floor: float = 1e-4  # of the window's variance
    evidence: Step | None = None  # a day's log-likelihood from its measures, beside the return's
    fits_returns: bool = True  # False when the parameters owe nothing to the returns' likelihood
    factors: tuple[Factor, ...] = ()  # with any, forecasts pass through `factors.overlay` and need dates

    @abstractmethod
    def starts(self, scaled: Floats, upper: Floats) -> tuple[Floats, Bools]:
        """Points to start a search from, (rows, starts, parameters), and which rows have them.

        `scaled` is (rows, 1 + measures, days): residuals, then measures. `upper` is from `upper_bounds`.
        """

    def upper_bounds(self, units: Units) -> Floats:
        """The most that each parameter may be, (rows, parameters)."""
        return np.tile([parameter.upper for parameter in self.parameters], (len(units.variance), 1))

    @property
    def starts_at_optimum(self) -> bool:
        """Whether the one start is already the answer for a zero mean and a normal likelihood."""
        return False

    def gain(self, residuals: Floats, values: Floats) -> Floats:
        """For each row, the factor that turns the recursion's values into variances of returns."""
        return np.ones(len(residuals))

    def state_for(self, state: Floats, values: Floats) -> Floats:
        """Each row's state, changed so that it gives the next day that value."""
        return np.column_stack([values**self.state_power, state[:, 1:]])

    def gain_influence(self, standardized: Floats) -> Floats:
        """By what share each of one window's days moved the gain; NaN where that is not known."""
        return np.zeros(len(standardized))

    @abstractmethod
    def report(self, theta: Floats, units: Units) -> dict[str, Floats]:
        """The parameters of the published equation, for decimal returns."""

    @abstractmethod
    def persistence(self, theta: Floats) -> Floats:
        """The share of a shock that is left a day later."""

    @abstractmethod
    def long_run(self, theta: Floats) -> Floats:
        """Where the forecasts lead; meaningful only when persistence is below 1."""

    @abstractmethod
    def outlook(self, theta: Floats, state: Floats, days: int) -> Floats:
        """The expected value of the recursion on each of the next days, (rows, days)."""


@lru_cache(maxsize=256)
def model_for(spec: ModelSpec) -> Model:
    check_model(spec.model)
    return import_module(f"rangerisk.volatility.models.{spec.model.replace('-', '_')}").build(spec)
