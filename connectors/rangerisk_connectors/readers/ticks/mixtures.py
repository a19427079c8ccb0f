"""Files that would be misread without a word: several symbols under one name, or orders among the trades."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from rangerisk.arrays import Floats
from rangerisk.errors import InputError
from rangerisk_connectors.readers.ticks.lines import FAILURES
from rangerisk_connectors.readers.ticks.paths import EACH, Route, child, elements, spelled
from rangerisk_connectors.readers.values import arrow
from rangerisk_connectors.readers.vocabulary import fold

SAMPLE_ROWS = 2000
Words = dict[Route, str]

_KIND_NAMES = (
    *("type", "action", "kind", "event", "eventtype", "msgtype", "messagetype", "recordtype"),
    *("feed", "table", "channel"),
)
_TRADES = re.compile("t|trades?|fill|exec|execution|executed|match", re.IGNORECASE)
_ORDERS = re.compile(
    "a|add|new|order|modify|replace|change|delete|bid|ask|(order_?)?book.*|depth", re.IGNORECASE
)
_MOST_NAMES = 50
_SIDES = re.compile("[abst]|buy|sell|bid|ask|offer|true|false|.*tick", re.IGNORECASE)
_TICKER = re.compile(r"[A-Z][A-Z\d./:_-]+")
# The ratio between two symbols' prices that gives them away: any words, and those that look like tickers.
_APART, _TICKERS_APART = 1.1, 1.005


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
        tickers = all(_TICKER.fullmatch(word) and not _SIDES.fullmatch(word) for word in words if word)
        least = np.log(_TICKERS_APART if tickers else _APART)
        if interleaved and apart > max(least, 10 * np.abs(levels - means[own]).mean()):
            raise InputError(
                f"{path} has no column for symbol, yet its prices go by {name!r} "
                f"({', '.join(words[:3]):.80}). Give --columns symbol={name}, or --symbol if they are all one"
            )


def refuse_orders(path: Path, unused: Mapping[str, arrow.Column]) -> None:
    for name, column in unused.items():
        if fold(name.rpartition(".")[2]) in _KIND_NAMES:
            words = arrow.distinct(column)[0]
            trades, orders = ([w for w in words if kind.fullmatch(w.strip())] for kind in (_TRADES, _ORDERS))
            if trades and orders:
                key = name if name.isidentifier() else f'"{name}"'
                raise InputError(
                    f"{path}: by {name!r}, some rows are trades ({trades[0]}) and some are orders or quotes "
                    f'({orders[0]}). Say which count in the settings: [only] {key} = ["{trades[0]}"]'
                )


def words_beside(messages: Sequence[Any], routes: Sequence[Route]) -> tuple[dict[str, arrow.Column], Floats]:
    """The prices that these routes lead to, and as columns the texts on the way to each."""
    rows = [row for message in messages for route in routes for row in _priced(message, route, (), {})]
    rows = rows[:SAMPLE_ROWS]
    names = list(dict.fromkeys(name for words, _ in rows for name in words))[:_MOST_NAMES]
    columns = {
        spelled(name): arrow.from_strings([words.get(name, "") for words, _ in rows]) for name in names
    }
    return columns, np.array([price for _, price in rows])


def _priced(value: Any, route: Route, at: Route, words: Words) -> Iterator[tuple[Words, float]]:
    if not route:
        with suppress(TypeError, *FAILURES):
            yield words, float(value)
    elif route[0] == EACH:
        for element in elements(value)[:SAMPLE_ROWS]:
            yield from _priced(element, route[1:], (*at, EACH), words)
    elif type(value) in (dict, list):
        items = islice(value.items() if type(value) is dict else enumerate(value), _MOST_NAMES)
        own = {(*at, str(key)): ascii(word)[1:-1] for key, word in items if type(word) is str}
        yield from _priced(child(value, route[0]), route[1:], (*at, route[0]), words | own)
