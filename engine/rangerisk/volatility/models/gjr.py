"""Glosten, Jagannathan and Runkle's GARCH: v' = omega + alpha e² + gamma e² [e < 0] + beta v."""

from rangerisk.arrays import Floats
from rangerisk.spec import ModelSpec
from rangerisk.volatility.linear import LinearModel, Term
from rangerisk.volatility.model import Model, Units
from rangerisk.volatility.step import SQUARE_IF_DOWN, SQUARE_IF_UP


class Gjr(LinearModel):
    def report(self, theta: Floats, units: Units) -> dict[str, Floats]:
        named = super().report(theta, units)
        return named | {"gamma": named["gamma"] - named["alpha"]}


def build(spec: ModelSpec) -> Model:
    # A weight for rises and one for falls turn alpha + gamma >= 0 into a plain bound.
    return Gjr.of(Term("alpha", SQUARE_IF_UP), Term("gamma", SQUARE_IF_DOWN))
