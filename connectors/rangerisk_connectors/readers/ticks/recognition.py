"""Which form a message has. That depends on the message and the settings alone, never on its neighbours."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from rangerisk.errors import InputError
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.control import CONTROL, control_kind, could_hold_a_price
from rangerisk_connectors.readers.ticks.forms import PLAIN, Form, Places
from rangerisk_connectors.readers.ticks.hints import likely_fields
from rangerisk_connectors.readers.ticks.layouts import Kind, MessageLayout, is_of_feed, message_layouts
from rangerisk_connectors.readers.ticks.marks import KIND_FIELDS, MARK_FIELDS
from rangerisk_connectors.readers.ticks.names import keys_by_field
from rangerisk_connectors.readers.ticks.paths import (
    EACH,
    Route,
    as_text,
    first_at,
    route_of,
    routes_of,
    scope_of,
    shared_scope,
)
from rangerisk_connectors.readers.values.date_layouts import looks_like_date
from rangerisk_connectors.readers.vocabulary import meaning

NOT_A_TRADE = "not_a_trade"
AS_IT_IS = "plain"  # the key that exempts a tick from `[fields]`, `[only]` and `price_scale`

_PLAIN_KEYS = ("symbol", "ts", "price", "bid", "ask", "size", "id", *MARK_FIELDS)
_FIELDS = (*_PLAIN_KEYS, "date", "venue")
_PRICES = ("price", "bid", "ask")
_UNDOING = ("cancel", "correction", *KIND_FIELDS)  # these may stand outside the object that holds the price
_DEEPEST_WRAPPING = 3
Mapped = Mapping[str, Places]


@dataclass(frozen=True)
class Verdict:
    forms: tuple[Form, ...] = ()
    skipped: str | None = None  # the reason. With neither this nor a form, the message is not understood
    fault: str | None = None
    layout: str | None = None  # whose other kind of message it is


_EMPTY = Verdict(skipped=CONTROL)


class Recogniser:
    def __init__(self, options: ReadOptions, sizes: bool) -> None:
        self._options, mapping = options, options.mapping
        if "time" in mapping:
            mapping.setdefault("ts", mapping["time"])
        own = (name for name in mapping if name in _FIELDS and name not in KIND_FIELDS)  # a position's kind
        self._mapped = {name: routes_of(mapping[name]) for name in own}
        self._only = tuple((path, routes_of(path), frozenset(own)) for path, own in options.only.items())
        if shared_scope(map(route_of, [*mapping.values(), *options.only])) is None:
            raise InputError(
                "the paths in [fields] and [only] enter lists side by side, and only one list can hold the "
                "ticks. In the others, give a position, as in bids.0.price"
            )
        conditions = options.exclude_conditions or options.closing_conditions
        self._unused = ["condition"] * (not conditions) + ["size"] * (not sizes)
        self._layouts = [
            (layout, [[route_of(path) for path in mark.split("|")] for mark in layout.has])
            for layout in message_layouts().values()
            if options.feed != "plain"
        ]
        self._named = {own.title for name, own in message_layouts().items() if is_of_feed(name, options.feed)}

    def verdict(self, message: Any) -> Verdict:
        if type(message) in (dict, list) and not message:
            return _EMPTY
        if type(message) is dict and message.get(AS_IT_IS) is True:
            form = self._by_names(message, {})
            return Verdict((replace(form, when=(((AS_IT_IS,), frozenset(["true"])),)),) if form else ())
        verdict = self._unwrapped(message, self._mapped, 0)
        return replace(verdict, forms=tuple(self._with_settings(form, message) for form in verdict.forms))

    def is_unwanted(self, message: Any) -> bool:
        """Whether `[only]` leaves out a message that has no form."""
        return any(as_text(_found(message, places)) not in wanted for _, places, wanted in self._only)

    def _with_settings(self, form: Form, message: Any) -> Form:
        scale, routes = self._options.price_scale, [route for _, own in form.fields for route in own]
        if not (self._only or scale):
            return form
        # Settings whose price is not in the message were written for another feed.
        priced = [name for name in _PRICES if name in self._mapped]
        theirs = any(_found(message, own) is not None for name, own in form.mapped if name in priced)
        if (
            priced
            and not theirs
            and not form.cancels
            and not any(_found(message, p) for _, p, _ in self._only)
        ):
            unset = tuple((own[-1], frozenset([""])) for name, own in form.mapped if name in priced)
            return replace(form, when=form.when + unset)
        only = tuple(
            (path, tuple(route for route in places if shared_scope([*routes, route]) is not None), wanted)
            for path, places, wanted in self._only
        )
        fields = dict(form.fields) | {name: own for name, own in form.mapped if name in priced and theirs}
        return replace(
            form,
            fields=tuple(fields.items()),
            when=(*form.when, ((AS_IT_IS,), frozenset(["", "false"]))),
            only=() if form.cancels else only,
            price_scale=scale,
        )

    def _unwrapped(self, message: Any, mapped: Mapped, depth: int) -> Verdict:
        if type(message) not in (dict, list):
            return Verdict()
        layout = self._layout_of(message) if depth < _DEEPEST_WRAPPING else None
        priced = any(_found(message, mapped[name]) is not None for name in _PRICES if name in mapped)
        if (
            layout
            and layout.title not in self._named
            and not (priced or any(own.inside for own in layout.kinds))
        ):
            return Verdict(
                fault=f"the message is {layout.title}'s, but the feed is set to {self._options.feed}"
            )
        if layout and (kinds := [kind for kind in layout.kinds if _is_of_kind(message, kind)]):
            if kinds[0].inside:
                verdict = self._inside(layout, kinds, message, mapped, depth)
                if verdict.forms or not priced:
                    return verdict
            elif all(forms := [self._known(layout, kind, message, mapped) for kind in kinds]):
                return Verdict(tuple(filter(None, forms)))
        elif layout and not priced:
            return Verdict(skipped=control_kind(message) or NOT_A_TRADE, layout=layout.title)
        form = self._by_names(message, mapped)
        has = {name for name, own in form.fields if _found(message, own) is not None} if form else set()
        if not (has & {*_PRICES, "cancel"} and "ts" in has):
            control = control_kind(message)
            if control == CONTROL and {"ts", "price"} <= likely_fields(message).keys():
                # Some feeds call all messages subscriptions. If a price is mapped, this is another channel.
                return Verdict(skipped=NOT_A_TRADE if mapped.keys() & _PRICES else None)
            if control:
                return Verdict(skipped=control)
            if (
                type(message) is dict
                and not has - {"ts", "id", *KIND_FIELDS}
                and not could_hold_a_price(message)
            ):
                return Verdict(skipped=CONTROL)
        return Verdict((form,) if form and has & {*_PRICES, "cancel", "symbol"} else ())

    def _layout_of(self, message: Any) -> MessageLayout | None:
        for layout, marks in self._layouts:
            if all(_found(message, tuple(either)) is not None for either in marks):
                return layout
        return None

    def _inside(
        self, layout: MessageLayout, kinds: list[Kind], message: Any, mapped: Mapped, depth: int
    ) -> Verdict:
        # The user's paths may start at the wrapper or inside it.
        keys = {kind.inside for kind in layout.kinds}
        inner = {
            name: tuple(route[1:] if route[0] in keys and route[1:] else route for route in places)
            for name, places in mapped.items()
        }
        forms = []
        for kind in kinds:
            if not kind.inside or message.get(kind.inside) is None:
                continue
            verdict = self._unwrapped(message[kind.inside], inner, depth + 1)
            if kind.cancels and type(message[kind.inside]) is dict:
                verdict = Verdict(tuple(filter(None, [self._by_names(message[kind.inside], inner)])))
            elif not verdict.forms:
                return verdict
            for form in (own.inside(kind.inside) for own in verdict.forms):
                fields = dict(form.fields)
                for name, path in layout.fields.items() if kind.cancels else ():
                    fields[name] = (*fields.get(name, ()), route_of(path))
                title = form.title if form.known else layout.title
                form = _marked(replace(form, title=title, known=True, when=form.when + _when(kind)), layout)
                forms.append(
                    replace(form, fields=tuple(fields.items()), cancels=form.cancels or kind.cancels)
                )
        return Verdict(tuple(forms))

    def _known(self, layout: MessageLayout, kind: Kind, message: Any, mapped: Mapped) -> Form | None:
        """None if the user's paths lead to another list than the layout's."""
        own = {name: places for name, places in mapped.items() if _found(message, places) is not None}
        fields = {name: (route_of(path),) for name, path in (layout.fields | kind.fields).items()} | own
        if "price" not in own and {"bid", "ask"} <= own.keys():
            fields.pop("price", None)
        if shared_scope(route for places in fields.values() for route in places) is None:
            return None
        form = Form(layout.title, self._used(fields), _when(kind), mapped=tuple(own.items()), known=True)
        marks = ((route_of(kind.nonzero),),) if kind.nonzero and EACH in kind.nonzero else ()
        return _marked(replace(form, cancels=kind.cancels, marks=marks), layout)

    def _by_names(self, message: Any, mapped: Mapped) -> Form | None:
        """The user's paths, and for the other fields the keys beside the price that bear their names."""
        mapped = {name: tuple(r for r in own if _is_open(message, r)) for name, own in mapped.items()}
        mapped = {name: own for name, own in mapped.items() if own}
        met = {name: own for name, own in mapped.items() if _found(message, own) is not None}
        anchor = next((met[name] for name in (*_PRICES, "cancel", "ts") if name in met), ((),))
        holder = next((route for route in anchor if first_at(message, route) is not None), ())[:-1]
        if type(message) is not dict and not met:
            return None
        taken = {route for places in mapped.values() for route in places}
        if holder and not mapped.keys() & _PRICES:  # the time may lie in a header, apart from the price
            outwards = (holder[:depth] for depth in range(len(holder), len(scope_of(holder)) - 1, -1))
            holder = next(
                (at for at in outwards if _named(first_at(message, at), at, taken, _PRICES)), holder
            )
        beside, trade = first_at(message, holder), scope_of(holder)
        named = _named(message, (), taken, ("symbol", "ts", "date"))
        named |= _named(first_at(message, trade), trade, taken, ("symbol", "ts", "date", *MARK_FIELDS))
        named |= {
            name: route
            for name, route in _named(beside, holder, taken, _FIELDS).items()
            if name != "symbol" or name not in named or _doubt_of(route) <= _doubt_of(named[name])
        }
        if "price" not in mapped and {"bid", "ask"} <= met.keys():
            named["price"] = (*holder, "price")
        fields = {}
        for name in _FIELDS:
            spare = (*holder, name) if name in _PLAIN_KEYS and type(beside) is dict else None
            # Where the user's paths fit the feed, a missing value is not looked for under other names.
            route = spare if met and name in mapped else named.get(name, spare)
            routes = [route, spare, spare and (*holder, "conditions")] if name == "condition" else [route]
            if name in _UNDOING and name not in mapped and type(first_at(message, trade)) is dict:
                routes.append((*trade, name))
            places = (
                *mapped.get(name, ()),
                *dict.fromkeys(own for own in routes if own and own not in taken),
            )
            if places:
                fields[name] = places
        date, time = (as_text(_found(message, fields.get(name, ())))[:50] for name in ("date", "ts"))
        if not (time and looks_like_date(f"{date} {time}") and date):
            fields.pop("date", None)
        needs = tuple(name for name in ("symbol",) if _found(message, fields.get(name, ())) is not None)
        plain = all(fields.get(name, ((name,),))[-1] == (name,) for name in ("symbol", "ts", "price"))
        title = "the [fields] setting" if met else PLAIN if plain else "fields found by their names"
        form = Form(title, self._used(fields), needs=(*needs, "ts", "price"), mapped=tuple(mapped.items()))
        # A `name` or an `isin` beside the plain keys must not rename a symbol that the key has always given.
        weak = "symbol" not in mapped and "symbol" in named and meaning(named["symbol"][-1]) != ("symbol", 0)
        return replace(form, key_first=weak and not holder and ("ts" in met or named.get("ts") == ("ts",)))

    def _used(self, fields: Mapped) -> tuple[tuple[str, Places], ...]:
        return tuple(item for item in fields.items() if item[0] not in self._unused)


