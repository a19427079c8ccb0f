"""Flags that several commands share. A flag that is not given is None, so that settings show through."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

Config = Annotated[Path | None, Option("--config", help="Settings file (default: ./rangerisk.toml).")]
Json = Annotated[bool, Option("--json", help="Print JSON Lines instead of a table.")]
Store = Annotated[
    str | None,
    Option("--store", metavar="PATH|URL", help="SQLite file or PostgreSQL URL (default: rangerisk.db)."),
]
Redis = Annotated[str | None, Option("--redis", metavar="URL", help="Publish to this Redis.")]
Http = Annotated[
    str | None,
    Option("--http", metavar="HOST:PORT", help="Where to serve metrics, the API and the dashboard."),
]
Calendar = Annotated[
    str | None, Option("--calendar", help="XNYS (default), another exchange's code, FX or 24/7.")
]
Symbol = Annotated[str | None, Option("--symbol", help="The symbol, where the file does not name it.")]
Kafka = Annotated[str | None, Option("--kafka", metavar="HOST:PORT", help="Brokers, with commas between.")]
Topic = Annotated[str | None, Option("--topic", help="The topic of the ticks.")]

Model = Annotated[str | None, Option("--model", help="Variance model (default: rgarch).")]
Proxy = Annotated[str | None, Option("--proxy", help="Daily variance estimator that drives the model.")]
Tail = Annotated[
    str | None, Option("--tail", help="evt (default), evt-pooled, empirical, normal, student-t or skew-t.")
]
Mean = Annotated[str | None, Option("--mean", help="zero (default) or constant.")]
Returns = Annotated[str | None, Option("--returns", help="close-to-close (default) or open-to-close.")]
Window = Annotated[int | None, Option("--window", help="Days in each fit (default: 750).")]


@dataclass(frozen=True)
class ModelFlags:
    """Named as the settings that they beat."""

    model: Model = None
    proxy: Proxy = None
    tail: Tail = None
    mean: Mean = None
    returns: Returns = None
    window: Window = None
