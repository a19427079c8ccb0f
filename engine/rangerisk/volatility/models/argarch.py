"""Asymmetric Range-GARCH: v' = omega + alpha proxy + delta jump² + gamma e² [e < 0] + beta v.

It is fitted to the range and the jump, which are far less noisy than the squared return, and then rescaled
so that the window's squared standardized returns average 1.
"""

import math

from rangerisk.arrays import Floats, Ints
from rangerisk.spec import ModelSpec
from rangerisk.volatility.days import Days
from rangerisk.volatility.estimators import daily_variance
from rangerisk.volatility.linear import LinearModel, Term
from rangerisk.volatility.model import Model
from rangerisk.volatility.step import FIRST_MEASURE, SQUARE_IF_DOWN, VARIANCE, Step

_PROXY, _JUMP, _TARGET = range(FIRST_MEASURE, FIRST_MEASURE + 3)


def _target(spec: ModelSpec, days: Days) -> Floats:
    return daily_variance("parkinson" if spec.returns == "open-to-close" else "parkinson-jump", days)


@Step
def _evidence(theta: Floats, state: Floats, day: Floats, layout: Ints) -> float:
    return -0.5 * (math.log(day[VARIANCE]) + day[_TARGET] / day[VARIANCE])


class Argarch(LinearModel):
    def gain(self, residuals: Floats, values: Floats) -> Floats:
        return (residuals**2 / values).mean(axis=1)

    def gain_influence(self, standardized: Floats) -> Floats:
        return (standardized**2 - 1) / len(standardized)


def build(spec: ModelSpec) -> Model:
    proxy = spec.proxy or "garman-klass"
    return Argarch.of(
        Term("alpha", _PROXY),
        Term("delta", _JUMP),
        Term("gamma", SQUARE_IF_DOWN),
        measures=(proxy, "overnight", _target),
        proxy=proxy,
        target=_TARGET,
        evidence=_evidence,
        fits_returns=False,
    )
