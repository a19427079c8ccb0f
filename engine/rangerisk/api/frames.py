"""Daily bars from a pandas frame. What cannot be a day's prices is refused, with its date."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rangerisk.arrays import Bools, Floats, Ints, Rows
from rangerisk.errors import InputError
from rangerisk.market.bars import ONE_PRICE, PRICES, below_zero, make_bars
from rangerisk.market.contradictions import OUTSIDE_RANGE, Contradiction, inside_range
from rangerisk.market.one_price import SPANNED, span_flat_bars
from rangerisk.symbols.bar_checks import contradicted
from rangerisk.symbols.state import Doubt
from rangerisk.times import iso_day

_MEASURES = ("realized_variance", "bipower_variation")
_NEAR = 1.1  # an open or close this near the range is believed, and the range is widened
_LONGEST_USUAL_STEP = 4  # days; a long weekend


class FrameBars(NamedTuple):
    bars: Rows  # in order of day
    notes: list[str]  # one for each kind of repair
    doubts: tuple[Doubt, ...] = ()  # those that the repairs leave


def bars_of(frame: pd.DataFrame) -> FrameBars:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"prices must be a pandas DataFrame, not {type(frame).__name__}")
    columns = _columns(frame)
    if lacking := [name for name in PRICES if name not in columns]:
        listing = ", ".join(map(str, frame.columns[:12]))
        raise InputError(f"the frame has no column for {', '.join(lacking)}; it has {listing or 'none'}")
    day = _days(columns.get("date", frame.index))
    bars = make_bars(day, *(_numbers(columns[name], name) for name in PRICES))
    for name in columns.keys() & _MEASURES:
        bars[name] = _numbers(columns[name], name)
        _refuse(bars, (bars[name] < 0) | np.isinf(bars[name]), f"{name} is negative or infinite")
    bars = _in_order(bars)
    _refuse(bars, bars["high"] < bars["low"], "the high is below the low")
    return _repaired(bars)


def close_bars(closes: pd.Series) -> Rows:
    """Closes alone, as bars of one price. A close that did not move is a return of zero."""
    values = _numbers(closes, "close")
    if (values < 0).sum() > len(values) / 4:
        raise InputError("so many values are negative that they look like returns: give the prices")
    bars = _in_order(make_bars(_days(closes.index), *[values] * len(PRICES)))
    bars["flags"] |= ONE_PRICE
    return bars


def index_bars(series: pd.Series) -> Rows:
    """A volatility index's closes, as bars. Days with no value are left out."""
    if not isinstance(series, pd.Series):
        raise InputError(f"external must be a pandas Series, not {type(series).__name__}")
    known = series.dropna()
    return _in_order(make_bars(_days(known.index), *[_numbers(known, "external")] * len(PRICES)))


def _columns(frame: pd.DataFrame) -> dict[str, pd.Series]:
    # Of stacked headers, the level with the most prices names the fields: LOW is also a ticker.
    levels = (frame.columns.get_level_values(level) for level in range(frame.columns.nlevels))
    spelled = ([str(label).strip().lower() for label in labels] for labels in levels)
    found = {}
    for position, name in enumerate(max(spelled, key=lambda names: len(set(PRICES) & set(names)))):
        if name in found:
            raise InputError(f"the frame has several columns for the {name}: give one symbol at a time")
        if name in ("date", *PRICES, *_MEASURES):
            found[name] = frame.iloc[:, position]
    return found


def _days(dates: pd.Index | pd.Series) -> Ints:
    if not len(dates):
        raise InputError("there are no rows")
    if pd.api.types.is_numeric_dtype(dates) or isinstance(dates, pd.MultiIndex):
        raise InputError("the rows have no dates: give a DatetimeIndex or a date column")
    try:
        values = dates.astype(str) if isinstance(dates.dtype, pd.PeriodDtype) else dates
        # Only ISO text is read, because 01/02/2020 could be either of two days.
        stamps = pd.DatetimeIndex(pd.to_datetime(values, format="ISO8601"))
    except (ValueError, TypeError):
        raise InputError("the dates cannot be read: give timestamps, or text such as 2024-01-31") from None
    if stamps.hasnans:
        raise InputError(f"row {int(np.argmax(stamps.isna()))} has no date")
    return stamps.tz_localize(None).to_numpy().astype("M8[D]").astype(np.int64)


def _numbers(column: pd.Series, name: str) -> Floats:
    try:
        return column.to_numpy(np.float64, na_value=np.nan)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} holds something other than numbers: {error}") from None


def _in_order(bars: Rows) -> Rows:
    bars = bars[np.argsort(bars["day"], kind="stable")]
    negative = below_zero(*(bars[name] for name in PRICES))
    for name in reversed(PRICES):
        usable = negative | (bars[name] > 0) & (bars[name] < np.inf)
        _refuse(bars, ~usable, f"the {name} is missing or not a positive number")
    steps = np.diff(bars["day"])
    _refuse(bars[1:], steps == 0, "bars must be daily and of one symbol, but a date comes again")
    if len(steps) > 2 and np.median(steps) > _LONGEST_USUAL_STEP:
        raise InputError(f"bars must be daily, but these are usually {np.median(steps):g} days apart")
    return bars


def _repaired(bars: Rows) -> FrameBars:
    """The rules for a narrow range and a flat bar that files get too."""
    top, bottom = np.maximum(bars["open"], bars["close"]), np.minimum(bars["open"], bars["close"])
    narrow = (bars["high"] < top) | (bars["low"] > bottom)
    far = (bars["high"] * _NEAR < top) | (bars["low"] > bottom * _NEAR)
    beyond_rounding = (bars["high"] * 1.001 < bars["close"]) | (bars["low"] > bars["close"] * 1.001)
    _refuse(
        bars,
        narrow & (beyond_rounding if beyond_rounding.mean() > 1 / 3 else far),
        "adjusted and unadjusted prices may be mixed: the open or close is far outside the range",
    )
    outside, other = inside_range(*(bars[name] for name in PRICES))
    rows = zip(bars["day"][outside].tolist(), np.array(other).T[outside].tolist(), strict=True)
    doubts = contradicted([Contradiction(day, OUTSIDE_RANGE, tuple(prices)) for day, prices in rows])
    bars["high"], bars["low"] = np.maximum(bars["high"], top), np.minimum(bars["low"], bottom)

    if np.ptp([bars["high"], bars["low"]]) == 0:
        raise InputError("prices are flat: they never move")
    spanned, idle = span_flat_bars(bars, np.append(np.nan, bars["close"][:-1]))
    rules = (
        (narrow, "the range was widened to hold the open and close"),
        (spanned, SPANNED),
        (idle, "a bar with no range and no move was left out"),
    )
    notes = [_describe(bars, which, rule) for which, rule in rules if which.any()]
    return FrameBars(bars[~idle], notes, doubts)


def _refuse(bars: Rows, which: Bools, fault: str) -> None:
    if which.any():
        raise InputError(_describe(bars, which, fault))


def _describe(bars: Rows, which: Bools, what: str) -> str:
    others = f" and {which.sum() - 1} more" if which.sum() > 1 else ""
    return f"{what} (on {iso_day(bars['day'][which][0])}{others})"
