"""The standard deviation GARCH: s' = omega + alpha |e| + beta s."""

from rangerisk.spec import ModelSpec
from rangerisk.volatility.deviation import deviation_model
from rangerisk.volatility.model import Model


def build(spec: ModelSpec) -> Model:
    return deviation_model("alpha")
