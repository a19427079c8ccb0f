"""A file of JSON messages, read by the decoder that reads a live feed."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice, starmap
from typing import Any

import msgspec
import numpy as np

from rangerisk.errors import InputError
from rangerisk.market.ticks import TickBatch
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.symbols import sole_symbol
from rangerisk_connectors.readers.tables.json_table import whole_document
from rangerisk_connectors.readers.tables.text import OVERLONG, TextFile
from rangerisk_connectors.readers.ticks.extraction import messages_in
from rangerisk_connectors.readers.ticks.lines import FAILURES, parse
from rangerisk_connectors.readers.ticks.messages import TickDecoder
from rangerisk_connectors.readers.ticks.mixtures import refuse_mixed_symbols, refuse_orders, words_beside
from rangerisk_connectors.readers.ticks.packed import Packed
from rangerisk_connectors.readers.ticks.tally import Tally

_BLOCK_BYTES = 2**20
_PROBE_LINES, _MOST_PROBED = 100, 5000
_LONGEST_PROBED = 100_000  # bytes
_ITEMS_A_BATCH = 10_000
# Ticks that are read before the kernel is loaded: by a replay, and by commands that need no other kernel.
_BEFORE_KERNEL, _BEFORE_FIRST_KERNEL = 15_000, 1_000_000
_UNREAD = ("bad_timestamp", "bad_price", "bad_symbol")
_SPACE = re.compile(r"\s*")


def holds_messages(text: TextFile) -> bool:
    lines = [line.strip() for line in text.start.split("\n", 20)[:20] if line.strip()]
    return sum(bool(re.match(r'\{\s*["}]|\[\s*([-\d"{\[\]]|$)|\{$', line)) for line in lines) > 0


class MessageFile:
    def __init__(self, text: TextFile, options: ReadOptions) -> None:
        self._text, self._options = text, replace(options, symbol=None)
        lines = [line.strip() for line in text.start.split("\n", 20)[:20] if line.strip()]
        # One array, or messages that are printed over several lines each.
        self._spread = lines[0].endswith(("{", "[", ",")) or (lines[0][:1] == "[" and len(lines) == 1)
        self._spread &= len(lines) <= 3 or not all(line.endswith("}") for line in lines[1:-1])
        self._items: list[bytes] | None = None
        self._probe = TickDecoder(self._options)
        self._sample, self.first_lines = self._take_sample()
        forms = self._probe.forms
        paths = (route for form in forms for _, places in form.fields for route in places)
        self.needs_decoder = any(form.known for form in forms) or any(route[1:] for route in paths)
        self.needs_decoder |= (
            bool(forms) and all(line.startswith(b"[") for line in self.first_lines) and not self._spread
        )
        self.needs_decoder |= any("the feed is set to" in reject.detail for reject in self._sample.rejects)
        self.names_symbols = any("symbol" in fields for fields in self._probe.tally.layouts.values())
        self._sole = partial(sole_symbol, text.path, options)
        if not any(form.known for form in forms):
            self._refuse_mixtures(options)

    def suits_decoder(self) -> bool:
        """Otherwise it is read as a table, which settles dates and decimal marks from the whole file."""
        tally = self._probe.tally
        if self.needs_decoder or (
            tally.skipped and not tally.rejected and self._text.start.strip().count("\n")
        ):
            return True
        unread = sum(reject.reason in _UNREAD for reject in self._sample.rejects)
        unmet = any(name not in own for own in tally.layouts.values() for name in self._options.columns)
        sound = unread == 0 or (bool(tally.skipped) and unread < len(self._sample))
        return len(self._sample) > 0 and sound and not (self._spread or unmet or self._has_utc_key())

    def advice(self) -> str:
        """To follow the refusal of a file whose messages are not understood."""
        unmet = self._probe.tally.unmet()
        causes = [reject.detail for reject in self._sample.rejects if "[fields]" in reject.detail][:1]
        return "".join(f". As messages: {cause}" for cause in filter(None, [unmet, *causes]))

    def batches(self, sizes: bool, tally: Tally) -> Iterator[TickBatch]:
        options = self._options
        if not (self.names_symbols or tally.is_unmet("fields", "symbol")) and self._probe.forms:
            options = replace(options, symbol=self._sole())
        decoder = TickDecoder(options, tally, sizes)
        pieces = ((lines, partial(self._place, numbers)) for lines, numbers in self._pieces(_BLOCK_BYTES))
        for lines, place in pieces:
            yield decoder.decode(list(lines), place)
            if tally.ticks > (_BEFORE_FIRST_KERNEL if sizes else _BEFORE_KERNEL):  # a replay reads no sizes
                from rangerisk_connectors.readers.ticks.templates.decoder import TemplateDecoder

                yield from starmap(TemplateDecoder(options, tally, decoder.read, sizes).decode, pieces)

    def _refuse_mixtures(self, options: ReadOptions) -> None:
        prices = (dict(form.fields).get("price", ()) for form in self._probe.forms)
        messages = []
        for line in self.first_lines:
            with suppress(*FAILURES):
                messages += messages_in(parse(line))[:_PROBE_LINES] if len(line) < _LONGEST_PROBED else []
        words, price = words_beside(messages, sorted(set(chain.from_iterable(prices))))
        if not (options.only or "condition" in options.mapping):
            refuse_orders(self._text.path, words)
        if not (self.names_symbols or options.symbol or options.only or "symbol" in options.mapping):
            refuse_mixed_symbols(self._text.path, words, price)

    def _take_sample(self) -> tuple[TickBatch, list[bytes]]:
        """The first lines that hold more than acks."""
        batch, sample = TickBatch.empty(), []
        pieces = (lines for lines, _ in self._pieces(_BLOCK_BYTES // 16))
        lines = islice(chain.from_iterable(pieces), _MOST_PROBED)
        while not (len(batch) or batch.rejects) and (more := list(islice(lines, _PROBE_LINES))):
            batch, sample = self._probe.decode(more, str), more
        return batch, sample

    def _has_utc_key(self) -> bool:
        stamps = [own.get("ts", "").lower() for own in self._probe.tally.layouts.values()]
        return any("utc" in key or "gmt" in key for key in stamps)

    def _pieces(self, size: int) -> Iterator[tuple[Sequence[Any], Sequence[int]]]:
        if self._spread:
            items = self._items = self._read_items() if self._items is None else self._items
            for start in range(0, len(items), _ITEMS_A_BATCH):
                piece = items[start : start + _ITEMS_A_BATCH]
                yield piece, range(start + 1, start + len(piece) + 1)
            return
        first, too_long = 1, self._text.longest_line + 1
        for block in self._text.blocks(size, cells=False):
            content = np.frombuffer(block, np.uint8)
            stops = np.flatnonzero(content == ord("\n"))
            starts = np.concatenate([[0], stops[:-1] + 1])
            numbers, first = range(first, first + len(stops)), first + len(stops)
            if content[starts].min() > ord(" ") and b"\x00" not in block:
                yield Packed(block, starts, stops), numbers
                continue
            lines = {n: own for n, own in zip(numbers, block.split(b"\n"), strict=False) if own.strip()}
            filled = [
                b"(an overlong line)".ljust(too_long) if own == OVERLONG else own for own in lines.values()
            ]
            yield filled, list(lines)

    def _read_items(self) -> list[bytes]:
        content = whole_document(self._text)
        try:
            items = [bytes(item) for item in msgspec.json.decode(content, type=list[msgspec.Raw])]
            if all(item[:1] in b"{[" for item in items):
                return [item.replace(b"\n", b" ") for item in items]
        except FAILURES:
            pass
        text, items, at = content.decode().strip(), [], 0
        while at < len(text):
            try:
                end = json.JSONDecoder().raw_decode(text, at)[1]
            except FAILURES as error:
                if not items:  # it is lines after all, the first of them broken
                    self._spread = False
                    return []
                raise InputError(f"{self._text.path} is not valid JSON: {error}") from None
            items.append(text[at:end].replace("\n", " ").encode())
            at = _SPACE.match(text, end).end()  # type: ignore[union-attr]
        return items

    def _place(self, numbers: Sequence[int], row: int) -> str:
        return f"{self._text.path}, {'item' if self._spread else 'line'} {numbers[row]}"
