"""Reads a file of ticks, a batch at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from rangerisk.errors import InputError
from rangerisk.market.ticks import Reject, TickBatch
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.symbols import UNDECODED, chosen_symbol, sole_symbol
from rangerisk_connectors.readers.tables.formats import open_table
from rangerisk_connectors.readers.tables.source import container_of
from rangerisk_connectors.readers.tables.text import TextFile
from rangerisk_connectors.readers.ticks.columns import find_tick_columns
from rangerisk_connectors.readers.ticks.layouts import check_feed
from rangerisk_connectors.readers.ticks.message_files import MessageFile, holds_messages
from rangerisk_connectors.readers.ticks.rows import RowReader
from rangerisk_connectors.readers.ticks.tally import Tally

BATCH_ROWS = 2**17

_NO_TRADES = ("feed_error", "not_a_trade", "control")
Batches = Callable[[Tally], Iterator[TickBatch]]


def read_ticks(
    path: Path,
    options: ReadOptions,
    batch_rows: int = BATCH_ROWS,
    sizes: bool = True,
    tally: Tally | None = None,
) -> Iterator[TickBatch]:
    """The file's ticks in its own order, at most `batch_rows` at a time. Arrays may be read-only."""
    path, tally = Path(path), tally or Tally(options)
    read, has_symbols = _open(path, options, sizes)
    batches = read(tally)
    if options.symbol is not None and has_symbols:
        # Whether the flag renames or picks depends on the whole file.
        named = {b.names[n] for b in read(Tally(options)) for n in np.unique(b.symbol).tolist()}
        wanted = sole_symbol(path, options)
        chosen = chosen_symbol(path, named, wanted)
        batches = (_only(batch, chosen, wanted) for batch in batches)
    reject: Reject | None = None
    for batch in batches:
        _refuse_wrong_encoding(batch)
        reject = reject or next(iter(batch.rejects), None)
        if not sizes:
            batch.size = None
        if len(batch) <= batch_rows:
            yield batch
            continue
        for start in range(0, len(batch), batch_rows):
            yield batch.select(slice(start, start + batch_rows), [] if start else batch.rejects)
    if unmet := tally.unmet():
        if not tally.ticks:
            cause = f". {reject.origin}: {reject.detail}" if reject else ""
            raise InputError(f"{path} gives no ticks: {unmet} in it{cause}")
        tally.note(unmet)
    if not tally.ticks and (others := [own for own in _NO_TRADES if own in tally.samples]):
        cause = (
            f"{reject.origin}: {reject.detail}" if reject else f"It holds {tally.samples[others[0]][:200]}"
        )
        raise InputError(f"{path} gives no ticks (skipped: {tally.skipped_in_words()}). {cause}")
    if options.feed and reject and not tally.ticks:
        raise InputError(f"{path} gives no ticks. {reject.origin}: {reject.detail}")


def names_symbols(path: Path, options: ReadOptions) -> bool:
    """Whether the file holds its symbols. Stored keys rest on this, so what fits a table is judged as one."""
    try:
        return "symbol" in find_tick_columns(open_table(path, options), options, False).fields
    except InputError:
        return _open(path, options, False)[1]


def open_messages(path: Path, options: ReadOptions) -> MessageFile | None:
    text = TextFile(path, options) if container_of(path) == "text" else None
    return MessageFile(text, options) if text and holds_messages(text) else None


def _open(path: Path, options: ReadOptions, sizes: bool) -> tuple[Batches, bool]:
    """How to read the file, and whether it names its symbols."""
    check_feed(options.feed)
    messages = open_messages(path, options)
    if messages and messages.suits_decoder():
        return partial(messages.batches, sizes), messages.names_symbols
    try:
        table = open_table(path, options)
        columns = find_tick_columns(table, options, sizes)
    except InputError as error:
        raise InputError(f"{error}{messages.advice() if messages else ''}") from None
    return (lambda tally: RowReader(table, columns, options, tally).batches()), "symbol" in columns.fields


def _refuse_wrong_encoding(batch: TickBatch) -> None:
    """One garbled symbol is a damaged line. Several are a code page, which would cost whole symbols."""
    garbled = [reject for reject in batch.rejects if UNDECODED in reject.detail]
    if len(garbled) > max(2, len(batch) / 1000):
        raise InputError(f"{garbled[0].origin}: {garbled[0].detail}")


def _only(batch: TickBatch, chosen: str, name: str) -> TickBatch:
    code = batch.names.index(chosen) if chosen in batch.names else -1
    rejects = [replace(r, symbol=r.symbol and name) for r in batch.rejects if r.symbol in (None, chosen)]
    part = batch.select(batch.symbol == code, rejects)
    return replace(part, names=[name], symbol=np.zeros(len(part), np.int32))
