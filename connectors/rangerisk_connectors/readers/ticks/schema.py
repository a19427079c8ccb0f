"""One JSON tick as an object, under the keys that the feed uses, and many such objects as columns."""

import json
from collections.abc import Callable
from typing import Any

import msgspec

from rangerisk.errors import InputError
from rangerisk_connectors.readers.options import ReadOptions

FAILURES = (ValueError, OverflowError, RecursionError, msgspec.MsgspecError)

_NUMBER = float | None
_TYPES: dict[str, Any] = {
    "symbol": str | int | None,
    "ts": str | int | float | None,
    "condition": str | int | list[str | int] | None,
    **dict.fromkeys(("price", "bid", "ask", "size"), _NUMBER),
}
# Spelled out, because Python reads a named attribute three times as fast as through `getattr`.
_COLUMNS: dict[str, Callable[[list[Any]], list[Any]]] = {
    "symbol": lambda ticks: [tick.symbol for tick in ticks],
    "ts": lambda ticks: [tick.ts for tick in ticks],
    "condition": lambda ticks: [tick.condition for tick in ticks],
    "price": lambda ticks: [tick.price for tick in ticks],
    "bid": lambda ticks: [tick.bid for tick in ticks],
    "ask": lambda ticks: [tick.ask for tick in ticks],
    "size": lambda ticks: [tick.size for tick in ticks],
}
_SPARE = "spare_"  # starts the attribute for a field's second key


class TickSchema:
    def __init__(self, options: ReadOptions) -> None:
        self._keys = _keys_by_attribute(options)
        self._types = {attribute: _TYPES[attribute.removeprefix(_SPARE)] for attribute in self._keys}
        fields = [(attribute, kind, None) for attribute, kind in self._types.items()]
        try:
            self.tick = msgspec.defstruct("Tick", fields, rename=self._keys, gc=False)
        except ValueError as error:
            raise InputError(f"the field mapping cannot be used for JSON: {error}") from None
        self.decoder = msgspec.json.Decoder(self.tick, strict=False)  # many feeds quote their numbers

    def salvage(self, line: bytes) -> Any:
        """A tick from an object that the decoder refused, so that the fault is laid at the right field."""
        item = json.loads(line.decode("utf-8-sig", "replace"))  # which, unlike msgspec, takes NaN
        if not isinstance(item, dict):
            raise ValueError("it is another kind of value")
        return self.tick(
            *(_converted(item.get(self._keys[name]), kind) for name, kind in self._types.items())
        )

    def column(self, ticks: list[Any], field: str) -> list[Any]:
        if field not in self._keys:
            return [None] * len(ticks)
        values, spare = _COLUMNS[field](ticks), _SPARE + field
        if spare in self._keys and None in values:
            return [
                getattr(t, spare) if value is None else value for value, t in zip(values, ticks, strict=True)
            ]
        return values


def _keys_by_attribute(options: ReadOptions) -> dict[str, str]:
    """Our own keys stay valid beside the feed's, because `produce` writes them."""
    mapping = options.mapping
    if "time" in mapping:
        mapping.setdefault("ts", mapping["time"])
    fields = [name for name in _TYPES if name != "condition" or options.exclude_conditions]
    keys = {name: mapping[name] for name in fields if name in mapping}
    for name in fields:
        for key in (name, "conditions") if name == "condition" else (name,):
            if key not in keys.values():
                keys.setdefault(_SPARE + name if name in keys else name, key)
    return keys


def _converted(value: Any, kind: Any) -> Any:
    try:
        return msgspec.convert(value, kind, strict=False)
    except FAILURES:
        return None if kind == _NUMBER else ""
