"""Estimates of one day's variance from its bar. Formulas follow Molnár's dissertation (2011), chapter 2."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from rangerisk.arrays import Floats
from rangerisk.volatility.days import Days

TRADING_DAYS = 252
YANG_ZHANG_DAYS = 5
_LN2 = math.log(2)


def parkinson(days: Days) -> Floats:
    return (days.high - days.low) ** 2 / (4 * _LN2)


def garman_klass(days: Days) -> Floats:
    return 0.5 * (days.high - days.low) ** 2 - (2 * _LN2 - 1) * days.close**2


def garman_klass_precise(days: Days) -> Floats:
    high, low, close = days.high, days.low, days.close
    return 0.511 * (high - low) ** 2 - 0.019 * (close * (high + low) - 2 * high * low) - 0.383 * close**2


def rogers_satchell(days: Days) -> Floats:
    return days.high * (days.high - days.close) + days.low * (days.low - days.close)


def meilijson(days: Days) -> Floats:
    """Equations 2.16 to 2.19, with the square that 2.17 misprints restored."""
    rose = days.close > 0  # a falling day is mirrored into a rising one
    close = np.abs(days.close)
    above = np.where(rose, days.high, -days.low) - close
    below = np.where(rose, days.low, -days.high)
    return (
        0.274 * 2 * (above**2 + below**2)
        + 0.16 * close**2
        + 0.365 * 2 * (above - below) * close
        - 0.2 * above * below / (2 * _LN2 - 1.25)
    )


def yang_zhang(days: Days, span: int = YANG_ZHANG_DAYS) -> Floats:
    """Yang and Zhang's (2000) daily variance, nights included, over the `span` days up to each day.

    The first days use as many as there are; a single day gives Rogers-Satchell plus its squared jump.
    """
    length = days.shape[-1]
    count = np.minimum(np.arange(1, length + 1), span)

    def mean(values: Floats) -> Floats:
        total = values.copy()
        for lag in range(1, min(span, length)):
            total[..., lag:] += values[..., :-lag]
        return total / count

    freedom = np.maximum(count - 1, 1)

    def spread(values: Floats) -> Floats:
        return (mean(values**2) - mean(values) ** 2) * count / freedom

    weight = np.where(count > 1, 0.34 / (1.34 + (count + 1) / freedom), 0.0)
    night = np.where(count > 1, spread(days.jump), days.jump**2)
    return night + weight * spread(days.close) + (1 - weight) * mean(rogers_satchell(days))


def tick_measure(proxy: str, days: Days) -> Floats | None:
    """The realized measure that the proxy rests on, if any, with NaN on the days that have none."""
    return {"realized": days.realized, "bipower": days.bipower}.get(proxy.removesuffix("-jump"))


def _from_ticks(measure: Floats, days: Days) -> Floats:
    # Parkinson's estimator measures the same thing, the session's variance, so it can stand in.
    return np.where(np.isnan(measure), parkinson(days), measure)


_ESTIMATORS: dict[str, Callable[[Days], Floats]] = {
    "squared-return": lambda days: days.close**2,
    "parkinson": parkinson,
    "garman-klass": garman_klass,
    "garman-klass-precise": garman_klass_precise,
    "rogers-satchell": rogers_satchell,
    "meilijson": meilijson,
    "realized": lambda days: _from_ticks(days.realized, days),
    "bipower": lambda days: _from_ticks(days.bipower, days),
    "overnight": lambda days: days.jump**2,
    "yang-zhang": yang_zhang,
    "external": lambda days: days.external,
}


def daily_variance(proxy: str, days: Days) -> Floats:
    """The named estimator's value on each day."""
    session = proxy.removesuffix("-jump")
    variance = np.maximum(_ESTIMATORS[session](days), 0.0)  # rounding can leave a hair below zero
    return variance if session == proxy else variance + days.jump**2


def implied_variance(closes: ArrayLike) -> Floats:
    """An index of annualised volatility in percent, such as VIX, as a daily variance."""
    return (np.asarray(closes, dtype=np.float64) / 100) ** 2 / TRADING_DAYS
