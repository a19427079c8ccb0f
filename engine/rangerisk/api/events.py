"""Release dates, as a notebook holds them."""

from collections.abc import Iterable, Mapping
from datetime import date
from os import PathLike
from typing import Any, TypeAlias

import pandas as pd

from rangerisk.api.panels import spelled, symbol_column
from rangerisk.errors import InputError
from rangerisk.times import day_of

Events: TypeAlias = pd.DataFrame | Mapping[Any, Iterable[date | str]] | Iterable[date | str]
Releases = dict[Any, tuple[int, ...]]  # under None, for whatever symbol it is


def releases_of(events: Events) -> Releases:
    if isinstance(events, Mapping):
        return {symbol: _days(dates) for symbol, dates in events.items()}
    if isinstance(events, pd.Series) and isinstance(events.index, pd.DatetimeIndex):
        events = events if pd.api.types.is_datetime64_any_dtype(events) else events.index
    if not isinstance(events, pd.DataFrame):
        return {None: _days(events)}
    names = spelled(events.columns)
    if "date" in names:
        dates = events.iloc[:, names.index("date")]
    elif isinstance(events.index, pd.DatetimeIndex):  # as yfinance gives earnings dates
        dates = events.index.to_series()
    else:
        raise InputError("a frame of events needs a date column, or dates as its index")
    if (symbols := symbol_column(events)) is None:
        return {None: _days(dates)}
    if symbols.isna().any():
        raise InputError("an event has no symbol")
    return {symbol: _days(own) for symbol, own in dates.groupby(symbols.to_numpy())}


def dates_for(releases: Releases, symbol: Any) -> tuple[int, ...]:
    if None in releases:
        return releases[None]
    if symbol != "":
        return releases.get(symbol, ())
    if len(releases) > 1:
        raise InputError(
            f"the events are of {len(releases)} symbols: say which these prices are, with symbol="
        )
    return next(iter(releases.values()), ())


def _days(dates: Any) -> tuple[int, ...]:
    alone = isinstance(dates, str | date | PathLike) or not isinstance(dates, Iterable)
    return tuple(sorted(set(map(_day, [dates] if alone else dates))))


def _day(value: Any) -> int:
    try:
        # Only ISO text is read, because 01/02/2020 could be either of two days.
        stamp = pd.to_datetime(value, format="ISO8601") if isinstance(value, str) else value
        if isinstance(stamp, date) or type(stamp).__name__ == "datetime64":
            return day_of(pd.Timestamp(stamp).date())
    except (ValueError, TypeError):
        pass
    raise InputError(
        f"the event {value!r} is not a date such as 2024-01-31; a file of them is read with pandas.read_csv"
    )
