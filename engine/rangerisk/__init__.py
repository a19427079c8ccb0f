"""Range-GARCH Value-at-Risk from daily bars. What `__all__` lists is the public interface."""

from typing import TYPE_CHECKING, Any

from rangerisk.errors import InputError

if TYPE_CHECKING:
    from rangerisk.api import (
        BacktestResult,
        BookRecord,
        FitResult,
        Forecast,
        Level,
        backtest,
        fit,
        forecast,
        portfolio,
    )

__all__ = [
    "BacktestResult",
    "BookRecord",
    "FitResult",
    "Forecast",
    "InputError",
    "Level",
    "backtest",
    "fit",
    "forecast",
    "portfolio",
]


def __getattr__(name: str) -> Any:
    # Every command imports this package, and most need neither numba nor pandas.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import rangerisk.api as api

    return getattr(api, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
