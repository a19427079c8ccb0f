"""What the functions return. Daily series ride beside the fields, so a result encodes as it always has."""

from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from msgspec import Struct
from msgspec.structs import asdict

from rangerisk.api.tables import Summary, figures
from rangerisk.arrays import Floats, Ints
from rangerisk.errors import InputError
from rangerisk.evaluation import scores, summary
from rangerisk.evaluation.track import Track
from rangerisk.records import DoubtNote, Level

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Result = TypeVar("Result", "FitResult", "BacktestResult")


class Forecast(Struct, frozen=True, kw_only=True):
    """The risk of the session after `as_of`. Fields mean what they do in a published record."""

    as_of: str
    status: str
    reason: str | None
    model: str
    tail: str
    close: float
    variance: float
    params: dict[str, float]
    fitted_through: str
    levels: list[Level]
    doubts: list[DoubtNote] = []

    def level(self, confidence: float = 0.99, horizon: int = 1) -> Level:
        for level in self.levels:
            if (level.confidence, level.horizon) == (confidence, horizon):
                return level
        raise InputError(
            f"no level has confidence {confidence} and horizon {horizon}: "
            "ask for it with forecast(confidences=..., horizons=...)"
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each horizon and confidence."""
        return pd.DataFrame(map(asdict, self.levels)).set_index(["horizon", "confidence"])

    def summary(self) -> Summary:
        title = f"{self.model} with the {self.tail} tail, for the session after {self.as_of}"
        tables = figures(self, "status", "close", "variance"), self.to_frame()
        return Summary(title, tables, [self.reason] if self.reason else [])

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class FitResult(summary.FitResult, frozen=True, kw_only=True, dict=True):
    """Parameters, variances and likelihoods are for decimal log returns."""

    @classmethod
    def of(cls, fit: summary.InSample) -> "FitResult":
        columns = {"conditional_volatility": np.sqrt(fit.variance), "std_resid": fit.standardized}
        return _with_daily(cls, asdict(fit.result), _by_date(fit.day, columns))

    def to_frame(self) -> pd.DataFrame:
        """`conditional_volatility` and `std_resid`, by date."""
        return _daily(self)

    @property
    def conditional_volatility(self) -> pd.Series:
        """Of each day's log return, from the days before it."""
        return self.to_frame()["conditional_volatility"]

    @property
    def std_resid(self) -> pd.Series:
        return self.to_frame()["std_resid"]

    def summary(self) -> Summary:
        title = f"{_name(self)}, {self.distribution} likelihood, {self.nobs:,} days"
        estimates = pd.DataFrame({"estimate": self.params, "std_error": self.std_errors, "p": self.p_values})
        fit = figures(self, "loglik", "aic", "persistence", "unconditional_variance")
        tests = figures(self, "ljung_box", "ljung_box_p", "jarque_bera", "jarque_bera_p")
        tables = estimates, pd.concat([fit, tests])
        return Summary(f"{title} from {self.start} to {self.end}", tables, self.warnings)

    def plot(self) -> "Figure":
        """The conditional volatility, as a Plotly figure."""
        figure, volatility = _figure(), self.conditional_volatility
        figure.add_scatter(x=volatility.index, y=volatility, name="daily volatility", line={"width": 1.2})
        return figure

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __reduce__(self) -> tuple[Any, ...]:
        return _with_daily, (type(self), asdict(self), vars(self).get("daily"))


class BacktestResult(scores.BacktestResult, frozen=True, kw_only=True, dict=True):
    """Breaches are of a long position's VaR unless named otherwise. None marks what cannot be computed."""

    @classmethod
    def of(cls, track: Track) -> "BacktestResult":
        columns = {
            "return": np.expm1(track.returns),
            "var": -np.expm1(track.quantile),
            "es": -np.expm1(track.tail_mean),
            "variance": track.variance,
            "breach": track.breached,
        }
        return _with_daily(cls, asdict(scores.score(track)), _by_date(track.day, columns))

    def to_frame(self) -> pd.DataFrame:
        """By each period's first date: its simple return, and the VaR, ES and variance forecast for it."""
        return _daily(self)

    def summary(self) -> Summary:
        title = (
            f"{_name(self)} with the {self.tail} tail: the {self.horizon}-day {self.confidence * 100:g}% VaR"
        )
        coverage = figures(self, "days", "breaches", "breach_rate", "kupiec_p", "christoffersen_p")
        losses = figures(self, "traffic_light", "es_ratio", "es_p", "quantile_loss", "qlike", "failed_fits")
        return Summary(
            f"{title} from {self.start} to {self.end}", (pd.concat([coverage, losses]),), self.warnings
        )

    def plot(self) -> "Figure":
        """The returns against the VaR and ES, with the breaches marked, as a Plotly figure."""
        figure, daily = _figure(), self.to_frame()
        for name, rows, colour, size in (
            ("return", daily, "#8c96a3", 3),
            ("breach", daily[daily["breach"]], "#c62828", 7),
        ):
            marker = {"color": colour, "size": size}
            figure.add_scatter(x=rows.index, y=rows["return"], name=name, mode="markers", marker=marker)
        for name, colour in (("VaR", "#1f5fbf"), ("ES", "#b26a00")):
            line = {"color": colour, "width": 1.2}
            figure.add_scatter(x=daily.index, y=-daily[name.lower()], name=name, mode="lines", line=line)
        return figure

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __reduce__(self) -> tuple[Any, ...]:
        return _with_daily, (type(self), asdict(self), vars(self).get("daily"))


def _with_daily(kind: type[Result], fields: dict[str, Any], daily: pd.DataFrame | None) -> Result:
    result = kind(**fields)
    vars(result)["daily"] = daily
    return result


def _daily(result: FitResult | BacktestResult) -> pd.DataFrame:
    if (daily := vars(result).get("daily")) is None:
        raise InputError("a result that was decoded or rebuilt from its fields has no daily series")
    return daily.copy()


def _by_date(day: Ints, columns: dict[str, Floats]) -> pd.DataFrame:
    return pd.DataFrame(columns, pd.DatetimeIndex(day.astype("M8[D]").astype("M8[ns]"), name="date"))


def _name(result: FitResult | BacktestResult) -> str:
    return (
        f"{result.symbol}: " * bool(result.symbol) + result.model + f" on {result.proxy}" * bool(result.proxy)
    )


def _figure() -> "Figure":
    from plotly.graph_objects import Figure

    return Figure(layout={"template": "plotly_white", "yaxis": {"tickformat": ".1%"}, "showlegend": True})