def _marked(form: Form, layout: MessageLayout) -> Form:
    """With those of the layout's marks that its other checks do not imply."""
    checked = [route for route, values in form.when if "" not in values]
    checked += [places[0] for name, places in form.fields if name in (*form.needs, "bid")]
    marks = [tuple(map(route_of, mark.split("|"))) for mark in layout.has]
    implied = {route[:depth] for route in checked for depth in range(1, len(route) + 1)}
    return replace(form, marks=(*form.marks, *(own[:1] for own in marks if implied.isdisjoint(own))))


def _named(holder: Any, at: Route, taken: set[Route], wanted: tuple[str, ...]) -> dict[str, Route]:
    if type(holder) is not dict or len(holder) > 500:
        return {}
    keys = dict(keys_by_field(tuple(key for key in holder if (*at, key) not in taken)))
    if "time" in keys and keys.get("ts") != "ts":
        keys["ts"] = keys["time"]
    elif "ts" not in keys and "date" in keys:
        keys["ts"] = keys.pop("date")
    if {"high", "low"} <= keys.keys() and keys.get("price") != "price":  # a bar, or a day's summary
        keys.pop("price", None)
    scalars = {name: key for name, key in keys.items() if type(holder[key]) is not dict}
    return {name: (*at, key) for name, key in scalars.items() if name in wanted}


def _doubt_of(route: Route) -> int:
    return (meaning(route[-1]) or ("", 0))[1]


def _is_open(message: Any, route: Route) -> bool:
    """Whether the message has the list that the route enters, and no plain value in its way."""
    scope = scope_of(route)
    if route[1:] and type(first_at(message, route[:1])) in (str, int, float):
        return False
    return not scope or type(first_at(message, scope[:-1])) in ((list, dict) if scope[1:] else (list,))


def _found(message: Any, places: Places) -> Any:
    for route in places:
        if (value := first_at(message, route)) is not None:
            return value
    return None


def _when(kind: Kind) -> tuple[tuple[Route, frozenset[str]], ...]:
    return tuple((route_of(path), frozenset(values)) for path, values in kind.when.items())


def _is_of_kind(message: Any, kind: Kind) -> bool:
    if kind.nonzero and not first_at(message, route_of(kind.nonzero)):
        return False
    return all(as_text(first_at(message, route_of(path))) in values for path, values in kind.when.items())
