"""Takes daily files that have been read into the store, in one transaction."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from pydantic import SecretStr

from rangerisk.arrays import Rows
from rangerisk.errors import InputError
from rangerisk.market.bars import AS_TRADED, day_at, overlay, unpack
from rangerisk.market.calendars import canonical_name
from rangerisk.market.one_price import SPANNED, UNMOVED, span_flat_bars
from rangerisk.symbols.bar_checks import contradicted
from rangerisk.symbols.doubts import leave_doubt
from rangerisk.symbols.imports import import_bars, note_unmoved, note_unusable, note_usable
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import NO_DAY, iso_day, parse_day
from rangerisk_connectors.readers.bars.daily import DailyFile
from rangerisk_connectors.service.runtime import Runtime
from rangerisk_connectors.settings import Settings
from rangerisk_connectors.store.database import NoStore, in_batches

_KINDS = {"none": (False, False), "splits": (True, False), "dividends": (False, True), "all": (True, True)}
_LONGEST_BREAK = 10  # days


class Adjusted(NamedTuple):
    """What the user says that the prices allow for. None leaves it to what each file shows."""

    kinds: tuple[bool, bool] | None = None  # splits, dividends
    through: int | None = None

    @classmethod
    def parse(cls, kinds: str | None, through: str | None) -> "Adjusted":
        if kinds is not None and kinds not in _KINDS:
            raise InputError(f"--adjusted is one of {', '.join(_KINDS)}, not {kinds!r}")
        if through and not kinds:
            raise InputError("--adjusted-through needs --adjusted, to say what the prices allow for")
        return cls(_KINDS[kinds] if kinds else None, parse_day("--adjusted-through", through))

    def mark(self, bars: Rows, file: DailyFile) -> None:
        shown = (file.adjusted.splits, file.adjusted.dividends) if file.adjusted else (False, False)
        for name, done in zip(("splits_through", "dividends_through"), self.kinds or shown, strict=True):
            bars[name] = (self.through or bars["day"][-1]) if done else AS_TRADED


class Imported(Struct):
    symbol: str
    calendar: str
    first: str | None = None
    last: str | None = None
    added: int = 0
    changed: int = 0
    unchanged: int = 0
    restated: bool = False
    remarks: list[str] = []


@contextmanager
def import_files(
    settings: Settings, files: Sequence[DailyFile], adjusted: Adjusted, calendar: str | None, dry_run: bool
) -> Iterator[list[Imported]]:
    """Gives what the files did once that is stored, and then publishes it."""
    by_symbol: dict[str, list[DailyFile]] = {}
    for file in files:
        for bars in file.bars.values():
            adjusted.mark(bars, file)
        for symbol in {**file.bars, **file.unusable}:
            by_symbol.setdefault(symbol, []).append(file)

    def merge(unit: UnitOfWork) -> list[Imported]:
        outcomes = []
        for symbols in in_batches(by_symbol):
            # A row that cannot be used makes no new symbol.
            states = [
                unit.state(s) for s in symbols if s in unit.states or any(s in f.bars for f in by_symbol[s])
            ]
            for state, stored in zip(states, unit.history(states), strict=True):
                unit.choose_calendar(state, calendar)
                outcomes.append(_merge_symbol(unit, state, by_symbol[state.symbol], stored))
                if calendar and canonical_name(calendar) != state.calendar:
                    outcomes[-1].remarks.append(f"its [symbols] setting of {state.calendar} beats --calendar")
        return outcomes

    def merge_and_restate(unit: UnitOfWork) -> list[Imported]:
        outcomes = merge(unit)
        restated = {state.symbol for state in runtime.restate(unit, (outcome.symbol for outcome in outcomes))}
        for outcome in outcomes:
            outcome.restated = outcome.symbol in restated
        return outcomes

    with ExitStack() as stack:
        if dry_run:
            yield merge(stack.enter_context(_unchanged_runtime(settings, stack)).unit_of_work())
        else:
            runtime = stack.enter_context(Runtime(settings))
            yield runtime.transact(merge_and_restate)
            runtime.outputs.flush()


def _unchanged_runtime(settings: Settings, stack: ExitStack) -> Runtime:
    settings = settings.model_copy(update={"redis": None, "webhook": None})
    try:
        return Runtime(settings, create=False)
    except NoStore:
        scratch = Path(stack.enter_context(TemporaryDirectory()), "empty.db")
        return Runtime(settings.model_copy(update={"store": SecretStr(str(scratch))}))


def _merge_symbol(unit: UnitOfWork, state: SymbolState, files: list[DailyFile], stored: bytes) -> Imported:
    symbol = state.symbol
    outcome = Imported(symbol, state.calendar)
    bars = _finished(unit, state, _bars_in(files, symbol, outcome.remarks), outcome.remarks)
    if len(bars):
        splits = {day: split for file in files for day, split in file.splits.get(symbol, {}).items()}
        merged, remarks = import_bars(unit, state, bars, stored, splits)
        outcome.first, outcome.last = iso_day(int(bars["day"][0])), iso_day(int(bars["day"][-1]))
        outcome.added, outcome.changed, outcome.unchanged = merged.added, merged.changed, merged.unchanged
        outcome.remarks += remarks
    had_through = day_at(stored, -1) if stored else NO_DAY
    if not any(symbol in file.unusable for file in files):
        note_usable(unit, state, bars)
    for file in files:
        # A bad row for a day that already has a good bar takes nothing away.
        if (row := file.unusable.get(symbol)) and (
            row.day is None or row.day > had_through or row.day in bars["day"]
        ):
            outcome.remarks += note_unusable(unit, state, *row)
        rows = file.contradictions.get(symbol, ())
        for doubt in contradicted([row for row in rows if row.day in bars["day"]]):
            if doubt.day > had_through or outcome.changed:
                leave_doubt(unit, state, doubt)
        if symbol in file.unmoved:
            note_unmoved(unit, state, file.unmoved[symbol])
    if state.retired:
        outcome.remarks.append("it is retired, so nothing is published until `rangerisk retire --undo`")
    return outcome


def _bars_in(files: list[DailyFile], symbol: str, remarks: list[str]) -> Rows:
    bars, *later = [file.bars[symbol] for file in files if symbol in file.bars] or [unpack(b"")]
    for part in later:
        both = unpack(overlay(bars.tobytes(), part.tobytes()))
        if repeated := len(bars) + len(part) - len(both):
            remarks.append(f"{repeated:,} days are in two files, and the later file's bars are used")
        bars = both
    if later:  # a file's first row has no close before it in that file
        bars = bars.copy()
        spanned, unmoved = span_flat_bars(bars, np.append(np.nan, bars["close"][:-1]))
        remarks += [f"repaired {spanned.sum():,}: {SPANNED}"] * bool(spanned.any())
        remarks += [f"skipped {unmoved.sum():,}: {UNMOVED}"] * bool(unmoved.any())
        bars = bars[~unmoved]
    return bars


def _finished(unit: UnitOfWork, state: SymbolState, bars: Rows, remarks: list[str]) -> Rows:
    """Less a last bar whose session is still trading. A stored bar makes all ticks up to its day late."""
    calendar, now = unit.calendar(state), unit.clock()
    current = calendar.after(calendar.last_finished(now).day)
    ahead = bars["day"][bars["day"] >= current.day].tolist()
    if not ahead:
        return bars
    if ahead == [current.day] and now >= current.open:
        remarks.append(f"skipped {iso_day(current.day)}: that session of {calendar.name} is not over")
        return bars[:-1]
    if ahead[-1] - current.day > _LONGEST_BREAK * len(ahead):
        raise InputError(
            f"{state.symbol} has a bar dated {iso_day(ahead[-1])}, in the future; nothing was imported"
        )
    remarks.append(f"its bars run to {iso_day(ahead[-1])}, in the future: ticks up to then will be late")
    return bars
