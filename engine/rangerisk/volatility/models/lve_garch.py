"""Skoczylas's log-volatility enhanced GARCH."""

from rangerisk.arrays import Floats
from rangerisk.spec import ModelSpec
from rangerisk.volatility.days import Days
from rangerisk.volatility.inputs import returns_of
from rangerisk.volatility.log_volatility import enhanced
from rangerisk.volatility.model import Model


def _squared_return(spec: ModelSpec, days: Days) -> Floats:
    # The paper writes the squared residual, but its Table 2 comes from the squared return.
    return returns_of(spec, days) ** 2


def build(spec: ModelSpec) -> Model:
    return enhanced(_squared_return)
