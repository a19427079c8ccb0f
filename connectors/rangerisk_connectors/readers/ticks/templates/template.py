"""A message as a template: its fixed text, and the values between that may change."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from rangerisk.market.ticks import CANCEL
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.extraction import messages_in
from rangerisk_connectors.readers.ticks.forms import Form
from rangerisk_connectors.readers.ticks.lines import FAILURES
from rangerisk_connectors.readers.ticks.marks import MARK_FIELDS
from rangerisk_connectors.readers.ticks.messages import TickDecoder
from rangerisk_connectors.readers.ticks.paths import EACH, Route, shared_scope
from rangerisk_connectors.readers.ticks.recognition import AS_IT_IS
from rangerisk_connectors.readers.ticks.templates import scan

_TOKEN = re.compile(rb'"(?:[^"\\]|\\.)*"|[][{}]|[^][{},:\s]+')
_LONGEST = 20_000  # bytes of a line that is learned from
_TRIED = 8  # of a list's elements
_AS_NUMBER = {"price": scan.PRICE, "bid": scan.BID, "ask": scan.ASK, "size": scan.SIZE}
_READS = {
    int: _AS_NUMBER | {"ts": scan.EPOCH, "id": scan.ID, "venue": scan.VENUE},
    str: _AS_NUMBER
    | {"symbol": scan.SYMBOL, "ts": scan.TIME_TEXT, "id": scan.ID_TEXT, "venue": scan.VENUE_TEXT},
}
_PASSES = {int: scan.ANY_NUMBER, str: scan.ANY_TEXT, bool: scan.ANY_TRUTH, list: scan.ANY_LIST}
_KINDS = {b"{": dict, b"[": list, b'"': str, b"t": bool, b"f": bool, b"n": type(None)}


class Step(NamedTuple):
    text: bytes | None  # None reads the last value again, for a second field
    value: int


@dataclass(frozen=True)
class Template:
    """`trade` comes once or more between `before` and `after`, which are empty if it is the whole message."""

    before: tuple[Step, ...]
    trade: tuple[Step, ...]
    after: tuple[Step, ...]
    form: Form | None  # None where each trade is a message, and so has a form of its own
    price_scale: float | None
    flags: int


class _Span(NamedTuple):
    kind: Any  # the value's type, with int for any number
    start: int
    stop: int


class _Unfit(Exception):
    """The message needs the general decoder."""


def templates_of(line: bytes, options: ReadOptions, sizes: bool) -> Iterator[Template]:
    """The general decoder reads each of the line's first trades by itself, and its reading is kept."""
    try:
        if len(line) > _LONGEST:
            return
        wrapping: Route = () if (value := json.loads(line)) is messages_in(value)[0] else (EACH,)
        spans = _spans(line)
        if not (wrapping and ("1",) in spans):
            decoder = TickDecoder(options, sizes=sizes)
            batch = decoder.decode([line], str)
            if len(decoder.forms) != 1:
                return
            (form,) = decoder.forms
            scope = wrapping + (shared_scope(_routes(form)) or ())
        else:
            scope = wrapping
        if scope and (*_first(scope[:-1]), "1") in spans:
            for alone in _with_one_element(line, spans, _first(scope[:-1])):
                yield from templates_of(alone, options, sizes)
        elif len(batch) == 1 and not batch.rejects:
            flags = 0 if batch.flags is None else int(batch.flags[0])
            yield _template(line, spans, form, wrapping, scope, flags)
    except (*FAILURES, _Unfit):
        return


def _template(
    line: bytes, spans: dict[Route, _Span], form: Form, wrapping: Route, scope: Route, flags: int
) -> Template:
    lists = [_first(scope[:depth]) for depth, step in enumerate(scope) if step == EACH]
    single = all(at in spans and spans[at].kind is list and (*at, "1") not in spans for at in lists)
    if not single or form.key_first or flags & CANCEL:
        raise _Unfit
    values = _values(spans, form, wrapping)
    _, start, stop = spans[_first(scope)]
    before, trade, after = (
        _steps(line, values, *own) for own in ((0, start), (start, stop), (stop, len(line)))
    )
    if any(step.value & scan.FIELDS & ~scan.LATE_FIELDS for step in after):
        raise _Unfit
    return Template(before, trade, after, None if scope == wrapping else form, form.price_scale, flags)


