"""Forecasts for many symbols at once: what the live engine, the backtests and the Python API all call."""

from dataclasses import dataclass

import numpy as np

from rangerisk.arrays import Floats
from rangerisk.risk.tails import fit_tails
from rangerisk.spec import MIN_DAYS, ModelSpec
from rangerisk.volatility.days import Days
from rangerisk.volatility.extremes import EXTREME, Extremes, usual_moves
from rangerisk.volatility.fitted import EVENT, VALUE, Fitted, fitted_width
from rangerisk.volatility.fitting.windows import Fit, fit_windows, refilter
from rangerisk.volatility.inputs import CONTEXT_DAYS, Inputs, read_inputs
from rangerisk.volatility.model import model_for
from rangerisk.volatility.recursion import FLOORED, MEASURE_MISSING, RETURN_MISSING

__all__ = [
    "CONTEXT_DAYS",
    "MIN_DAYS",
    "NOTES",
    "Forecasts",
    "calibrate",
    "calibrate_inputs",
    "standardized_returns",
    "warm_up",
    "width",
]

_DAYS_AT_ONCE = 100_000  # rows are fitted in batches that stay in the processor's cache
_MOST_GROWTH = 25.0
NOTES = {
    FLOORED: "the variance is held at its floor",
    MEASURE_MISSING: "the proxy had no value on the last day, so its expected value was used",
    RETURN_MISSING: "the last day had no return, so the variance was carried over",
}


def width(spec: ModelSpec) -> int:
    """How many numbers one symbol's row holds."""
    return fitted_width(spec) + len(spec.horizons) * len(spec.confidences) * 4


@dataclass(frozen=True)
class Forecasts:
    """Each row is one symbol's fitted model followed by its standardized tails; a failed row is all NaN."""

    spec: ModelSpec
    matrix: Floats

    def __post_init__(self) -> None:
        if self.matrix.ndim != 2 or self.matrix.shape[1] != width(self.spec):
            raise ValueError(f"these settings need rows of {width(self.spec)}, not {self.matrix.shape}")

    def __len__(self) -> int:
        return len(self.matrix)

    @property
    def fitted(self) -> Fitted:
        return Fitted(self.spec, self.matrix[:, : fitted_width(self.spec)])

    @property
    def tails(self) -> Floats:
        """The figures of `quantiles`, in standard deviations of each horizon's return."""
        shape = len(self), len(self.spec.horizons), len(self.spec.confidences), 4
        return self.matrix[:, fitted_width(self.spec) :].reshape(shape)

    @property
    def variance(self) -> Floats:
        """Of the next day's decimal log return."""
        return self.fitted.variance

    def quantiles(self) -> Floats:
        """(rows, horizons, confidences, 4) log returns: lower quantile and tail mean, then the upper ones."""
        # A fitted mean only centres the residuals, as in Skoczylas (2015, eq. 24). It is mostly luck, and
        # a past rally must not lower a long position's VaR.
        return _horizon_volatility(self.fitted)[:, :, None, None] * self.tails

    def params(self) -> list[dict[str, float]]:
        named = self.fitted.params()
        return [dict(zip(named, row, strict=True)) for row in np.column_stack(list(named.values())).tolist()]

    def notes(self) -> list[str | None]:
        return [NOTES.get(event) for event in self.matrix[:, EVENT].tolist()]

    def advance(self, days: Days, steps: int = 1) -> "Forecasts":
        """Take in the last `steps` of the days, (rows, days), with the same parameters and tails."""
        if days.shape[0] != len(self) or not 0 <= steps <= days.shape[1]:
            raise ValueError(f"cannot advance {len(self)} rows {steps} steps with days of shape {days.shape}")
        if steps == 0:
            return self
        inputs = read_inputs(self.spec, model_for(self.spec), days[:, -(steps + CONTEXT_DAYS) :])
        matrix = self.matrix.copy()
        matrix[:, : fitted_width(self.spec)] = self.fitted.advance(inputs.last(steps)).matrix
        return Forecasts(self.spec, matrix)


