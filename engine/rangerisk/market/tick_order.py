"""Tells recorded ticks that are newest first, or whose days are mixed up, and puts them in order of time."""

from collections.abc import Sequence

import numpy as np

from rangerisk.arrays import Bools, Ints, Rows
from rangerisk.jit import kernel
from rangerisk.market.ticks import CANCEL, TickBatch
from rangerisk.times import MINUTE

_FAR_BEHIND = 6 * 60 * MINUTE  # stragglers trail by less
_FEWEST, _SHARE = 3, 0.1  # of a symbol's ticks; fewer that are far behind are late, not out of order
_TALLY = np.dtype(
    [(name, "i8") for name in ("ticks", "rises", "falls", "behind", "clock", "last", "earlier")]
)


def is_disordered(batches: Sequence[TickBatch]) -> bool:
    """Whether most of some symbol's ticks run backwards, or many trail far behind those before them."""
    filled = [batch.ts for batch in batches if len(batch)]
    ends = [stamp for ts in filled for stamp in (ts[0], ts[-1])]
    if ends == sorted(ends) and all((ts[1:] >= ts[:-1]).all() for ts in filled):
        return False
    tallies = _tallies(batches)
    many = tallies["behind"] >= np.maximum(_FEWEST, _SHARE * tallies["ticks"])
    return bool((many | _run_backwards(tallies)).any())


def sort_by_time(batches: Sequence[TickBatch]) -> TickBatch:
    """As one batch. Equal stamps keep their order, or the reverse of it for a symbol newest first."""
    whole = _joined(batches)
    place = np.arange(len(whole))
    backwards = _run_backwards(_tallies([whole]))[whole.symbol]
    if whole.ids is not None and whole.flags is not None:
        cancels = whole.flags & CANCEL != 0
        # A correction is a cancel and a tick from one row, which stay together and in that order.
        paired = (
            cancels[:-1] & ~cancels[1:] & (whole.ids[:-1] == whole.ids[1:]) & (whole.ts[:-1] == whole.ts[1:])
        )
        place[1:] -= paired
    return whole.select(np.lexsort((np.where(backwards, -place, place), whole.ts)), whole.rejects)


def _run_backwards(tallies: Rows) -> Bools:
    backwards: Bools = tallies["falls"] > np.maximum(2 * tallies["rises"], 1)
    return backwards


def _numbered(batches: Sequence[TickBatch]) -> tuple[list[str], list[Ints]]:
    """All the names, and each batch's own as places among them."""
    names: dict[str, int] = {}
    numbers = [
        np.array([names.setdefault(n, len(names)) for n in batch.names], np.int32) for batch in batches
    ]
    return list(names), list(numbers)


def _joined(batches: Sequence[TickBatch]) -> TickBatch:
    names, numbers = _numbered(batches)

    def optional(name: str, blank: np.generic) -> Rows | None:
        parts = [getattr(batch, name) for batch in batches]
        if all(part is None for part in parts):
            return None
        return np.concatenate(
            [np.full(len(b), blank) if part is None else part for b, part in zip(batches, parts, strict=True)]
        )

    return TickBatch(
        names,
        np.concatenate([own[batch.symbol] for own, batch in zip(numbers, batches, strict=True)]),
        np.concatenate([batch.ts for batch in batches]),
        np.concatenate([batch.price for batch in batches]),
        optional("size", np.float64(np.nan)),
        [reject for batch in batches for reject in batch.rejects],
        optional("ids", np.int64(0)),
        optional("flags", np.uint8(0)),
    )


def _tallies(batches: Sequence[TickBatch]) -> Rows:
    names, numbers = _numbered(batches)
    tallies = np.zeros(len(names), _TALLY)
    for own, batch in zip(numbers, batches, strict=True):
        # A cancel may bear the time of its trade, long before.
        trades = batch if batch.flags is None else batch.select(batch.flags & CANCEL == 0)
        _tally(own[trades.symbol], trades.ts.copy(), tallies)
    return tallies


@kernel(_nrt=False)
def _tally(symbol: Ints, ts: Ints, tallies: Rows) -> None:
    for index in range(len(ts)):
        own, stamp = tallies[symbol[index]], ts[index]
        if own.ticks:
            own.rises += stamp > own.last
            own.falls += stamp < own.last
            own.behind += stamp < own.clock - _FAR_BEHIND
        own.clock = max(own.clock, min(stamp, own.last, own.earlier))  # one stray stamp does not move it
        own.ticks, own.earlier, own.last = own.ticks + 1, own.last, stamp
