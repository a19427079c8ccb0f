"""Fitted models for many rows at once, each row a run of numbers that can be stored and stacked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rangerisk.arrays import Floats
from rangerisk.jit import kernel
from rangerisk.spec import ModelSpec
from rangerisk.volatility.extremes import ewma_step
from rangerisk.volatility.inputs import Inputs
from rangerisk.volatility.model import Model, Units, model_for
from rangerisk.volatility.recursion import run_from_start, run_recursion
from rangerisk.volatility.usual import EXTREME

# A row holds these, then the measures' means, the scaled parameters and the recursion's state.
# Rows are stored, so a change to this layout needs a migration.
WINDOW_VARIANCE, MEAN, GAIN, SHAPE, VALUE, EVENT, _MEANS = range(7)
_MOST_GROWTH = 25.0


def fitted_width(spec: ModelSpec) -> int:
    model = model_for(spec)
    return _MEANS + len(model.measures) + len(model.parameters) + len(model.state)


def scale_inputs(series: Floats, mean: Floats, variance: Floats, means: Floats) -> Floats:
    """Residuals in window standard deviations, and measures over their means."""
    scaled = np.empty(series.shape)
    units = np.column_stack([np.sqrt(variance), means])
    _scale(np.ascontiguousarray(series), np.array(mean), units, scaled)
    return scaled


@kernel(_nrt=False)
def _scale(series: Floats, means: Floats, units: Floats, scaled: Floats) -> None:
    for row in range(len(series)):
        for column in range(series.shape[1]):
            source, target, unit = series[row, column], scaled[row, column], units[row, column]
            centre, factor = 0.0 if column else means[row], 0.0 if column and unit == 0 else 1 / unit
            for day in range(len(source)):
                target[day] = (source[day] - centre) * factor


@dataclass(frozen=True)
class Fitted:
    spec: ModelSpec
    matrix: Floats  # (rows, fitted_width); all NaN in a row that failed

    @cached_property
    def model(self) -> Model:
        return model_for(self.spec)

    @property
    def means(self) -> Floats:
        return self.matrix[:, _MEANS : _MEANS + len(self.model.measures)]

    @property
    def theta(self) -> Floats:
        first = _MEANS + len(self.model.measures)
        return self.matrix[:, first : first + len(self.model.parameters)]

    @property
    def state(self) -> Floats:
        return self.matrix[:, -len(self.model.state) :]

    @property
    def mean(self) -> Floats:
        return self.matrix[:, MEAN]

    @property
    def units(self) -> Units:
        return Units(self.matrix[:, WINDOW_VARIANCE], self.means, self.matrix[:, GAIN])

    @property
    def variance(self) -> Floats:
        """Of the next day's return."""
        return self.to_variance(self.matrix[:, VALUE, None])[:, 0]

    def to_variance(self, values: Floats) -> Floats:
        """The recursion's values, (rows, any), as variances of decimal returns."""
        return values * (self.matrix[:, WINDOW_VARIANCE] * self.matrix[:, GAIN])[:, None]

    def outlook(self, days: int) -> Floats:
        """The expected variance of each of the next days, (rows, days)."""
        path = np.maximum(self.model.outlook(self.theta, self.state, days), self.model.floor)
        path[:, 0] = self.matrix[:, VALUE]
        return self.to_variance(path)

    def bounded_outlook(self, days: int) -> Floats:
        """With a persistence above 1 the outlook grows without end, and the least tail would grow with it."""
        ceiling = _MOST_GROWTH * np.maximum(self.variance, self.units.variance)
        with np.errstate(over="ignore"):
            return np.minimum(self.outlook(days), ceiling[:, None])

    def params(self) -> dict[str, Floats]:
        named = self.model.report(self.theta, self.units)
        if self.spec.mean == "constant":
            named = {"mu": self.mean} | named
        if self.spec.distribution != "normal":
            named["shape"] = self.matrix[:, SHAPE]
        return named

    def scale(self, inputs: Inputs) -> Floats:
        return scale_inputs(inputs.series, self.mean, self.matrix[:, WINDOW_VARIANCE], self.means)

    def filter(self, inputs: Inputs) -> Floats:
        """The variance of each day and of the day after the last, from the recursion's usual start."""
        return self.to_variance(run_from_start(self.model, self.theta, self.scale(inputs), inputs.partial)[0])

    def advance(self, inputs: Inputs) -> "Fitted":
        """After taking in these days, with the same parameters. An extreme day adds at least EWMA's step."""
        values, state, events = run_recursion(
            self.model, self.theta, self.state, self.matrix[:, VALUE], self.scale(inputs), inputs.partial
        )
        returns, before = inputs.series[:, 0], self.to_variance(values[:, :-1])
        extreme = returns**2 > EXTREME**2 * before
        if extreme[:, :-1].any():
            first = int(extreme.any(axis=0).argmax()) + 1
            return self.advance(inputs.first(first)).advance(inputs.last(returns.shape[1] - first))
        after = Fitted(self.spec, self.matrix.copy())
        after.matrix[:, VALUE], after.matrix[:, EVENT], after.state[:] = values[:, -1], events, state
        if extreme.any():
            after.raise_variance(np.where(extreme[:, -1], ewma_step(before[:, -1], returns[:, -1]), 0))
        return after

    def raise_variance(self, least: Floats) -> None:
        """Give each row's next day at least that variance."""
        rows = np.flatnonzero(least > self.variance)
        self.matrix[rows, VALUE] *= least[rows] / self.variance[rows]
        self.state[rows] = self.model.state_for(self.state[rows], self.matrix[rows, VALUE])
