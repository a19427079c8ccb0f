"""The rules by which a daily row is repaired or skipped."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rangerisk.arrays import Bools, Floats
from rangerisk.errors import InputError
from rangerisk.market.bars import PRICES, below_zero
from rangerisk.market.contradictions import OUTSIDE_RANGE, Contradiction, inside_range
from rangerisk.market.one_price import SPANNED, UNMOVED, sort_flat, spanning
from rangerisk_connectors.readers.bars.notes import Action, Note

_NEAR = 1.1  # an open or close this near the range is believed, and the range is not
_WILD = 5.0  # a slipped decimal point is a factor of ten; no spike within a day comes close
_FEW_ROWS = 5
_BASELESS = "the high equals the low, with no comparable close before it"


class Unusable(NamedTuple):
    """A row whose close or range could not be used."""

    day: int | None  # None where that could not be read either
    why: str


@dataclass
class DailyRows:
    """A file's rows as columns, with the notes made on them so far."""

    source: str
    symbols: list[str]
    columns: dict[str, NDArray[Any]]  # symbol, line, day, the prices, and whatever else travels with them
    notes: list[Note] = field(default_factory=list)
    unusable: dict[str, Unusable] = field(default_factory=dict)  # by symbol, the latest such row
    unmoved: dict[str, int] = field(default_factory=dict)  # the day of a last row on which nothing traded
    contradictions: dict[str, list[Contradiction]] = field(default_factory=dict)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __len__(self) -> int:
        return len(self["line"])

    def select(self, which: NDArray[Any]) -> None:
        for name, values in self.columns.items():
            self.columns[name] = values[which]

    def sort(self) -> None:
        """By symbol and day. Repeats stay in the file's order."""
        key = self["symbol"].astype(np.int64) << 32 | self["day"].astype(np.int64) + 2**31
        if (key[1:] < key[:-1]).any():
            self.select(np.argsort(key, kind="stable"))

    def note(self, which: Bools, action: Action, rule: str) -> None:
        if which.any():
            places = zip(self["line"][which].tolist(), self["symbol"][which].tolist(), strict=True)
            self.notes += [
                Note(line, action, rule, self.symbols[n] if n >= 0 else None) for line, n in places
            ]

    def note_unusable(self, which: Bools, why: str) -> None:
        for symbol, day in zip(self["symbol"][which].tolist(), self["day"][which].tolist(), strict=True):
            latest = self.unusable.get(self.symbols[symbol])
            if latest is None or day > (latest.day or 0):
                self.unusable[self.symbols[symbol]] = Unusable(day, why)

    def note_contradiction(self, which: Bools, why: str, other: list[Floats]) -> None:
        """`other` has the four prices that the rows might as well have meant."""
        for row in np.flatnonzero(which & (np.array(other) > 0).all(axis=0)).tolist():
            found = Contradiction(int(self["day"][row]), why, tuple(float(prices[row]) for prices in other))
            self.contradictions.setdefault(self.symbols[self["symbol"][row]], []).append(found)

    def refuse(self, which: Bools, rule: str) -> None:
        """Skip rows whose prices cannot be used."""
        self.note_unusable(which, rule)
        self.skip(which, rule)

    def skip(self, which: Bools, rule: str) -> None:
        if which.any():
            self.note(which, "skipped", rule)
            self.select(~which)

    def repair(self, which: Bools, rule: str, **prices: Floats) -> None:
        self.note(which, "repaired", rule)
        for name, values in prices.items():
            self.columns[name] = np.where(which, values, self[name])

    def same_as_next(self, *names: str) -> Bools:
        same = np.arange(len(self)) < len(self) - 1
        for name in names:
            same[:-1] &= self[name][1:] == self[name][:-1]
        return same

    def previous(self, name: str) -> Floats:
        """The value in the symbol's row before, or NaN."""
        return np.roll(np.where(self.same_as_next("symbol"), self[name], np.nan), 1)


def apply_rules(rows: DailyRows) -> None:
    """Leave only sound bars, each day once. The rows are in order of symbol, day and line."""
    negative = below_zero(*(rows[name] for name in PRICES))
    rows.note(negative, "kept", "the prices fall below zero and agree with each other")
    for name in PRICES:
        usable = negative | (rows[name] > 0) & (rows[name] < np.inf)
        if not usable.all():
            rows.columns[name] = np.where(usable, rows[name], np.nan)
    rows.refuse(np.isnan(rows["close"]), "the close is missing or not a positive number")
    _refuse_mismatched_columns(rows)
    _skip_contradictions(rows)
    _skip_repeats(rows)
    _repair_range(rows)
    _settle_flat_bars(rows)


def _outside(rows: DailyRows, name: str, factor: float = 1.0) -> Bools:
    return ~(rows["low"] < 0) & ((rows[name] > rows["high"] * factor) | (rows[name] * factor < rows["low"]))


def _refuse_mismatched_columns(rows: DailyRows) -> None:
    """What is wrong in a third of the rows is no accident, and repairing it would invent a history."""
    carried = rows["open"] == rows.previous("close")  # as in many index files, and no fault
    spoilt = np.zeros(len(rows), np.bool_)
    for wrong, what in (
        (rows["high"] < rows["low"], "the high is below the low"),
        (_outside(rows, "close", 1.001), "the close is outside the day's range"),
        (_outside(rows, "open", 1.001) & ~carried, "the open is outside the day's range"),
    ):
        if wrong.sum() > max(len(rows) / 3, _FEW_ROWS):
            raise InputError(
                f"{rows.source}: {what} in {wrong.sum():,} of {len(rows):,} rows, such as line "
                f"{rows['line'][wrong].min()}. Either the columns are mislabelled, or adjusted and "
                "unadjusted prices are mixed. Choose four that belong together with --columns"
            )
        spoilt |= _common_in_symbol(rows, wrong)
    rows.refuse(spoilt, "over a third of the symbol's rows contradict their own range, so none is believed")


