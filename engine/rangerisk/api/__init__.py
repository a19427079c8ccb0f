"""The Python API: what `rangerisk.__all__` lists."""

from rangerisk.api.functions import Choices, backtest, fit, forecast
from rangerisk.api.results import BacktestResult, FitResult, Forecast
from rangerisk.records import Level

__all__ = ["BacktestResult", "Choices", "FitResult", "Forecast", "Level", "backtest", "fit", "forecast"]
