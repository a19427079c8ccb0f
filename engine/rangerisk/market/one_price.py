"""Days that come with one price: a fund's value, a day locked at its limit, or a day with no trade."""

import numpy as np

from rangerisk.arrays import Bools, Floats, Rows
from rangerisk.market.bars import IMPORTED, ONE_PRICE
from rangerisk.market.splits import looks_like_split

SPANNED = "the high equalled the low, so the bar now spans the move from the last close"
UNMOVED = "the high equals the low and the last close, so nothing traded"


def sort_flat(flat: Bools, close: Floats, before: Floats) -> tuple[Bools, Bools]:
    """Which flat days are to span their move, and which had none. `before` is NaN where it is not known.

    The rest stay as they are: they have no close to compare with, or their gap may be a split.
    """
    comparable = flat & (close > 0) & (before > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        comparable &= ~looks_like_split(np.log(close / before))
    return comparable & (close != before), comparable & (close == before)


def spanning(close: Floats, before: Floats) -> dict[str, Floats]:
    return {"open": before, "high": np.maximum(before, close), "low": np.minimum(before, close)}


def span_flat_bars(bars: Rows, before: Floats) -> tuple[Bools, Bools]:
    """Change the flat bars in place. Gives those that were changed, and those that should be left out."""
    flat = (bars["high"] == bars["low"]) & (bars["flags"] & IMPORTED != 0) & (bars["ticks"] == 0)
    spanned, unmoved = sort_flat(flat, bars["close"], before)
    for name, prices in spanning(bars["close"], before).items():
        bars[name][spanned] = prices[spanned]
    bars["flags"][spanned] |= ONE_PRICE
    return spanned, unmoved
