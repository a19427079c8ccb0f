"""Bollerslev's GARCH: v' = omega + alpha e² + beta v."""

from rangerisk.spec import ModelSpec
from rangerisk.volatility.model import Model
from rangerisk.volatility.orders import with_orders
from rangerisk.volatility.step import SQUARE


def build(spec: ModelSpec) -> Model:
    return with_orders(SQUARE, spec.p, spec.q)