def _common_in_symbol(rows: DailyRows, wrong: Bools, share: float = 1 / 3) -> Bools:
    """All the rows of each symbol that has this fault in more than a share of them."""
    if wrong.sum() <= _FEW_ROWS:
        return np.zeros(len(rows), np.bool_)
    symbol = rows["symbol"]
    return (np.bincount(symbol, wrong) > np.maximum(np.bincount(symbol) * share, _FEW_ROWS))[symbol]


def _skip_contradictions(rows: DailyRows) -> None:
    rows.refuse(
        (rows["high"] < rows["low"]) & ((rows["close"] < rows["high"]) | (rows["close"] > rows["low"])),
        "the high is below the low, and the close is not between them",
    )
    swapped = rows["high"] < rows["low"]
    if swapped.any():
        rows.repair(
            swapped, "the high was below the low, so they were swapped", high=rows["low"], low=rows["high"]
        )
    rows.refuse(_outside(rows, "close", _NEAR), "the close is more than 10% outside the range")


def _skip_repeats(rows: DailyRows) -> None:
    if not rows.same_as_next("symbol", "day").any():
        return
    rows.skip(rows.same_as_next("symbol", "day", *PRICES), "the date comes again with the same prices")
    conflicts = rows.same_as_next("symbol", "day")
    if conflicts.sum() > max(len(rows) / 5, _FEW_ROWS):
        first = int(np.argmax(conflicts))
        raise InputError(
            f"{rows.source}: {conflicts.sum():,} rows share a date but differ in their prices, such as "
            f"lines {rows['line'][first]} and {rows['line'][first + 1]}. These are intraday bars, not daily "
            "ones, or several instruments: if a column tells them apart, give --columns symbol=COLUMN"
        )
    rows.refuse(
        _common_in_symbol(rows, conflicts, 1 / 5),
        "the symbol has several prices on many dates, so it may be several instruments",
    )
    earlier, why = rows.same_as_next("symbol", "day"), "the date comes again with other prices"
    sound = (rows["low"] <= rows["close"]) & (rows["close"] <= rows["high"]) & ~_outside(rows, "open")
    rows.note_contradiction(earlier & sound, why, [rows[name] for name in PRICES])
    rows.skip(earlier, f"{why}, and the later row is kept")


def _repair_range(rows: DailyRows) -> None:
    no_open = np.isnan(rows["open"]) | _outside(rows, "open", _NEAR)
    body = np.where(no_open, rows["close"], rows["open"])
    top, bottom = np.maximum(body, rows["close"]), np.minimum(body, rows["close"])
    positive = ~(rows["low"] < 0)
    one_price = np.isnan(rows["high"]) & np.isnan(rows["low"]) & (top == bottom)
    for name, bound, wild in (
        ("high", top, rows["high"] > top * _WILD),
        ("low", bottom, rows["low"] * _WILD < bottom),
    ):
        instead = f"so the {name}er of open and close stands for it"
        for wrong, why in (
            (np.isnan(rows[name]), "was missing or not a positive number"),
            (wild & positive, "was more than five times off both open and close"),
        ):
            if wrong.any():
                rows.note_unusable(wrong & ~one_price & ~_common_in_symbol(rows, wrong), f"the {name} {why}")
                rows.repair(wrong, f"the {name} {why}, {instead}", **{name: bound})
    narrow = (rows["high"] < top) | (rows["low"] > bottom)
    if narrow.any():
        far, other = inside_range(body, rows["high"], rows["low"], rows["close"])
        rows.note_contradiction(far, OUTSIDE_RANGE, other)
        rows.repair(
            narrow,
            "the open or close was outside the range, so the range was widened",
            high=np.maximum(rows["high"], top),
            low=np.minimum(rows["low"], bottom),
        )
    if no_open.any():
        before = rows.previous("close")
        rows.repair(
            no_open,
            "the open was missing, not positive or far out of range, so it was set nearest the last close",
            open=np.clip(np.where(np.isnan(before), rows["close"], before), rows["low"], rows["high"]),
        )


def _settle_flat_bars(rows: DailyRows) -> None:
    flat = rows["high"] == rows["low"]
    if "ticks" in rows.columns:  # our own export: the ticks really did print at one price
        flat &= ~(rows["ticks"] > 0)
    if not flat.any():
        return
    before, close = rows.previous("close"), rows["close"]
    spanned, unmoved = sort_flat(flat, close, before)
    rows.repair(spanned, SPANNED, **spanning(close, before))
    rows.columns["one_price"] = spanned | rows.columns.get("one_price", False)
    for last in np.flatnonzero(unmoved & ~rows.same_as_next("symbol")).tolist():
        rows.unmoved[rows.symbols[rows["symbol"][last]]] = int(rows["day"][last])
    # A symbol's first row stays as it is: the store may have the close before it.
    gapped = flat & (before > 0) & ~spanned & ~unmoved
    # So does one whose gap lasts, to be settled as a split or a true move like any other.
    after = np.where(rows.same_as_next("symbol"), np.roll(close, -1), close)
    baseless = gapped & ((close <= 0) | (np.abs(after - before) < np.abs(after - close)))
    rows.note_unusable(baseless, _BASELESS)
    rows.note(baseless, "skipped", _BASELESS)
    rows.note(unmoved, "skipped", UNMOVED)
    rows.select(~(unmoved | baseless))
