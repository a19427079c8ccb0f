"""One fit in sample, with the figures that a validator asks for."""

import math
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from scipy.special import chdtrc

from rangerisk.arrays import Floats, Ints
from rangerisk.errors import InputError
from rangerisk.evaluation.history import History, span_between
from rangerisk.risk.forecast import NOTES
from rangerisk.spec import MIN_DAYS, ModelSpec
from rangerisk.times import iso_day
from rangerisk.volatility.days import Days
from rangerisk.volatility.factors.overlay import Overlay
from rangerisk.volatility.fitted import EVENT, Fitted
from rangerisk.volatility.fitting.inference import joint_likelihood, return_likelihood, standard_errors
from rangerisk.volatility.fitting.windows import Fit, fit_windows
from rangerisk.volatility.inputs import read_inputs
from rangerisk.volatility.model import model_for

LAGS = 10
DAYS_AHEAD = (1, 5, 10)
_FEW_DAYS = 250


class FitResult(Struct, frozen=True, kw_only=True):
    """Parameters, variances and likelihoods are for decimal log returns."""

    symbol: str
    model: str
    proxy: str | None
    distribution: str
    start: str
    end: str
    nobs: int
    params: dict[str, float]
    std_errors: dict[str, float | None]  # None where a parameter is fixed, on a bound or not identified
    p_values: dict[str, float | None]
    loglik: float  # of the returns, whatever the model was fitted to
    joint_loglik: float | None  # of the returns and the log range, which the lve models maximise
    aic: float
    converged: bool
    persistence: float
    unconditional_variance: float | None
    variance_forecasts: dict[int, float]  # of the single day that is so many days ahead
    ljung_box: float  # of the squared standardized returns
    ljung_box_p: float
    jarque_bera: float
    jarque_bera_p: float
    warnings: tuple[str, ...]


class InSample(NamedTuple):
    """A fit, with what it makes of each of its days."""

    result: FitResult
    day: Ints
    variance: Floats
    standardized: Floats


def fit_days(spec: ModelSpec, days: Days) -> Fit:
    if days.shape[0] < MIN_DAYS:
        raise InputError(f"only {days.shape[0]} days of returns; a fit needs {MIN_DAYS}")
    fit, (fault,) = fit_windows(spec, read_inputs(spec, model_for(spec), days[None]))
    if fault:
        raise InputError(f"{spec.model} cannot be fitted: {fault}")
    return fit


def summarize(
    spec: ModelSpec, history: History, start: date | None = None, end: date | None = None, whole: bool = True
) -> FitResult:
    return fit_history(spec, history, start, end, whole).result


def fit_history(
    spec: ModelSpec, history: History, start: date | None, end: date | None, whole: bool
) -> InSample:
    """Fit the days between the dates: all of them, or else the last `spec.window`."""
    span = span_between(history.day, start, end)
    if not whole:
        span = slice(max(span.start, span.stop - spec.window), span.stop)
    fit = fit_days(spec, history.days[span])
    fitted, model, nobs = fit.fitted, fit.fitted.model, span.stop - span.start
    params = {name: float(values[0]) for name, values in fitted.params().items()}
    errors, joint, warnings = standard_errors(fit), joint_likelihood(fit), history.warnings(spec, span)
    outlook = fitted.outlook(max(DAYS_AHEAD))[0]
    if model.factors:
        fit, overlay = overlaid(fit, history.days[None, span])
        outlook = overlay.outlook[0]
        warnings += [text for by_row in overlay.cautions() for text in by_row.values()]
    loglik = float(return_likelihood(fit).sum())
    fixed = sum(parameter.lower == parameter.upper for parameter in model.parameters)
    persistence = float(model.persistence(fitted.theta)[0])
    with np.errstate(all="ignore"):
        long_run = float(fitted.to_variance(model.long_run(fitted.theta)[:, None])[0, 0])
    standardized = fit.standardized()[0]
    clustering, shape = ljung_box(standardized**2), jarque_bera(standardized)

    if nobs < _FEW_DAYS:
        warnings.append(f"{nobs} days are too few to trust the estimates; use at least {_FEW_DAYS}")
    if note := NOTES.get(int(fitted.matrix[0, EVENT])):
        warnings.append(note)
    result = FitResult(
        symbol=history.symbol,
        model=spec.model,
        proxy=model.proxy,
        distribution=spec.distribution,
        start=iso_day(history.day[span.start]),
        end=iso_day(history.day[span.stop - 1]),
        nobs=nobs,
        params=params,
        std_errors=errors,
        p_values={
            name: error and math.erfc(abs(params[name]) / error / math.sqrt(2))
            for name, error in errors.items()
        },
        loglik=loglik,
        joint_loglik=joint,
        aic=2 * (len(params) - fixed) - 2 * loglik,
        converged=True,  # a fit that does not converge is an error
        persistence=persistence,
        unconditional_variance=long_run if persistence < 1 and 0 < long_run < math.inf else None,
        variance_forecasts={ahead: float(outlook[ahead - 1]) for ahead in DAYS_AHEAD},
        ljung_box=clustering,
        ljung_box_p=float(chdtrc(LAGS, clustering)),
        jarque_bera=shape,
        jarque_bera_p=float(chdtrc(2, shape)),
        warnings=tuple(warnings),
    )
    return InSample(result, history.day[span], fitted.to_variance(fit.values)[0], standardized)


def overlaid(fit: Fit, days: Days) -> tuple[Fit, Overlay]:
    """The fit with the whole model's variances in place of its recursion's."""
    spec = replace(fit.fitted.spec, horizons=DAYS_AHEAD)
    fitted, inputs = Fitted(spec, fit.fitted.matrix), read_inputs(spec, fit.fitted.model, days)
    overlay, variances = Overlay.fit(fitted, inputs, days.dated, fitted.to_variance(fit.values))
    return fit.with_variances(variances), overlay


def ljung_box(series: Floats) -> float:
    centred, count, lags = series - series.mean(), len(series), np.arange(1, LAGS + 1)
    if not centred.any():
        return 0.0
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    return float(count * (count + 2) * np.sum(correlations**2 / (count - lags)))


def jarque_bera(series: Floats) -> float:
    z = (series - series.mean()) / series.std()
    return float(len(z) / 6 * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3) ** 2 / 4))
