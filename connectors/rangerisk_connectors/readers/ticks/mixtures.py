"""Files that would be misread without a word: several symbols under one name, or orders among the trades."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from rangerisk.arrays import Floats
from rangerisk.errors import InputError
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.vocabulary import fold

SAMPLE_ROWS = 2000

_KIND_NAMES = ("type", "action", "kind", "event", "eventtype", "msgtype", "messagetype", "recordtype")
_TRADES = frozenset(("t", "trade", "fill", "exec", "execution", "executed", "match"))
_ORDERS = frozenset(
    ("a", "add", "new", "order", "modify", "replace", "delete", "bid", "ask", "book", "depth")
)
_APART = 1.1  # the ratio between two symbols' prices that gives them away


def refuse_mixed_symbols(path: Path, unused: Mapping[str, arrow.Column], price: Floats) -> None:
    """For a file with no column of symbols: a column of words must not sort its rows by level of price."""
    priced = np.isfinite(price) & (price > 0)
    for name, column in unused.items():
        words, word_of = arrow.distinct(column)
        named = np.array([any(map(str.isalpha, word)) for word in words], np.bool_)[word_of] & priced
        if not 1 < len(words) <= max(named.sum() // 2, 2) or named.sum() < 0.9 * priced.sum():
            continue
        own, levels = word_of[named], np.log(price[named])
        counts = np.bincount(own)
        means = np.bincount(own, levels) / np.maximum(counts, 1)
        interleaved = (np.diff(own) != 0).sum() >= (counts > 0).sum()
        common = means[counts >= max(2, len(own) / 50)]
        apart = np.ptp(common) if len(common) else 0
        if interleaved and apart > max(np.log(_APART), 10 * np.abs(levels - means[own]).mean()):
            raise InputError(
                f"{path} has no column for symbol, yet its prices go by {name!r} "
                f"({', '.join(words[:3]):.80}). Give --columns symbol={name}, or --symbol if they are all one"
            )


def refuse_orders(path: Path, unused: Mapping[str, arrow.Column]) -> None:
    for name, column in unused.items():
        if fold(name) in _KIND_NAMES:
            words = arrow.distinct(column)[0]
            trades, orders = ([w for w in words if w.strip().lower() in kind] for kind in (_TRADES, _ORDERS))
            if trades and orders:
                raise InputError(
                    f"{path}: by {name!r}, some rows are trades ({trades[0]}) and some are orders or quotes "
                    f'({orders[0]}). Say which count in the settings: [only] {name} = ["{trades[0]}"]'
                )
