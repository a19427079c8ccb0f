"""What makes a tick valid, whether it came from a file or from Kafka."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints
from rangerisk.market.ticks import CANCEL, Reject, TickBatch
from rangerisk.policy import Limits
from rangerisk_connectors.readers.symbols import symbol_fault
from rangerisk_connectors.readers.ticks.marks import Marks
from rangerisk_connectors.readers.ticks.times import TIME_FAULTS, Times

RAW_LENGTH = 500


@dataclass
class Symbols:
    names: list[str]
    codes: Ints  # each tick's place in names; where it has no usable symbol, -1 less its place in faults
    faults: list[str] = field(default_factory=list)


@dataclass
class Candidates:
    """Ticks as they were read, with NaN for a number that is missing."""

    symbols: Symbols
    times: Times
    price: Floats | None
    quote: tuple[Floats, Floats] | None  # bid and ask
    size: Floats | None
    ids: Ints | None = None
    marks: Marks = field(default_factory=Marks)
    refused: dict[int, tuple[str, str]] = field(default_factory=dict)  # a reason and detail, by row


class SymbolCodes:
    """Tidies and checks each different spelling of a symbol once."""

    def __init__(self, limits: Limits, tidy: Callable[[str], str]) -> None:
        self._limits, self._tidy = limits, tidy
        self._sound: set[str] = set()

    def resolve(self, spellings: list[str], spelling_of: Ints) -> Symbols:
        if self._sound.issuperset(spellings):
            return Symbols(spellings, spelling_of)
        if len(self._sound) > self._limits.symbols:
            self._sound.clear()
        names: dict[str, int] = {}
        codes, faults = [], []
        for spelling in spellings:
            name = spelling if spelling in self._sound else self._tidy(spelling)
            if spelling not in self._sound and (fault := symbol_fault(name, self._limits)):
                faults.append(fault)
                codes.append(-len(faults))
                continue
            codes.append(names.setdefault(name, len(names)))
            if name == spelling:
                self._sound.add(name)
        return Symbols(list(names), np.array(codes, np.int32)[spelling_of], faults)


def scaling(scale: float | None) -> tuple[float, float]:
    """A divisor and a factor. Dividing by 10,000 gives the price as written; times 0.0001 need not."""
    if scale is None:
        return 1, 1
    divisor = round(1 / scale)
    return (divisor, 1) if abs(divisor * scale - 1) < 1e-12 else (1, scale)


def scaled(prices: Floats, scale: float | None) -> Floats:
    if scale is None:
        return prices
    divisor, factor = scaling(scale)
    with np.errstate(over="ignore"):
        return prices / divisor * factor


def judge(
    ticks: Candidates, sources: Callable[[Ints], list[tuple[str, str]]]
) -> tuple[TickBatch, Bools | Ints | None]:
    """The batch, and which rows are in it, unless all are. `sources` gives rows' texts and origins."""
    symbols, times, size, marks = ticks.symbols, ticks.times, ticks.size, ticks.marks
    price, crossed = _prices(ticks)
    if size is not None and len(size) and not (size.min() >= 0 and size.max() < np.inf):
        size = np.where((size >= 0) & (size < np.inf), size, np.nan)
    batch = TickBatch(symbols.names, symbols.codes, times.ts, price, size, [], ticks.ids, marks.flags)
    flawless = not (ticks.refused or marks.refused or symbols.faults) and all(
        rows is None or not rows.any()
        for rows in (times.faults, crossed, marks.excluded, marks.withdrawn, marks.replacing)
    )
    if not len(price) or (flawless and marks.flags is None and price.min() > 0 and price.max() < np.inf):
        return batch, None

    bad = ~((price > 0) & (price < np.inf)) | (crossed is not None and crossed)
    if marks.flags is not None:
        cancels = marks.flags & CANCEL > 0
        batch.price, bad = np.where(cancels, np.nan, price), bad & ~cancels
    bad |= symbols.codes < 0
    for faults in (times.faults, marks.excluded):
        if faults is not None:
            bad |= faults.astype(np.bool_)
    bad[[*ticks.refused, *marks.refused]] = True
    wanted = np.ones(len(bad), np.bool_) if marks.withdrawn is None else ~marks.withdrawn
    rejects, rows = [], np.flatnonzero(bad & wanted)
    for row, (text, origin) in zip(rows.tolist(), sources(rows), strict=True):
        code = symbols.codes[row]
        reason, detail = _fault(ticks, row, price[row], crossed is not None and crossed[row])
        reject = make_reject(reason, detail, text, symbols.names[code] if code >= 0 else None, origin)
        usable = row not in ticks.refused and not (marks.excluded is not None and marks.excluded[row])
        if reason == "bad_price" and usable and -np.inf < price[row] <= 0:
            reject = replace(reject, ts=int(times.ts[row]), price=float(price[row]))
        rejects.append(reject)
    good = wanted & ~bad
    if marks.replacing is None:
        return batch.select(good, rejects), good
    # A trade that is corrected to a condition that is excluded is still taken out.
    cancels = marks.replacing & (symbols.codes >= 0) & (True if times.faults is None else times.faults == 0)
    rows, is_tick = np.nonzero(np.column_stack([cancels, good]))
    batch = batch.select(rows, rejects)
    batch.flags = np.where(is_tick, 0 if batch.flags is None else batch.flags, CANCEL).astype(np.uint8)
    batch.price = np.where(is_tick, batch.price, np.nan)
    return batch, rows


def make_reject(reason: str, detail: str, text: str, symbol: str | None, origin: str) -> Reject:
    raw = text[:RAW_LENGTH].replace("\x00", "\ufffd")  # a database's text cannot hold a NUL
    return Reject(reason, detail, raw, symbol, origin)


def _prices(ticks: Candidates) -> tuple[Floats, Bools | None]:
    """Each tick's price, or else the middle of its quote; and which of those quotes are crossed."""
    if ticks.quote is None:
        assert ticks.price is not None
        return ticks.price, None
    bid, ask = ticks.quote
    with np.errstate(over="ignore", invalid="ignore"):
        mid = np.where((bid > 0) & (ask > 0), (bid + ask) / 2, np.nan)
    if ticks.price is None:
        return mid, bid > ask
    quoted = np.isnan(ticks.price)
    return np.where(quoted, mid, ticks.price), quoted & (bid > ask)


def _fault(ticks: Candidates, row: int, price: float, crossed: bool) -> tuple[str, str]:
    if refusal := ticks.refused.get(row) or ticks.marks.refused.get(row):
        return refusal
    if ticks.times.faults is not None and ticks.times.faults[row]:
        return "bad_timestamp", TIME_FAULTS[ticks.times.faults[row]]
    if (code := ticks.symbols.codes[row]) < 0:
        return "bad_symbol", ticks.symbols.faults[-1 - code]
    if price != price:
        return "bad_price", "there is no price that is a number, nor a bid and an ask above zero"
    if not 0 < price < np.inf:
        return "bad_price", f"the price {price:g} is not a finite number above zero"
    if crossed:
        return "crossed_quote", "the bid is above the ask"
    return "excluded_condition", "the trade has a condition that the settings exclude"
