"""The asymmetric standard deviation GARCH: s' = omega + alpha |e| + gamma |e| [e < 0] + beta s."""

from rangerisk.spec import ModelSpec
from rangerisk.volatility.deviation import deviation_model
from rangerisk.volatility.model import Model


def build(spec: ModelSpec) -> Model:
    return deviation_model("alpha", "gamma")
