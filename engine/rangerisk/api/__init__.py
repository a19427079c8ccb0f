"""The Python API: what `rangerisk.__all__` lists."""

from rangerisk.api.functions import Choices, backtest, fit, forecast
from rangerisk.api.portfolios import portfolio
from rangerisk.api.results import BacktestResult, FitResult, Forecast
from rangerisk.books.records import BookRecord
from rangerisk.records import Level

__all__ = [
    "BacktestResult",
    "BookRecord",
    "Choices",
    "FitResult",
    "Forecast",
    "Level",
    "backtest",
    "fit",
    "forecast",
    "portfolio",
]
