"""The Python API: what `rangerisk.__all__` lists."""

from rangerisk.api.functions import Choices, Forecast, backtest, fit, forecast
from rangerisk.evaluation.scores import BacktestResult
from rangerisk.evaluation.summary import FitResult
from rangerisk.records import Level

__all__ = ["BacktestResult", "Choices", "FitResult", "Forecast", "Level", "backtest", "fit", "forecast"]
