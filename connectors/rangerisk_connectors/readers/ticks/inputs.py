"""Tick files as inputs: in the order of their first ticks, each known by its content."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from crc32c import crc32c

from rangerisk.errors import InputError
from rangerisk.market.ticks import TickBatch
from rangerisk.worker.replay import Input
from rangerisk_connectors.readers.discover import symbol_in_path
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.files import names_symbols, read_ticks
from rangerisk_connectors.readers.ticks.ordering import oldest_first
from rangerisk_connectors.readers.ticks.tally import Tally

_BLOCK = 2**22
_FIRST_TICKS = 9  # their median is where a file starts, whatever one stray stamp says


def in_time_order(paths: Sequence[Path], options: ReadOptions) -> list[Path]:
    def start(path: Path) -> int:
        try:
            first = next((batch for batch in read_ticks(path, options, sizes=False) if len(batch)), None)
        except InputError:  # reported when its turn comes
            return 0
        return int(np.median(first.ts[:_FIRST_TICKS])) if first else 0

    return sorted(paths, key=start) if len(paths) > 1 else list(paths)


def replay_inputs(
    paths: Sequence[Path],
    options: ReadOptions,
    tag: str,
    on_batch: Callable[[Path, int], None],
    tally_for: Callable[[Path], Tally | None] = lambda _: None,
    on_sort: Callable[[Path], None] = lambda _: None,
) -> list[Input]:
    """A file that was replayed under another tag counts as new."""

    def batches(path: Path) -> Iterator[TickBatch]:
        as_written = read_ticks(path, options, sizes=False, tally=tally_for(path))
        for batch in oldest_first(as_written, partial(on_sort, path)):
            on_batch(path, len(batch))
            yield batch

    return [
        Input(str(path), f"{_key(path, options)}:{tag}", partial(batches, path))
        for path in in_time_order(paths, options)
    ]


def _key(path: Path, options: ReadOptions) -> str:
    """Stores keep these keys, so what goes into one must not change."""
    size = checksum = 0
    try:
        with path.open("rb") as file:
            while block := file.read(_BLOCK):
                size, checksum = size + len(block), crc32c(block, checksum)
        named = names_symbols(path, options)
    except (OSError, InputError):  # the reader says why
        return f"unreadable:{path}"
    symbol = options.symbol or (None if named else symbol_in_path(path))
    reading: tuple[object, ...]
    reading = symbol, sorted(options.mapping.items()), options.date_format, options.timezone, options.decimal
    newer = options.feed, options.price_scale, sorted(options.only.items()), options.bar_stamp
    reading += newer if any(newer) else ()
    return f"{size}:{checksum:08x}:{crc32c(ascii(reading).encode()):08x}"
