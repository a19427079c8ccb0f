"""Skoczylas's (2015, eq. 15 to 21) joint likelihood of the return and the log Garman-Klass estimate.

ln GK = k + ln v + noise, where the noise has variance nu and correlation rho with the return.
"""

import math

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.volatility.linear import LinearModel, Term
from rangerisk.volatility.model import Measure, Model, Parameter, Units
from rangerisk.volatility.step import FIRST_MEASURE, RESIDUAL, VARIANCE, Step

_EXTRA = (Parameter("rho", -0.99, 0.99), Parameter("nu", 0.01, 50.0), Parameter("k", -20.0, 20.0))
_EXTRA_START = (0.0, 0.5, -0.25)


@Step
def _evidence(theta: Floats, state: Floats, day: Floats, layout: Ints) -> float:
    observed, variance = day[FIRST_MEASURE + 1], day[VARIANCE]
    # A day without a range has no logarithm, so only its return counts.
    counts, observed = observed > 0, max(observed, 1e-300)
    rho, nu, k = theta[3], theta[4], theta[5]
    surprise = math.log(observed / variance) - k - rho * day[RESIDUAL] * math.sqrt(nu / variance)
    spread = (1 - rho * rho) * nu
    return -0.5 * counts * (math.log(2 * math.pi * spread) + surprise * surprise / spread)


class LogVolatilityEnhanced(LinearModel):
    @property
    def starts_at_optimum(self) -> bool:
        return False

    def starts(self, scaled: Floats, upper: Floats) -> tuple[Floats, Bools]:
        """The fit to returns alone, and a usual one: the range can disagree with the returns entirely."""
        single, found = super().starts(scaled, upper)
        starts = np.tile([0.05, 0.15, 0.8, *_EXTRA_START], (len(scaled), 2, 1))
        starts[:, :1, :3] = single
        return starts, found

    def report(self, theta: Floats, units: Units) -> dict[str, Floats]:
        k = theta[:, 5] + np.log(units.means[:, 1] / units.variance)
        return super().report(theta, units) | {"rho": theta[:, 3], "nu": theta[:, 4], "k": k}


def enhanced(driver: Measure, proxy: str | None = None) -> Model:
    return LogVolatilityEnhanced.of(
        Term("alpha", FIRST_MEASURE),
        extra=_EXTRA,
        measures=(driver, "garman-klass"),
        proxy=proxy,
        evidence=_evidence,
    )
