"""The short cut for the commonest feed: plain ticks with no id and no flags."""

from typing import Any

import msgspec

from rangerisk_connectors.readers.ticks.forms import PLAIN, Form
from rangerisk_connectors.readers.ticks.lines import FAILURES, Lines

_REST = 20  # polls that go the general way after one that did not fit


class _Bare(msgspec.Struct, gc=False):
    """Any other message fails to decode, so nothing has to be looked for afterwards."""

    symbol: str
    ts: str | int | float
    price: float
    size: float | None = None
    id: None = None
    cancel: None = None
    correction: None = None
    closing: None = None
    trusted: None = None
    type: None = None
    kind: None = None
    action: None = None
    event: None = None
    status: None = None


_decode = msgspec.json.Decoder(_Bare, strict=False).decode_lines


def is_bare(form: Form) -> bool:
    own = all(places == ((name,),) for name, places in form.fields) and form.title == PLAIN
    return own and not (form.when or form.only or form.price_scale or form.cancels)


class BareReader:
    def __init__(self, sizes: bool) -> None:
        self._sizes, self._resting = sizes, 0

    def columns(self, lines: Lines) -> dict[str, list[Any]] | None:
        if self._resting or not lines.joined:
            self._resting = max(self._resting - 1, 0)
            return None
        try:
            ticks = _decode(lines.joined)
        except FAILURES:
            self._resting = _REST
            return None
        if len(ticks) != lines.count:
            return None
        columns: dict[str, list[Any]] = {
            "symbol": [tick.symbol for tick in ticks],
            "ts": [tick.ts for tick in ticks],
            "price": [tick.price for tick in ticks],
        }
        if self._sizes and (sizes := [tick.size for tick in ticks]).count(None) < len(sizes):
            columns["size"] = sizes
        return columns
