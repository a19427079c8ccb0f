"""Fitting a model to a batch of windows. Each row's result depends on that row alone."""

from typing import NamedTuple

import numpy as np

from rangerisk.arrays import Floats, Ints
from rangerisk.jit import kernel
from rangerisk.spec import ModelSpec
from rangerisk.volatility.fitted import (
    EVENT,
    GAIN,
    MEAN,
    SHAPE,
    VALUE,
    WINDOW_VARIANCE,
    Fitted,
    fitted_width,
    scale_inputs,
)
from rangerisk.volatility.fitting.search import fit_shape, search
from rangerisk.volatility.inputs import Inputs
from rangerisk.volatility.model import Model, model_for
from rangerisk.volatility.recursion import run_from_start

LEAST_VARIANCE = 1e-24  # below this, returns are rounding error
_LEAST_MOVES = 5


class Fit(NamedTuple):
    """For the rows of a batch that could be fitted."""

    fitted: Fitted
    scaled: Floats  # (rows, 1 + measures, days)
    values: Floats  # the recursion on each day, (rows, days)

    def standardized(self) -> Floats:
        work = self.values * self.fitted.matrix[:, GAIN, None]
        return np.divide(self.scaled[:, 0], np.sqrt(work, out=work), out=work)

    def with_variances(self, variances: Floats) -> "Fit":
        """As if the recursion had given the days these variances."""
        return self._replace(values=variances / self.fitted.to_variance(np.ones((len(variances), 1))))


def refilter(fit: Fit, rows: Ints, inputs: Inputs) -> Fit:
    """Run these rows' parameters over other inputs, in place. Returns those rows."""
    fitted = Fitted(fit.fitted.spec, fit.fitted.matrix[rows])
    scaled = fitted.scale(inputs)
    values, fitted.state[:], fitted.matrix[:, EVENT] = run_from_start(
        fitted.model, fitted.theta, scaled, inputs.partial
    )
    fitted.matrix[:, VALUE], values = values[:, -1], values[:, :-1]
    fit.fitted.matrix[rows], fit.scaled[rows], fit.values[rows] = fitted.matrix, scaled, values
    return Fit(fitted, scaled, values)


def fit_windows(spec: ModelSpec, inputs: Inputs) -> tuple[Fit, list[str | None]]:
    """The fit of the rows that succeed, in order, and every row's reason for failure or None."""
    model = model_for(spec)
    series = np.ascontiguousarray(inputs.series)  # numpy sums a contiguous row the same way in any batch
    days = series.shape[2]
    with np.errstate(all="ignore"):
        means = series[:, 1:].sum(axis=2) / days
        centre = series[:, 0].sum(axis=1) / days if spec.mean == "constant" else np.zeros(len(series))
        residuals = series[:, 0] if spec.mean == "zero" else series[:, 0] - centre[:, None]
        variance = np.square(residuals).sum(axis=1) / days
    faults = _find_faults(model, series, means, variance)

    matrix = np.zeros((len(series), fitted_width(spec)))
    matrix[:, WINDOW_VARIANCE], matrix[:, MEAN] = variance, centre
    Fitted(spec, matrix).means[:] = means
    rows, partial = np.arange(len(series)), inputs.partial
    if any(faults):
        rows = np.flatnonzero([fault is None for fault in faults])
        matrix, series, partial = matrix[rows], series[rows], partial[rows]
    fitted = Fitted(spec, matrix)
    scaled = scale_inputs(series, fitted.mean, matrix[:, WINDOW_VARIANCE], fitted.means)

    upper = model.upper_bounds(fitted.units)
    starts, converged = model.starts(scaled, upper)
    plain = spec.mean == "zero" and spec.distribution == "normal"
    if model.starts_at_optimum and (plain or not model.fits_returns):
        fitted.theta[:] = starts[:, 0]
    else:
        fitted.theta[:], shift, matrix[:, SHAPE], converged = search(spec, scaled, starts, upper)
        matrix[:, MEAN] += shift * np.sqrt(matrix[:, WINDOW_VARIANCE])
        scaled = scale_inputs(series, fitted.mean, matrix[:, WINDOW_VARIANCE], fitted.means)

    values, fitted.state[:], matrix[:, EVENT] = run_from_start(model, fitted.theta, scaled, partial)
    matrix[:, VALUE], values = values[:, -1], values[:, :-1]
    matrix[:, GAIN] = model.gain(scaled[:, 0], values)
    if spec.distribution != "normal" and not model.fits_returns:
        matrix[:, SHAPE] = fit_shape(spec.distribution, Fit(fitted, scaled, values).standardized())[0]

    good = converged & np.isfinite(matrix).all(axis=1)
    if good.all():
        return Fit(fitted, scaled, values), faults
    for row in rows[~good]:
        faults[row] = "the fit did not converge"
    return Fit(Fitted(spec, matrix[good]), scaled[good], values[good]), faults


def _find_faults(model: Model, series: Floats, means: Floats, variance: Floats) -> list[str | None]:
    faults: list[str | None] = [None] * len(series)

    def blame(guilty: np.ndarray, reason: str) -> None:
        for row in np.flatnonzero(guilty):
            faults[row] = faults[row] or reason

    blame(~np.isfinite(variance), "some returns are not finite numbers")
    moves = np.zeros(len(series), np.int64)
    _count_moves(series, moves)
    blame((moves == 0) | (variance < LEAST_VARIANCE), "prices are flat: the returns do not vary")
    blame(moves < _LEAST_MOVES, f"prices are nearly flat: they moved on fewer than {_LEAST_MOVES} days")
    for measure, mean in zip(model.measures, means.T, strict=True):
        name = measure if isinstance(measure, str) else "range"
        blame(~np.isfinite(mean), f"the {name} series has days with no value")
        if name != "overnight":  # many files give yesterday's close as the open
            blame(mean == 0, f"the {name} series is zero on every day; the garch model needs closes only")
    return faults


@kernel(_nrt=False)
def _count_moves(series: Floats, moves: Ints) -> None:
    """As far as the least that a fit needs."""
    for row in range(len(series)):
        for move in series[row, 0]:
            moves[row] += abs(move) > LEAST_VARIANCE**0.5
            if moves[row] == _LEAST_MOVES:
                break
