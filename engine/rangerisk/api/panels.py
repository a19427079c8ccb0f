"""Frames of many symbols: long, with two levels of columns, or with a column of closes for each."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from msgspec import to_builtins

from rangerisk.api.results import Forecast
from rangerisk.errors import InputError
from rangerisk.market.bars import PRICES

_SYMBOL_NAMES = ("symbol", "ticker", "tic", "instrument")
_FIELDS_BUT_TICKERS = {"high", "close", "date", "volume", "adj close"}  # OPEN and LOW are tickers too
_FIGURES = ("var", "es", "var_short", "es_short", "max_notional", "max_notional_short")
_FIELDS = ("as_of", "status", "reason", "model", "tail", "close", "variance")


def spelled(labels: Iterable[Any]) -> list[str]:
    return [str(label).strip().lower() for label in labels]


def symbol_column(frame: pd.DataFrame) -> pd.Series | None:
    """From a column or a level of the rows, whichever is named for it."""
    for place, name in enumerate(spelled(frame.columns)):
        if name in _SYMBOL_NAMES:
            return frame.iloc[:, place]
    for place, name in enumerate(spelled(frame.index.names)):
        if name in _SYMBOL_NAMES:
            return pd.Series(frame.index.get_level_values(place), frame.index)
    return None


def by_symbol(prices: pd.DataFrame | pd.Series) -> dict[Any, pd.DataFrame | pd.Series]:
    """Each symbol's own rows. Empty if the prices name no symbol."""
    if isinstance(prices, pd.Series) and prices.index.nlevels == 2:
        prices = prices.to_frame("close")
    if not isinstance(prices, pd.DataFrame) or prices.empty:
        return {}
    if prices.columns.nlevels == 2:
        return _by_columns(prices)
    if prices.index.nlevels == 2:
        dated = [
            level.inferred_type in ("datetime64", "datetime", "date", "period")
            for level in prices.index.levels
        ]
        named = [name in _SYMBOL_NAMES for name in spelled(prices.index.names)]
        level = named.index(True) if any(named) else int(dated[0])
        groups = prices.groupby(level=level, sort=False, observed=True, dropna=False)
        return {symbol: _priced(rows.droplevel(level)) for symbol, rows in groups}
    if (symbols := symbol_column(prices)) is not None:
        if symbols.nunique() <= 1:
            return dict.fromkeys(symbols.dropna().unique(), prices)
        if symbols.isna().any():
            raise InputError(f"row {int(symbols.isna().to_numpy().argmax())} has no symbol")
        return {symbol: _priced(rows) for symbol, rows in prices.groupby(symbols.to_numpy(), sort=False)}
    names = spelled(prices.columns)
    if _FIELDS_BUT_TICKERS.isdisjoint(names) and len(set(names)) == len(names):
        return {symbol: closes.dropna() for symbol, closes in prices.items()}
    return {}


def _by_columns(prices: pd.DataFrame) -> dict[Any, pd.DataFrame | pd.Series]:
    # The level with the most prices names the fields: LOW is also a ticker.
    counts = [len(set(PRICES) & set(spelled(prices.columns.get_level_values(n)))) for n in range(2)]
    level = int(counts[0] >= counts[1])
    shared = [label for label in prices.columns if "date" in spelled(label)]
    if shared:  # as reset_index leaves it
        prices = prices.set_index(shared[0])
    frames = {symbol: prices.xs(symbol, axis=1, level=level) for symbol in prices.columns.unique(level)}
    return {symbol: _priced(own) for symbol, own in frames.items() if "close" in spelled(own.columns)}


def _priced(rows: pd.DataFrame) -> pd.DataFrame:
    """Symbols share the dates, so each has no prices on its own holidays or before its listing."""
    prices = rows.loc[:, [name in PRICES for name in spelled(rows.columns)]]
    return rows[prices.notna().any(axis=1).to_numpy()] if len(prices.columns) else rows


def forecast_frame(forecasts: Mapping[Any, Forecast | InputError]) -> pd.DataFrame:
    """A row for each symbol. One that failed has the status `error` and its reason."""
    rows = {symbol: _row(found) for symbol, found in forecasts.items()}
    columns = max(map(list, rows.values()), key=len)
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="symbol"), columns)


def _row(found: Forecast | InputError) -> dict[str, Any]:
    if isinstance(found, InputError):
        return {"status": "error", "reason": str(found), "doubts": []}
    row = {name: getattr(found, name) for name in _FIELDS}
    for level in found.levels:
        suffix = f"_{level.confidence * 100:g}" + f"_{level.horizon}d" * (level.horizon > 1)
        row |= {name + suffix: getattr(level, name) for name in _FIGURES}
    return row | {
        "fitted_through": found.fitted_through,
        "params": found.params,
        "doubts": to_builtins(found.doubts),
    }
