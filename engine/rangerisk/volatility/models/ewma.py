"""The exponentially weighted average, v' = 0.06 e² + 0.94 v. RiskMetrics' weights leave nothing to fit."""

import numpy as np

from rangerisk.arrays import Bools, Floats
from rangerisk.spec import ModelSpec
from rangerisk.volatility.linear import LinearModel, Term
from rangerisk.volatility.model import Model, Parameter
from rangerisk.volatility.step import SQUARE

_WEIGHTS = {"omega": 0.0, "alpha": 0.06, "beta": 0.94}


class Ewma(LinearModel):
    def starts(self, scaled: Floats, upper: Floats) -> tuple[Floats, Bools]:
        return np.tile(list(_WEIGHTS.values()), (len(scaled), 1, 1)), np.ones(len(scaled), np.bool_)

    def persistence(self, theta: Floats) -> Floats:
        return np.ones(len(theta))


def build(spec: ModelSpec) -> Model:
    fixed = tuple(Parameter(name, value, value) for name, value in _WEIGHTS.items())
    return Ewma.of(Term("alpha", SQUARE), parameters=fixed, fits_returns=False)
