"""The flags that the research commands share."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rangerisk_connectors.cli.options import Config, Json, Mean, Proxy, Returns, Tail
from rangerisk_connectors.cli.read_options import ReadFlags

if TYPE_CHECKING:
    from rangerisk.evaluation.backtest import Plan
    from rangerisk_connectors.settings import Settings


USUAL_RIVALS = ("rgarch", "argarch", "argarch-har", "garch-x", "carr", "gjr", "egarch", "ewma")


def _date_option(text: str) -> Any:
    return Option(formats=["%Y-%m-%d"], metavar="DATE", help=text)


@dataclass(frozen=True)
class Study(ReadFlags):
    """The data, and the model's settings but for its name."""

    proxy: Proxy = None
    mean: Mean = None
    returns: Returns = None
    distribution: Annotated[
        str | None, Option(help="The likelihood: normal (default), student-t or ged.")
    ] = None
    p: Annotated[int | None, Option("--p", help="Lags of the return or proxy, for garch and rgarch.")] = None
    q: Annotated[int | None, Option("--q", help="Lags of the variance, for garch and rgarch.")] = None
    window: Annotated[int | None, Option(help="Days in each fit (default: 750; for `fit`, all of them).")] = (
        None
    )
    start: Annotated[datetime | None, _date_option("The first day to fit or judge.")] = None
    end: Annotated[datetime | None, _date_option("The last day to fit or judge.")] = None
    external: Annotated[
        str | None,
        Option(metavar="FILE|COLUMN", help="A volatility index in percent, such as VIX, to drive the model."),
    ] = None
    events: Annotated[
        Path | None, Option(metavar="FILE", help="Scheduled releases, symbol,date, for argarch-har.")
    ] = None
    realized: Annotated[
        Path | None, Option(metavar="FILE", help="Daily realized variances: a date and a value on each row.")
    ] = None
    config: Config = None
    as_json: Json = False

    def settings(self, **flags: Any) -> "Settings":
        from rangerisk_connectors.settings import load_settings

        return load_settings(self.config, **self.model_flags, **flags)

    @property
    def model_flags(self) -> dict[str, Any]:
        names = "proxy", "mean", "returns", "distribution", "p", "q", "window"
        return {name: getattr(self, name) for name in names}

    @property
    def dates(self) -> list[Any]:
        return [moment and moment.date() for moment in (self.start, self.end)]


@dataclass(frozen=True)
class Trial:
    """How forecasts are made and judged."""

    tail: Tail = None
    confidence: Annotated[float, Option(help="Of the VaR.")] = 0.99
    horizon: Annotated[
        int, Option(help="Judge the VaR over so many days, in periods that do not overlap.")
    ] = 1
    refit_every: Annotated[
        int | None, Option(metavar="DAYS", help="Days between refits (default: 1; for `compare`, 20).")
    ] = None
    against: Annotated[
        str,
        Option(
            metavar="PROXY|COLUMN", help="What variance forecasts are scored against, such as parkinson-jump."
        ),
    ] = "squared-return"
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Also write a page with charts.")] = None

    def plan(self, study: Study, usual_refit: int) -> "Plan":
        from rangerisk.evaluation.backtest import Plan

        start, end = study.dates
        return Plan(
            confidence=self.confidence,
            horizon=self.horizon,
            refit_every=usual_refit if self.refit_every is None else self.refit_every,
            start=start,
            end=end,
            against=self.against,
        )
