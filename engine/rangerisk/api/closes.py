"""Closes with no open, high or low."""

import pandas as pd

from rangerisk.api.panels import spelled
from rangerisk.errors import InputError
from rangerisk.market.bars import PRICES
from rangerisk.spec import ModelSpec
from rangerisk.volatility.model import model_for
from rangerisk.volatility.models import MODELS


def closes_alone(prices: pd.DataFrame | pd.Series) -> pd.Series | None:
    """The closes, if they are the only prices."""
    if isinstance(prices, pd.Series):
        return prices
    names = spelled(prices.columns) if isinstance(prices, pd.DataFrame) else []
    if "close" not in names:
        names = ["close" if name == "adj close" else name for name in names]
    if [name for name in names if name in PRICES] != ["close"]:
        return None
    closes = prices.iloc[:, names.index("close")]
    return closes.set_axis(prices.iloc[:, names.index("date")]) if "date" in names else closes


def check_needs_no_range(spec: ModelSpec) -> None:
    if spec.returns == "open-to-close":
        raise InputError("open-to-close returns need the opens, and there are only closes")
    if not _needs_no_range(spec):
        others = ", ".join(name for name in MODELS if _needs_no_range(ModelSpec(model=name)))
        raise InputError(
            f"there is no column for open, high, low, and {spec.model} needs each day's range: "
            f'for closes alone pick model="gjr", or another of {others}'
        )


def _needs_no_range(spec: ModelSpec) -> bool:
    return all(measure in ("external", "squared-return") for measure in model_for(spec).measures)
