"""One form of message as typed objects, and many such objects as columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress
from operator import attrgetter
from typing import Annotated, Any

import msgspec
import numpy as np

from rangerisk.arrays import Bools, Ints
from rangerisk_connectors.readers.ticks.bare import is_bare
from rangerisk_connectors.readers.ticks.forms import Form, Places
from rangerisk_connectors.readers.ticks.lines import FAILURES, LONGEST_LIST
from rangerisk_connectors.readers.ticks.marks import KIND_FIELDS
from rangerisk_connectors.readers.ticks.paths import (
    EACH,
    Route,
    as_text,
    child,
    elements,
    is_position,
    shared_scope,
)

_NUMBER = float | None
_TYPES: dict[str, Any] = {
    "symbol": str | int | None,
    "condition": str | int | list[str | int] | None,
    **dict.fromkeys(("ts", "date", "id", "venue"), str | int | float | None),
    **dict.fromkeys(("price", "bid", "ask", "size"), _NUMBER),
}
_UNMATCHED = re.compile(r'["\\\x00-\x1f\ud800-\udfff]')
_RARE = ("id", "cancel", "correction", "closing", "trusted", *KIND_FIELDS)
# Spelled out, because Python reads a named attribute twice as fast as through `attrgetter`.
_READERS: dict[str, Callable[[list[Any]], list[Any]]] = {
    "symbol": lambda ticks: [tick.symbol for tick in ticks],
    "ts": lambda ticks: [tick.ts for tick in ticks],
    "price": lambda ticks: [tick.price for tick in ticks],
    "size": lambda ticks: [tick.size for tick in ticks],
    "bid": lambda ticks: [tick.bid for tick in ticks],
    "ask": lambda ticks: [tick.ask for tick in ticks],
    "id": lambda ticks: [tick.id for tick in ticks],
    "venue": lambda ticks: [tick.venue for tick in ticks],
    "mark": lambda ticks: [tick.mark for tick in ticks],
    "when": lambda ticks: [tick.when for tick in ticks],
}


@dataclass
class _Node:
    """A place in the message that some route passes or ends at."""

    attribute: str = ""
    children: dict[str, "_Node"] = field(default_factory=dict)
    kinds: set[Any] = field(default_factory=set)  # the types that are wanted here
    struct: Any = None
    blank: Any = None  # stands where the message has nothing

    @property
    def kind(self) -> Any:
        return next(iter(self.kinds)) if len(self.kinds) == 1 else Any

    def build(self) -> Any:
        if not self.children:
            return self.kind
        if EACH in self.children:
            self.blank = ()
            return Annotated[list[self.children[EACH].build()], msgspec.Meta(max_length=LONGEST_LIST)]  # type: ignore[misc]
        positional = all(map(is_position, self.children))
        if positional:
            places = map(str, range(max(map(int, self.children)) + 1))
            self.children = {n: self.children.get(n) or _Node(f"at{n}", kinds={Any}) for n in places}
        fields = [(own.attribute, own.build(), own.blank) for own in self.children.values()]
        keys = None if positional else {own.attribute: step for step, own in self.children.items()}
        # Keys that msgspec cannot match are left to `coerce`.
        keys = keys and {name: f"~{name}" if _UNMATCHED.search(key) else key for name, key in keys.items()}
        self.struct = msgspec.defstruct(
            "Part", fields, rename=keys, array_like=positional, frozen=True, gc=False
        )
        self.blank = self.struct()
        return self.struct

    def coerce(self, value: Any) -> Any:
        if value is None:
            return self.blank
        if not self.children:
            return _converted(value, self.kind)
        if EACH in self.children:
            return list(map(self.children[EACH].coerce, elements(value)))
        return self.struct(*(own.coerce(child(value, step)) for step, own in self.children.items()))


@dataclass
class Rows:
    """A row for each tick. A column that would be empty throughout is left out."""

    columns: dict[str, list[Any]]
    message: Ints  # which message each row is from

    def select(self, kept: Bools) -> "Rows":
        marks = kept.tolist()
        return Rows(
            {name: list(compress(own, marks)) for name, own in self.columns.items()}, self.message[kept]
        )


class Schema:
    def __init__(self, form: Form) -> None:
        self.form, self._fields, self._root = form, dict(form.fields), _Node()
        wanted = [(name, route) for name, places in form.fields for route in places]
        wanted += [("when", route) for route, _ in form.when]
        wanted += [("mark", route) for places in form.marks for route in places]
        wanted += [("only", route) for _, places, _ in form.only for route in places]
        self._scope = shared_scope(route for _, route in wanted) or ()
        # A positional message has no keys, and what lies in the ticks' list has no other place.
        if any(route[0] == EACH or (is_position(route[0]) and route[1:]) for _, route in wanted):
            wanted = [(name, route) for name, route in wanted if route[0] == EACH or is_position(route[0])]
        for name, route in sorted(wanted, key=lambda item: EACH not in item[1]):
            self._add(name, route)
        root = self._root.build()
        self.blank, self.bare = self._root.blank, is_bare(form)
        self.positional = all(step == EACH or is_position(step) for step in self._root.children)
        self.decoder = msgspec.json.Decoder(root if self.positional else root | list[root], strict=False)  # type: ignore[valid-type]
        tops = {
            step for step, own in self._root.children.items() if own.attribute == step and not own.children
        }
        self._flat = all(name in tops and self._fields.get(name) == ((name,),) for name in _RARE)

    def coerce(self, message: Any) -> Any:
        """The object for a parsed message of any shape, so that a fault is laid at the right field."""
        return self._root.coerce(message)

    def spread(self, messages: list[Any]) -> "Spread":
        return Spread(self._root, self._scope, messages)

    def rows(self, spread: "Spread") -> Rows:
        columns: dict[str, list[Any]] = {}
        unwanted = _RARE if self._flat and not self._scope and not _any_rare(spread.messages) else ()
        for name, places in self.form.fields:
            if name in unwanted or (name in ("bid", "ask") and all(columns.get("price", [None]))):
                continue
            if (values := spread.column(places, _TYPES.get(name, Any))) is not None:
                columns[name] = values
        return Rows(columns, spread.message)

    def _add(self, name: str, route: Route) -> None:
        node = self._root
        for depth, step in enumerate(route, 1):
            if step not in node.children:
                if EACH in node.children:
                    return
                free = depth == len(route) and all(own.attribute != name for own in node.children.values())
                node.children[step] = _Node(name if free else f"part{len(node.children)}")
            node = node.children[step]
        node.kinds.add(_TYPES.get(name, Any))


class Spread:
    """Messages with their lists opened. A value outside the innermost list holds for every tick in it."""

    def __init__(self, root: _Node, scope: Route, messages: list[Any]) -> None:
        self.messages, self._root = messages, root
        self._values: dict[Route, list[Any]] = {(): messages}
        self._parents: list[Ints] = []  # for each level of lists, the outer element that each inner one is in
        node = root
        for depth, step in enumerate(scope):
            values, node = self._values[scope[:depth]], node.children[step]
            if step == EACH:
                lengths = np.fromiter(map(len, values), np.intp, len(values))
                self._parents.append(np.repeat(np.arange(len(values)), lengths))
            self._values[scope[: depth + 1]] = (
                list(chain.from_iterable(values)) if step == EACH else _read(node.attribute, values)
            )
        self.message: Ints = self._outer(0) if self._parents else np.arange(len(messages))

    def column(self, places: Places, kind: Any = Any) -> list[Any] | None:
        """None if it is empty throughout."""
        found: list[Any] | None = None
        for route in places:
            if found is not None and (all(found) or None not in found):
                break
            values = self._at(route, kind)
            if values and (values[0] is not None or values.count(None) < len(values)):
                found = values if found is None else list(map(_either, found, values))
        return found

    def texts(self, places: Places) -> Sequence[Any]:
        return self.column(places) or [None] * len(self.message)

    def _at(self, route: Route, kind: Any) -> list[Any] | None:
        node: _Node | None = self._root
        for depth, step in enumerate(route, 1):
            if node is None or (node := node.children.get(step)) is None:
                return None
            if route[:depth] not in self._values:
                self._values[route[:depth]] = _read(node.attribute, self._values[route[: depth - 1]])
        if node is None or node.children:
            return None
        values = self._values[route]
        if kind is not Any and node.kind is Any:
            values = [_converted(value, kind) for value in values]
        if (level := route.count(EACH)) < len(self._parents):
            return list(map(values.__getitem__, self._outer(level).tolist()))
        return values

    def _outer(self, level: int) -> Ints:
        index = self._parents[-1]
        for parents in reversed(self._parents[level:-1]):
            index = parents[index]
        return index


def among(values: Sequence[Any], wanted: frozenset[str], in_lists: bool = False) -> Bools | None:
    """Which values are wanted, or with `in_lists` hold one that is. None if all are."""
    if values and values.count(values[0]) == len(values) and as_text(values[0]) in wanted:
        return None
    found = (
        not wanted.isdisjoint(map(as_text, value))
        if in_lists and type(value) is list
        else as_text(value) in wanted
        for value in values
    )
    return np.fromiter(found, np.bool_, len(values))


def _any_rare(ticks: list[Any]) -> bool:
    """One pass instead of ten, so that a feed with none of these hardly pays for them."""
    for tick in ticks:
        if not (tick.id is tick.cancel is tick.correction is tick.closing is tick.trusted is None):
            return True
        if not (tick.type is tick.kind is tick.action is tick.event is tick.status is None):
            return True
    return False


def _read(attribute: str, objects: list[Any]) -> list[Any]:
    return (
        _READERS[attribute](objects) if attribute in _READERS else list(map(attrgetter(attribute), objects))
    )


def _either(first: Any, second: Any) -> Any:
    return second if first is None else first


def _converted(value: Any, kind: Any) -> Any:
    try:
        return value if kind is Any else msgspec.convert(value, kind, strict=False)
    except FAILURES:
        return None if kind == _NUMBER else ""