def _values(spans: dict[Route, _Span], form: Form, wrapping: Route) -> list[tuple[int, int, int]]:
    """Where each value that may change starts and stops, and what to do with it."""

    def placed(route: Route) -> Route:
        return _first(wrapping + route)

    filled = {at for at, span in spans.items() if span.kind is not type(None)}
    found = {
        name: at
        for name, places in form.fields
        for at in [at for at in map(placed, places) if at in filled][:1]
    }
    deciding = [route for route, _ in form.when] + [route for _, own, _ in form.only for route in own]
    deciding += [route for name, own in form.fields if name in MARK_FIELDS for route in own]
    fixed = {at for at in map(placed, [*deciding, (AS_IT_IS,)]) if at in spans and spans[at].kind is not dict}
    found = {name: at for name, at in found.items() if name not in MARK_FIELDS}
    if "price" in found:
        found = {name: at for name, at in found.items() if name not in ("bid", "ask")}
    if not found.keys() >= {"symbol", "ts"} or not fixed.isdisjoint(found.values()):
        raise _Unfit
    values = []
    for name, at in found.items():
        if (read := _READS.get(spans[at].kind, {}).get(name)) is None:
            raise _Unfit
        values.append((spans[at], read))
    entered = {at[:depth] for at in map(placed, _routes(form)) for depth in range(len(at) + 1)}
    entered |= {at[:-1] for at, span in spans.items() if span.kind in (dict, list)}
    whole = fixed | set(found.values())  # with all that is inside them
    for at, span in sorted(spans.items(), key=lambda item: item[1].start):
        free = whole.isdisjoint(at[:depth] for depth in range(len(at) + 1))
        if free and span.kind in _PASSES and not (span.kind is list and at in entered):
            values.append((span, _PASSES[span.kind]))
            whole.add(at)
    return sorted((start + (kind is str), stop - (kind is str), read) for (kind, start, stop), read in values)


def _steps(line: bytes, values: list[tuple[int, int, int]], at: int, end: int) -> tuple[Step, ...]:
    steps = []
    for start, stop, value in [own for own in values if at <= own[0] < end]:
        steps.append(Step(line[at:start] if start >= at else None, value))
        at = stop
    return (*steps, Step(line[at:end], scan.NOTHING)) if at < end else tuple(steps)


def _routes(form: Form) -> list[Route]:
    groups = [own for _, own in form.fields] + [own for _, own, _ in form.only] + list(form.marks)
    return [route for own in groups for route in own] + [route for route, _ in form.when]


def _first(route: Route) -> Route:
    return tuple("0" if step == EACH else step for step in route)


def _with_one_element(line: bytes, spans: dict[Route, _Span], place: Route) -> list[bytes]:
    own = [span for at, span in spans.items() if at and at[:-1] == place]
    return [line[: own[0].start] + line[one.start : one.stop] + line[own[-1].stop :] for one in own[:_TRIED]]


def _spans(line: bytes) -> dict[Route, _Span]:
    """Every value of a line that is valid JSON, by its route."""
    spans: dict[Route, _Span] = {}
    tokens = _TOKEN.finditer(line)

    def read(at: Route, token: re.Match[bytes]) -> None:
        kind, start, place = _KINDS.get(token[0][:1], int), token.start(), 0
        while kind in (dict, list) and (token := next(tokens))[0] not in (b"}", b"]"):
            if kind is dict:
                read((*at, json.loads(token[0])), next(tokens))
            else:
                read((*at, str(place)), token)
            place += 1
        if at in spans:  # a key that comes twice
            raise _Unfit
        spans[at] = _Span(kind, start, token.end())

    read((), next(tokens))
    return spans
