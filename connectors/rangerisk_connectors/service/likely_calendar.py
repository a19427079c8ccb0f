"""Which market's hours some ticks fit best."""

import re
from collections.abc import Sequence

import numpy as np

from rangerisk.arrays import Ints
from rangerisk.market.calendars import Calendar, Calendars
from rangerisk.times import DAY
from rangerisk_connectors.readers.values.numbers import CURRENCIES

# The shortest hours come first, since any ticks fit the longest.
_CANDIDATES = ("XNYS", "XLON", "XETR", "XTKS", "XHKG", "XBOM", "XASX", "FX", "24/7")
_US_STOCKS = re.compile("TAQ|LOBSTER|IEX")
_COIN_VENUES = re.compile("Binance|Coinbase|Kraken|Bybit|OKX|cryptofeed")
_COINS = re.compile(r"(^|[-/_:])(BTC|XBT|ETH)|(USD[TC]|BTC|PERP|SWAP)$")
_PAIR = re.compile(rf"({CURRENCIES})[-/_.]?({CURRENCIES})")
_FUTURE = re.compile(r"[A-Z0-9]{1,3}[FGHJKMNQUVXZ]\d{1,2}")
_MOST = 0.9  # the rest may be before the open or after the close


def likely_calendar(
    calendars: Calendars, ts: Ints, counts: Ints, symbols: Sequence[str], layouts: Sequence[str]
) -> str:
    """A short sample's hours say little, so the vendor and the symbols come first."""
    if any(map(_COIN_VENUES.search, layouts)) or all(map(_COINS.search, symbols)):
        return "24/7"
    if any(map(_US_STOCKS.search, layouts)):
        return "XNYS"
    first = ["FX"] * all(map(_PAIR.fullmatch, symbols)) + ["CMES"] * all(map(_FUTURE.fullmatch, symbols))
    fitting = (n for n in (*first, *_CANDIDATES) if share_inside(calendars.get(n), ts, counts) >= _MOST)
    return next(fitting, "24/7")


def share_inside(calendar: Calendar, ts: Ints, counts: Ints) -> float:
    days = np.unique(ts // DAY).tolist()
    sessions = sorted({own for day in days for own in calendar.sessions_between(day - 1, day + 1)})
    edges = np.array([edge for own in sessions for edge in (own.open, own.close)], np.int64)
    inside = (edges.searchsorted(ts, "right") % 2 == 1) | np.isin(ts, edges)
    return float(counts[inside].sum() / counts.sum())
