"""What a daily file shows about whether its prices are adjusted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rangerisk.market.splits import looks_like_split
from rangerisk_connectors.readers.bars.rules import DailyRows

_SPLIT_SIZE = np.log(1.2)  # a step this large in the adjustment is no dividend


@dataclass(frozen=True)
class Adjustment:
    """True: the prices read allow for such actions up to the file's last day. False: they are as traded."""

    splits: bool | None
    dividends: bool | None
    evidence: str

    def __str__(self) -> str:
        states = {"splits": self.splits, "dividends": self.dividends}
        known = (
            f"{'' if done else 'not '}adjusted for {what}"
            for what, done in states.items()
            if done is not None
        )
        return f"prices are {', '.join(known)} ({self.evidence})"


def find_adjustment(rows: DailyRows, names: Sequence[str], adjusted_columns: bool) -> Adjustment | None:
    if adjusted_columns:
        return Adjustment(True, True, "the adjusted columns were read")
    if not rows.columns.keys() & {"adj_close", "split"}:
        return None
    gaps = np.nan_to_num(np.log(rows["open"] / rows.previous("close")))
    if "adj_close" in rows.columns:
        return _from_adjusted_close(rows, gaps)
    # yfinance adjusts for both, and drops Adj Close, unless it is told not to.
    if {"Dividends", "Stock Splits"} <= set(names):
        return Adjustment(
            _splits_smoothed(rows, gaps) is not False, True, "yfinance's columns, without Adj Close"
        )
    smoothed = _splits_smoothed(rows, gaps)
    return None if smoothed is None else Adjustment(smoothed, None, "by the gaps on the days of its splits")


def _from_adjusted_close(rows: DailyRows, gaps: np.ndarray) -> Adjustment | None:
    factor = np.log(np.where(rows["adj_close"] > 0, rows["adj_close"], np.nan) / rows["close"])
    if np.isnan(factor).all():
        return None
    steps = np.diff(factor)[rows.same_as_next("symbol")[:-1]]
    splits: bool | None = True
    if "split" in rows.columns and (smoothed := _splits_smoothed(rows, gaps)) is not None:
        splits = smoothed  # surer than the steps, which a spin-off also makes
    elif (np.abs(steps) > _SPLIT_SIZE).any():
        splits = False
    elif 2 * len(np.unique(rows["symbol"][looks_like_split(gaps)])) > (~rows.same_as_next("symbol")).sum():
        # A crash, or a split that the vendor missed in both columns. Among many symbols, one says nothing.
        splits = None
    dividends = False if (np.abs(factor) > 1e-6).any() else None
    if splits is None and dividends is None:
        return None
    return Adjustment(splits, dividends, "by comparison with the adjusted close, which is not used")


def _splits_smoothed(rows: DailyRows, gaps: np.ndarray) -> bool | None:
    ratios = np.log(np.where(rows["split"] > 0, rows["split"], 1))
    days = (np.abs(ratios) > _SPLIT_SIZE) & np.roll(rows.same_as_next("symbol"), 1)
    return bool((np.abs(gaps[days]) < np.abs(gaps[days] + ratios[days])).all()) if days.any() else None
