"""A doubt's life: left by whatever read the input, reported once if material, and ended for good."""

from collections.abc import Collection, Iterable

from rangerisk.alerts import data_quality
from rangerisk.market.splits import nearest_split
from rangerisk.records import DoubtNote
from rangerisk.symbols.bar_checks import GAP, is_split_like
from rangerisk.symbols.shapes import SHAPES
from rangerisk.symbols.state import Doubt, Settled, SymbolState
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import DAY, iso_day

_SAME_SIZE = 0.02  # a download on a new basis rounds its prices anew
_MOST_LEFT = 32


def leave_doubt(unit: UnitOfWork, state: SymbolState, doubt: Doubt) -> None:
    """It replaces any earlier one of its kind and day. One about the open session is weighed at the close."""
    if doubt in state.doubts or is_settled(doubt, state.settled):
        return
    others = (old for old in state.doubts if (old.kind, old.day) != (doubt.kind, doubt.day))
    state.doubts = (*others, doubt)[-_MOST_LEFT:]
    unit.touch(state)
    if doubt.day != state.open_day:
        unit.owe_refit(state, "restated")


def is_settled(doubt: Doubt, settled: Iterable[Settled], true_moves: Collection[int] = ()) -> bool:
    return doubt.day in true_moves or any(
        old.kind == doubt.kind
        and (doubt.kind in SHAPES or (old.day == doubt.day and abs(old.size - doubt.size) < _SAME_SIZE))
        for old in settled
    )


def correct_days(state: SymbolState, days: Collection[int]) -> None:
    """Official bars have arrived for these days, which ends the doubts that were left about them."""
    state.doubts = tuple(doubt for doubt in state.doubts if doubt.day not in days)


def end_doubts(state: SymbolState, kinds: Collection[str], day: int | None = None) -> None:
    """Later ticks have answered the doubts of these kinds: that day's, or all."""
    state.doubts = tuple(old for old in state.doubts if old.kind not in kinds or day not in (None, old.day))


def lapse(unit: UnitOfWork, state: SymbolState, doubts: Collection[Doubt]) -> None:
    """These are not material. Those that the bars would raise again are remembered."""
    if doubts:
        state.settled += tuple(Settled(d.kind, d.day, d.size) for d in doubts if d not in state.doubts)
        state.doubts = tuple(doubt for doubt in state.doubts if doubt not in doubts)
        unit.touch(state)


def accept(unit: UnitOfWork, state: SymbolState, doubt: Doubt) -> None:
    """A person says that the input is true as it stands."""
    if doubt.kind == GAP:
        state.true_moves = tuple(sorted({*state.true_moves, doubt.day}))
    else:
        state.settled += (Settled(doubt.kind, doubt.day, doubt.size),)
    state.doubts = tuple(left for left in state.doubts if (left.kind, left.day) != (doubt.kind, doubt.day))
    unit.owe_refit(state, "restated")


def notes_of(doubts: Iterable[Doubt]) -> list[DoubtNote]:
    return [DoubtNote(doubt.kind, iso_day(doubt.day), doubt.message) for doubt in doubts]


def explain(doubt: Doubt) -> str:
    return doubt.message + "; decide with `rangerisk actions settle`" * is_split_like(doubt)


def report(unit: UnitOfWork, state: SymbolState, doubts: Iterable[Doubt]) -> None:
    """The alert's id follows from the kind and the day, so each doubt raises one however often it is seen."""
    for doubt in doubts:
        session = unit.calendar(state).session(doubt.day)
        ts = session.open if session else doubt.day * DAY
        if is_split_like(doubt):
            split = nearest_split(doubt.size)
            unit.alert(
                data_quality.split_like_gap(state.symbol, doubt.day, ts, doubt.size, split, explain(doubt))
            )
        else:
            figures = doubt.var or 0.0, doubt.other_var or 0.0
            unit.alert(
                data_quality.material_doubt(state.symbol, doubt.day, doubt.kind, ts, *figures, doubt.message)
            )
