"""What a tick says besides its time and price: conditions, cancels and corrections."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rangerisk.arrays import Bools, Ints
from rangerisk.market.ticks import CANCEL, CLOSING, NO_ID, TRUSTED
from rangerisk_connectors.readers.options import ReadOptions

Texts = tuple[Sequence[str], Ints]  # a column's different texts, and which of them each row holds
MARK_FIELDS = ("condition", "cancel", "correction", "closing", "trusted")

_CODE_BREAKS = re.compile(r"[\s,;|\[\]\"']+")
_NO = ("", "0", "false", "f", "no", "n", "null", "none", "nan")
_YES = ("1", "true", "t", "yes", "y")
# The US tapes' correction indicator, from NYSE's Daily TAQ specification. A row marked 1 holds the corrected
# trade, and the one marked 12 what was wrong; 7 and 8 mark a trade that rows marked 11 and 10 take back.
_STANDS, _WITHDRAWN, _TAKES_BACK, _SUPERSEDED, _UNKNOWN = range(5)
_CORRECTIONS = {
    **dict.fromkeys((*_NO, "1", "2", "corrected"), _STANDS),
    **dict.fromkeys(("7", "8", "canceled", "cancelled", "busted", "incorrect"), _WITHDRAWN),
    **dict.fromkeys(("10", "11"), _TAKES_BACK),
    "12": _SUPERSEDED,
}
_REMEMBERED = 100_000


@dataclass
class Marks:
    flags: Ints | None = None
    excluded: Bools | None = None
    withdrawn: Bools | None = None  # rows that are skipped
    refused: dict[int, tuple[str, str]] = field(default_factory=dict)


class MarkReader:
    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._withdrawn: set[int] = set()  # the ids of skipped trades, whose cancels have nothing left to do

    def read(self, columns: Mapping[str, Texts], ids: Ints | None) -> Marks:
        if not columns:
            return Marks()
        marks, options = Marks(), self._options
        flags = np.zeros(len(next(iter(columns.values()))[1]), np.uint8)
        if "condition" in columns:
            marks.excluded = carrying(*columns["condition"], options.exclude_conditions)
            flags[carrying(*columns["condition"], options.closing_conditions)] |= CLOSING
        for name, bit in (("cancel", CANCEL), ("closing", CLOSING), ("trusted", TRUSTED)):
            if name in columns:
                flags[_by_row(columns[name], lambda word: word in _YES) > 0] |= bit
        if "cancel" in columns:
            unclear = _by_row(columns["cancel"], lambda word: word not in _YES + _NO)
            _refuse(marks, unclear > 0, "`cancel` is neither true nor false")
        if "correction" in columns:
            codes = _by_row(columns["correction"], lambda word: _CORRECTIONS.get(word, _UNKNOWN))
            if codes.any():
                _refuse(
                    marks, codes == _UNKNOWN, "the correction code is none of 0, 1, 2, 7, 8, 10, 11 and 12"
                )
                marks.withdrawn = (codes != _STANDS) & (codes != _UNKNOWN)
                cancels = self._cancels_with_work(codes, ids)
                marks.withdrawn[cancels] = False
                flags[cancels] |= CANCEL
        cancelling = flags & CANCEL > 0
        _refuse(marks, cancelling & (ids is None or ids == NO_ID), "a cancel needs the id of its trade")
        if marks.excluded is not None:
            marks.excluded &= ~cancelling
        marks.flags = flags if flags.any() else None
        return marks

    def _cancels_with_work(self, codes: Ints, ids: Ints | None) -> list[int]:
        rows = []
        for row in np.flatnonzero((codes == _WITHDRAWN) | (codes == _TAKES_BACK)).tolist():
            if ids is None or ids[row] == NO_ID:
                continue
            if codes[row] == _TAKES_BACK and int(ids[row]) not in self._withdrawn:
                rows.append(row)
            elif len(self._withdrawn) < _REMEMBERED:
                self._withdrawn.add(int(ids[row]))
        return rows


def carrying(conditions: Sequence[str], condition_of: Ints, wanted: Sequence[str]) -> Bools:
    """Which ticks carry one of these conditions."""

    def carries(condition: str) -> bool:
        codes = {condition.strip(), *_CODE_BREAKS.split(condition)}
        # The US tapes pack up to four one-letter codes into a word, as in @FTI.
        codes.update(*(code for code in list(codes) if len(code) <= 4 and not code.isdigit()))
        return not codes.isdisjoint(wanted)

    return np.array([bool(wanted and text) and carries(text) for text in conditions], np.bool_)[condition_of]


def _by_row(column: Texts, value: Callable[[str], int]) -> Ints:
    words = (re.sub(r"^0+(?=\d)|\.0+$", "", text.strip().lower()) for text in column[0])
    return np.array(list(map(value, words)), np.int8)[column[1]]


def _refuse(marks: Marks, rows: Bools, detail: str) -> None:
    marks.refused |= dict.fromkeys(np.flatnonzero(rows).tolist(), ("malformed", detail))
