"""What a checkpoint writes of the table: a few rows whole, in turn, and a patch for the other changes."""

from collections.abc import Collection, Mapping

import numpy as np

from rangerisk.arrays import Ints, Rows
from rangerisk.intraday.shadow import Shadow
from rangerisk.intraday.table import SessionTable
from rangerisk.symbols.live_rows import LIVE, encode_lives
from rangerisk.symbols.patch import COUNT, PLACE, WORD, Differences, Patch
from rangerisk.symbols.store import SavedSession

# Patches grow with the time since a row was saved whole, so every row has its turn within so many of them.
_TURNS, _BULKY_TURNS = 64, 8
_BULKY = 100  # words; a row with more changes, in over a third of it, goes first
_MOST_WORDS = 2**23  # in one patch; a database limits the size of a value
FEWEST_WHOLE = 64

_ROW = np.dtype(
    [
        ("behind", "i8"),  # the first checkpoint that left the row's whole copy out of date, or 0
        ("patchable", "?"),  # the store has that copy under the row's owner, and the shadows hold it
        ("bulky", "?"),
    ],
    align=True,
)


class Checkpoints:
    def __init__(self, table: SessionTable, symbols: Mapping[int, str], owners: Mapping[int, str]) -> None:
        self._table, self._symbols, self._owners = table, symbols, owners
        self._rows = np.zeros(0, _ROW)
        self._lives = np.zeros(0, LIVE)  # newer than the whole copies' records, or with no ticks
        self._inherited: dict[int, bytes] = {}  # live records that only the last owner's patch holds
        self._sessions, self._trades = Shadow(), Shadow()
        self._count = 0
        self._unpatched: set[str] = set()  # the owners that are known to have no patch

    def loaded(self, owner: str, saved: Mapping[int, SavedSession]) -> None:
        """The table has new rows: these from the store, and perhaps blank ones."""
        if extra := len(self._table.sessions) - len(self._rows):
            self._rows = np.concatenate([self._rows, np.zeros(extra, _ROW)])
            self._lives = np.concatenate([self._lives, np.zeros(extra, LIVE)])
        whole = {}
        for row, kept in saved.items():
            if kept.patched:  # the next patch replaces the one that it came from
                self._table.mark_unsaved([row])
                self._inherited[row] = kept.live or b""
            elif kept.owner == owner:
                whole[row] = kept
        self._remember(np.array(list(whole), np.int64), list(whole.values()))

    def moved(self, rows: list[int]) -> None:
        """The rows have a new owner."""
        self._rows["patchable"][rows] = False
        self._table.mark_unsaved(rows)

    def released(self, row: int) -> None:
        self._rows[row], self._lives["ticks"][row] = (0, False, False), 0
        self._inherited.pop(row, None)

    def note_lives(self, rows: Ints, lives: Rows) -> None:
        self._lives[rows] = lives
        self._table.mark_unsaved(rows)

    def take(
        self, fenced: Mapping[str, Ints], hurried: bool
    ) -> tuple[list[SavedSession], dict[str, Patch | None]]:
        """What has changed since the last call. None stands for a patch that is no longer needed.

        `fenced` gives the rows of the owners that no other process can write for. Only those get patches.
        A `hurried` checkpoint, for which records wait, leaves most whole copies to later ones.
        """
        self._count += 1
        behind, changed = self._rows["behind"], np.zeros(len(self._rows), bool)
        changed[self._table.take_unsaved()] = True
        behind[changed & (behind == 0)] = self._count
        left = np.zeros(len(behind), bool)
        for rows in fenced.values():
            left[rows] = (behind[rows] > 0) & self._rows["patchable"][rows]
        waiting = np.flatnonzero(left)
        bulky = self._rows["bulky"][waiting]
        usual = max(len(waiting) // _TURNS, min(int(bulky.sum()), len(waiting) // _BULKY_TURNS))
        turn = max(FEWEST_WHOLE, 0 if hurried else usual)
        left[waiting[np.lexsort((behind[waiting], ~bulky))[:turn]]] = False
        patches: dict[str, Patch | None] = {}
        for owner, rows in fenced.items():
            rows = rows[left[rows]]
            if changed[rows].any():
                patches[owner] = self._patch(rows)
                self._unpatched.discard(owner)
                left[rows] = patches[owner] is not None
            elif not len(rows) and owner not in self._unpatched:
                patches[owner] = None
                self._unpatched.add(owner)
        return self._whole(np.flatnonzero((behind > 0) & ~left), fenced.keys()), patches

    def _whole(self, rows: Ints, fenced: Collection[str]) -> list[SavedSession]:
        table, queues = self._table, self._queues(rows)
        fresh = rows[self._lives["ticks"][rows] > 0]
        lives = encode_lives(self._names(fresh), self._lives[fresh])
        saved = [
            SavedSession(
                symbol,
                self._owners[row],
                state,
                queues.get(symbol, b""),
                lives.get(symbol) or self._inherited.get(row) or None,
                table.trades.save(row),
            )
            for row, symbol, state in zip(rows.tolist(), self._names(rows), table.save(rows), strict=True)
        ]
        self._inherited = {}
        self._rows["behind"][rows] = self._rows["bulky"][rows] = self._lives["ticks"][rows] = 0
        if fenced:
            self._remember(rows, saved)
        else:
            self._rows["patchable"][rows] = False
        return saved

    def _remember(self, rows: Ints, saved: list[SavedSession]) -> None:
        self._sessions.reserve(
            len(self._rows), int(self._table.final_sizes(rows).max(initial=0)) // WORD.itemsize
        )
        self._sessions.remember(rows, [kept.state for kept in saved])
        self._trades.remember(rows, [kept.trades or b"" for kept in saved])
        self._rows["patchable"][rows] = True

    def _patch(self, rows: Ints) -> Patch | None:
        """None where it would be too large, as after hours of backlog."""
        table, trades = self._table, self._table.trades
        sizes = table.saved_sizes(rows), trades.tracked(rows) * trades.trades.itemsize
        parts = (
            _differences(self._sessions, rows, table.sessions, rows, sizes[0]),
            _differences(self._trades, rows, trades.trades, trades.slots[rows], sizes[1]),
        )
        words = np.diff(sum(np.frombuffer(part.ends, COUNT) for part in parts), prepend=0)
        if words.sum() > _MOST_WORDS:
            return None
        self._rows["bulky"][rows] = words > np.maximum(_BULKY, sum(sizes) // WORD.itemsize // 3)
        return Patch(self._names(rows), self._lives.take(rows).tobytes(), *parts, self._queues(rows))

    def _names(self, rows: Ints) -> list[str]:
        return list(map(self._symbols.__getitem__, rows.tolist()))

    def _queues(self, rows: Ints) -> dict[str, bytes]:
        waiting = rows[self._table.queue_lengths(rows) > 0]
        return {self._symbols[row]: self._table.queued(row).pack() for row in waiting.tolist()}


def _differences(shadow: Shadow, rows: Ints, table: Rows, sources: Ints, sizes: Ints) -> Differences:
    sizes = sizes // WORD.itemsize
    places, words, ends = shadow.compare(rows, table, sources, sizes)
    return Differences(
        sizes.astype(COUNT).tobytes(),
        ends.astype(COUNT).tobytes(),
        places.astype(PLACE, copy=False).tobytes(),
        words.astype(WORD, copy=False).tobytes(),
    )