def calibrate(spec: ModelSpec, days: Days) -> tuple[Forecasts, list[str | None]]:
    """Fit every row on all its days, (rows, days). The list gives each row's reason for failure, or None."""
    return calibrate_inputs(spec, read_inputs(spec, model_for(spec), days))


def calibrate_inputs(spec: ModelSpec, inputs: Inputs) -> tuple[Forecasts, list[str | None]]:
    """`calibrate`, for inputs already read: overlapping windows can then share one series."""
    rows, days = inputs.partial.shape
    matrix = np.full((rows, width(spec)), np.nan)
    if days < MIN_DAYS:
        return Forecasts(spec, matrix), [f"only {days} days of returns; a forecast needs {MIN_DAYS}"] * rows
    reasons: list[str | None] = []
    batch = max(_DAYS_AT_ONCE // days, 1)
    for first in range(0, rows, batch):
        extremes = Extremes.find(model_for(spec), inputs.rows(slice(first, first + batch)))
        fit, faults = fit_windows(spec, extremes.for_parameters())
        good = np.flatnonzero([fault is None for fault in faults])
        if len(good):
            matrix[first + good] = _rows_of(spec, fit, extremes.rows(good) if extremes.days.any() else None)
        reasons += faults
    return Forecasts(spec, matrix), reasons


def standardized_returns(forecasts: Forecasts, days: Days) -> Floats:
    """Each day's return over the volatility that the rows' parameters give it from the days before.

    A position is held overnight, so the gap counts even where the model is of open-to-close returns.
    """
    model, returns = model_for(forecasts.spec), days.jump + days.close
    inputs = Extremes.find(model, read_inputs(forecasts.spec, model, days)).bounded()
    most = EXTREME * usual_moves(returns)
    return np.clip(returns, -most, most) / np.sqrt(forecasts.fitted.filter(inputs)[:, :-1])


def warm_up(spec: ModelSpec) -> None:
    """Compile all that forecasts with these settings need, so that no close has to wait for it."""
    close = np.random.default_rng(0).normal(0, 0.01, (1, 300))
    high, low, measure = np.maximum(close, 0) + 0.002, np.minimum(close, 0) - 0.002, close**2 + 1e-5
    days = Days(close[:, ::-1] / 3, high, low, close, measure, measure, measure, np.zeros(close.shape, bool))
    calibrate(spec, days)[0].advance(days).quantiles()


def _rows_of(spec: ModelSpec, fit: Fit, extremes: Extremes | None) -> Floats:
    if extremes is not None:
        fit = refilter(fit, extremes.bounded())
    fitted, tails = fit.fitted, _fit_horizons(spec, fit)
    if extremes is not None:
        path = fitted.to_variance(np.column_stack([fit.values, fitted.matrix[:, VALUE]]))
        fitted.raise_variance(extremes.variance_after(path))
    return np.hstack([fitted.matrix, tails.reshape(len(tails), -1)])


def _horizon_volatility(fitted: Fitted) -> Floats:
    horizons = fitted.spec.horizons
    if horizons == (1,):
        return np.sqrt(fitted.variance)[:, None]
    # With a persistence above 1 the outlook grows without end, and the least tail would grow with it.
    ceiling = _MOST_GROWTH * np.maximum(fitted.variance, fitted.units.variance)
    with np.errstate(over="ignore"):
        outlook = np.minimum(fitted.outlook(max(horizons)), ceiling[:, None])
    return np.sqrt(np.cumsum(outlook, axis=1)[:, np.array(horizons) - 1])


def _fit_horizons(spec: ModelSpec, fit: Fit) -> Floats:
    one_day = fit_tails(spec.tail, fit.standardized(), spec.confidences)
    if spec.horizons == (1,):
        return one_day[:, None]
    from rangerisk.risk.bootstrap import bootstrap_tails

    return bootstrap_tails(fit, one_day, _horizon_volatility(fit.fitted))
