"""Numbers symbols by their bytes, in a hash table that kernels read."""

import numpy as np

from rangerisk.arrays import Ints, Rows
from rangerisk.jit import kernel
from rangerisk.policy import Limits
from rangerisk_connectors.readers.symbols import symbol_fault, tidy_name
from rangerisk_connectors.readers.ticks.ids import MIXER
from rangerisk_connectors.readers.ticks.templates.values import value_kernel, word_before

_WORD = 8  # bytes, which kernels read at once
_SLOT = np.dtype([("code", "i4"), ("length", "i4"), ("at", "i8")])  # an empty one has no length


class SymbolTable:
    """`names` only grows. Past the limit on symbols a new list replaces it, so junk cannot fill memory."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._clear()

    def codes(self, content: bytes, ticks: Rows) -> Ints:
        """Each scanned tick's place in `names`, or -1 where its symbol is faulty or needs tidying."""
        if len(self.names) > self._limits.symbols:
            self._clear()
        text, codes = np.frombuffer(content, np.uint8), np.empty(len(ticks), np.int32)
        if _find(self._slots, self._spelled, text, ticks, codes):
            spans = ticks[["symbol_at", "symbol_length"]][codes < 0].tolist()
            new = dict.fromkeys(content[at : at + length] for at, length in spans)
            self._add(list(filter(self._is_sound, (own.decode(errors="replace") for own in new))))
            _find(self._slots, self._spelled, text, ticks, codes)
        return codes

    def codes_of(self, names: list[str]) -> Ints:
        """The same for names that the general decoder has passed."""
        self._add([name for name in names if name not in self._codes])
        return np.array([self._codes[name] for name in names], np.int32)

    def _clear(self) -> None:
        self.names: list[str] = []
        self._codes: dict[str, int] = {}
        self._slots, self._spelled = np.zeros(16, _SLOT), np.zeros(_WORD, np.uint8)

    def _is_sound(self, name: str) -> bool:
        return name == tidy_name(name) and not symbol_fault(name, self._limits)

    def _add(self, names: list[str]) -> None:
        if not names:
            return
        first = len(self.names)
        self.names += names
        self._codes.update(zip(names, range(first, len(self.names)), strict=True))
        if 2 * len(self.names) > len(self._slots):
            self._slots = np.zeros(2 << len(self.names).bit_length(), _SLOT)
            self._spelled, first = self._spelled[:_WORD], 0
        spellings = [name.encode() for name in self.names[first:]]
        bounds = np.cumsum([len(self._spelled), *map(len, spellings)])
        self._spelled = np.concatenate([self._spelled, np.frombuffer(b"".join(spellings), np.uint8)])
        _insert(self._slots, self._spelled, bounds, first)


@value_kernel
def _place(slots: Rows, spelled: Ints, text: Ints, at: int, length: int) -> int:
    """The slot that holds these bytes, or the empty one that would."""
    place = 0
    for n in range(0, length, _WORD):
        place = (place ^ word_before(text, at + n, at + length)) * MIXER
    place = (place ^ place >> 32) * MIXER >> 36
    while True:
        place = (place + 1) & (len(slots) - 1)
        slot, same = slots[place], 0
        while slot.length == length > same and (
            word_before(spelled, slot.at + same, slot.at + length)
            == word_before(text, at + same, at + length)
        ):
            same += _WORD
        if slot.length == 0 or slot.length == length <= same:
            return place


@kernel(_nrt=False)
def _find(slots: Rows, spelled: Ints, text: Ints, ticks: Rows, codes: Ints) -> int:
    """Gives how many are unknown."""
    unknown = 0
    for index in range(len(ticks)):
        slot = slots[_place(slots, spelled, text, ticks[index].symbol_at, ticks[index].symbol_length)]
        codes[index] = slot.code if slot.length else -1
        unknown += slot.length == 0
    return unknown


@kernel(_nrt=False)
def _insert(slots: Rows, spelled: Ints, bounds: Ints, first: int) -> None:
    for index in range(len(bounds) - 1):
        at, length = bounds[index], bounds[index + 1] - bounds[index]
        slot = slots[_place(slots, spelled, spelled, at, length)]
        slot.code, slot.length, slot.at = first + index, length, at
