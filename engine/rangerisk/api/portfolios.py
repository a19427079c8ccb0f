"""A portfolio's VaR and ES from frames of prices."""

import math
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any, Unpack

import pandas as pd

from rangerisk.api.functions import Choices, Prices, read_bars, read_options
from rangerisk.api.panels import by_symbol
from rangerisk.books.assess import assess
from rangerisk.books.holdings import Member, Position, Snapshot
from rangerisk.books.market import Market
from rangerisk.books.records import CONFIDENCE, BookRecord
from rangerisk.books.sources import symbols_of
from rangerisk.books.terms import Terms
from rangerisk.books.timeline import END_OF_TIME, Timeline
from rangerisk.errors import InputError
from rangerisk.policy import Policy, SymbolPolicy
from rangerisk.symbols.state import SymbolState

_COLUMNS = ("symbol", "quantity", "multiplier", "currency", "kind")
_KINDS = ("share", "cash", "future", "option", "bond")


def portfolio(
    prices: pd.DataFrame | Mapping[str, Prices],
    positions: Mapping[str, float] | pd.Series | pd.DataFrame,
    *,
    confidence: float = CONFIDENCE,
    horizon: int = 1,
    currency: str | None = None,
    fx: Mapping[str, str] | None = None,
    **choices: Unpack[Choices],
) -> BookRecord:
    """The record that `rangerisk portfolio` would give for the session after these prices, in money.

    `prices` is a frame of many symbols, or a frame for each. `positions` gives each symbol's quantity; as a
    frame, it may also have a `multiplier`, `currency` and `kind`. `fx` is as in the settings:
    {"EUR/USD": "EURUSD"} names the symbol whose price is dollars for one euro.
    """
    spec = read_options(None, None, choices)[0]
    read_options(None, None, choices, confidences=(confidence,), horizons=(horizon,))
    pairs = [(*pair.split("/"), str(symbol)) for pair, symbol in sorted((fx or {}).items())]
    if any(len(pair) != 3 or not all(pair) for pair in pairs):
        raise InputError('a key of fx names two currencies, as in {"EUR/USD": "EURUSD"}')
    terms = Terms(currency=currency, fx=tuple((base, quote, symbol) for base, quote, symbol in pairs))
    members = [Member("", None, [Snapshot({symbol: lot}, 0)], [], {}) for symbol, lot in _lots(positions)]
    frames = {
        str(name): own for name, own in (prices if isinstance(prices, Mapping) else by_symbol(prices)).items()
    }

    states, packed, notes = {}, {}, []
    for symbol in sorted(symbols_of(members, terms) & frames.keys()):
        try:
            bars, repairs, doubts = read_bars(frames[symbol], spec)
        except InputError as error:
            raise InputError(f"{symbol}: {error}") from None
        notes += [f"{symbol}: {note}" for note in repairs]
        calendar = "24/7" if ((bars["day"][-30:] + 3) % 7 > 4).any() else "FX"  # which trades every weekday
        last = int(bars["day"][-1])
        states[symbol] = SymbolState(symbol, calendar, bar_count=len(bars), last_day=last, doubts=doubts)
        packed[symbol] = bars.tobytes()
    if not states:
        raise InputError(
            f"the prices have no position's symbol, only {', '.join(list(frames)[:8]) or 'no names'}"
        )
    market = Market(states, packed, Policy(SymbolPolicy(spec)))
    newest = max(state.last_day for state in states.values())
    session = min(market.calendar(symbol).after(newest).day for symbol in states)
    held = Timeline(members, [], terms, market).at(END_OF_TIME, session)
    record = assess("portfolio", held, terms, market, session, confidence, horizon)
    for note in (*notes, *[f"{record.status}: {record.reason}"] * (record.status != "ok")):
        warnings.warn(note, stacklevel=2)
    return record


def _lots(positions: Any) -> list[tuple[str, Position]]:
    if isinstance(positions, pd.DataFrame):
        frame = positions.rename(columns=lambda name: str(name).strip().lower())
        if (unknown := [name for name in frame.columns if name not in _COLUMNS]) or "quantity" not in frame:
            found = f"not {', '.join(unknown)}" if unknown else "and this one has no quantity"
            raise InputError(f"a frame of positions has the columns {', '.join(_COLUMNS)}, {found}")
        rows = zip(frame.get("symbol", frame.index), frame.to_dict("records"), strict=True)
    elif isinstance(positions, Mapping | pd.Series):
        rows = zip(positions.keys(), ({"quantity": own} for _, own in positions.items()), strict=True)
    else:
        raise InputError(
            f"positions must be a mapping, a Series or a DataFrame, not {type(positions).__name__}"
        )
    return [(str(symbol), _position(symbol, row)) for symbol, row in rows]


def _position(symbol: Any, row: Mapping[Any, Any]) -> Position:
    quantity, multiplier, currency, kind = (None if pd.isna(row.get(n)) else row[n] for n in _COLUMNS[1:])
    if not (isinstance(quantity, Real) and math.isfinite(quantity)):
        raise InputError(f"{symbol}: the quantity {row['quantity']!r} is not a number")
    if multiplier is not None and not (isinstance(multiplier, Real) and 0 < float(multiplier) < math.inf):
        raise InputError(f"{symbol}: the multiplier must be a number above zero")
    if kind not in (None, *_KINDS):
        raise InputError(f"{symbol}: the kind is one of {', '.join(_KINDS)}, not {kind!r}")
    return Position(
        float(quantity), None if multiplier is None else float(multiplier), currency and str(currency), kind
    )
