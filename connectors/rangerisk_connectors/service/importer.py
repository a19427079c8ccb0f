"""Takes daily files that have been read into the store, in one transaction."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from msgspec import Struct
from pydantic import SecretStr

from rangerisk.arrays import Rows
from rangerisk.errors import InputError
from rangerisk.market.bars import AS_TRADED, overlay, unpack
from rangerisk.symbols.doubts import explain
from rangerisk.symbols.history import merge_bars
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import iso_day, parse_day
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
    by_symbol: dict[str, list[Rows]] = {}
    for file in files:
        for symbol, bars in file.bars.items():
            adjusted.mark(bars, file)
            by_symbol.setdefault(symbol, []).append(bars)

    def merge(unit: UnitOfWork) -> list[Imported]:
        outcomes = []
        for symbols in in_batches(by_symbol):
            states = [unit.state(symbol) for symbol in symbols]
            for state, stored in zip(states, unit.history(states), strict=True):
                unit.choose_calendar(state, calendar)
                outcomes.append(_merge_symbol(unit, state, by_symbol[state.symbol], stored))
        return outcomes

    def merge_and_restate(unit: UnitOfWork) -> list[Imported]:
        outcomes = merge(unit)
        restated = {state.symbol for state in runtime.restate(unit, by_symbol)}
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


def _merge_symbol(unit: UnitOfWork, state: SymbolState, parts: list[Rows], stored: bytes) -> Imported:
    outcome, bars = Imported(state.symbol, state.calendar), parts[0]
    for part in parts[1:]:
        both = unpack(overlay(bars.tobytes(), part.tobytes()))
        if repeated := len(bars) + len(part) - len(both):
            outcome.remarks.append(f"{repeated:,} days are in two files, and the later file's bars are used")
        bars = both
    bars = _finished(unit, state, bars, outcome.remarks)
    if len(bars):
        merged = merge_bars(unit, state, bars, stored)
        outcome.first, outcome.last = iso_day(int(bars["day"][0])), iso_day(int(bars["day"][-1]))
        outcome.added, outcome.changed, outcome.unchanged = merged.added, merged.changed, merged.unchanged
        outcome.remarks += map(explain, merged.gaps)
    if state.retired:
        outcome.remarks.append("it is retired, so nothing is published until `rangerisk retire --undo`")
    return outcome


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
