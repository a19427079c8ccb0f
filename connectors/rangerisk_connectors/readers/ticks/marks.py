"""What a tick says besides its time and price: conditions, cancels and corrections."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rangerisk.arrays import Bools, Ints
from rangerisk.market.ticks import CANCEL, CLOSING, NO_ID, TRUSTED
from rangerisk_connectors.readers.options import ReadOptions

Texts = tuple[Sequence[str], Ints]  # a column's different texts, and which of them each row holds
KIND_FIELDS = ("type", "kind", "action", "event", "status")  # only words for a cancel or correction count
MARK_FIELDS = ("condition", "cancel", "correction", "closing", "trusted", *KIND_FIELDS)

_CODE_BREAKS = re.compile(r"[\s,;|\[\]\"']+")
_NO = ("", "0", "false", "f", "no", "n", "null", "none", "nan")
_YES = ("1", "true", "t", "yes", "y")
# The US tapes' correction indicator, from NYSE's Daily TAQ specification. A row marked 1 holds the corrected
# trade, and the one marked 12 what was wrong; 7 and 8 mark a trade that rows marked 11 and 10 take back.
_STANDS, _WITHDRAWN, _TAKES_BACK, _SUPERSEDED, _REPLACES, _UNKNOWN = range(6)
_CANCEL_WORDS = ("cancel", "canceled", "cancelled", "cancellation", "bust", "busted")
_KINDS = {
    **dict.fromkeys(_CANCEL_WORDS, _TAKES_BACK),
    **dict.fromkeys(("correct", "corrected", "correction", "amended"), _REPLACES),
}
_CORRECTIONS = {
    **dict.fromkeys((*_NO, "ok", "new", "trade", "regular", "normal", "original"), _STANDS),
    **dict.fromkeys(_YES, _REPLACES),
    **dict.fromkeys(("1", "2"), _STANDS),
    **dict.fromkeys(("7", "8"), _WITHDRAWN),
    **dict.fromkeys(("10", "11"), _TAKES_BACK),
    **dict.fromkeys(("12", "incorrect"), _SUPERSEDED),
    **_KINDS,
}
_OF_A_TRADE = re.compile(r"^trade[ _-]?(?=.)")
_REMEMBERED = 100_000


@dataclass
class Marks:
    flags: Ints | None = None
    excluded: Bools | None = None
    withdrawn: Bools | None = None  # rows that are skipped
    replacing: Bools | None = None  # rows that first cancel the trade of their id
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
        for name, bit in (("closing", CLOSING), ("trusted", TRUSTED)):
            if name in columns:
                flags[_by_row(columns[name], lambda word: word in _YES) > 0] |= bit
        if "cancel" in columns:
            flags[_by_row(columns["cancel"], says_cancel) > 0] |= CANCEL
            unclear = _by_row(columns["cancel"], lambda word: not (says_cancel(word) or word in _NO))
            _refuse(marks, unclear > 0, "`cancel` is neither true nor false")
        if (codes := _codes(columns, len(flags))).any():
            _refuse(marks, codes == _UNKNOWN, "the correction code is none of 0, 1, 2, 7, 8, 10, 11 and 12")
            plain = flags & CANCEL == 0
            marks.withdrawn = np.isin(codes, (_WITHDRAWN, _TAKES_BACK, _SUPERSEDED)) & plain
            cancels = self._cancels_with_work(codes, ids)
            marks.withdrawn[cancels] = False
            flags[cancels] |= CANCEL
            if ids is not None and (replacing := (codes == _REPLACES) & plain & (ids != NO_ID)).any():
                marks.replacing = replacing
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


def says_cancel(word: str) -> bool:
    return word in _YES or word in _CANCEL_WORDS


def _codes(columns: Mapping[str, Texts], count: int) -> Ints:
    codes: Ints = np.zeros(count, np.int8)
    if "correction" in columns:
        codes = _by_row(columns["correction"], lambda word: _CORRECTIONS.get(word, _UNKNOWN))
    for name in filter(columns.__contains__, KIND_FIELDS):
        own = _by_row(columns[name], lambda word: _KINDS.get(_OF_A_TRADE.sub("", word), _STANDS))
        codes = np.where(codes == _STANDS, own, codes)
    return codes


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
