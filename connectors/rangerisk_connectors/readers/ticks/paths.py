"""Paths into a message: `a.b` descends, `[]` is each element of a list, and `d.0` is a position."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

EACH = "[]"
Route = tuple[str, ...]  # a path's steps

_INDEX = re.compile(r"\[(\d+)\]")


@lru_cache(maxsize=1024)
def route_of(path: str) -> Route:
    steps = tuple(filter(None, _INDEX.sub(r".\1", path).replace(EACH, f".{EACH}.").split(".")))
    # A message that is a list of objects is taken apart before any path is followed.
    if len(steps) > 1 and steps[0] == EACH and steps[1] != EACH and not is_position(steps[1]):
        return steps[1:]
    return steps or (path,)


def routes_of(path: str) -> tuple[Route, ...]:
    """A key that is literally named so comes before the path."""
    return tuple(dict.fromkeys([(path,), route_of(path)]))


def spelled(route: Route) -> str:
    return ".".join(route).replace(f".{EACH}", EACH)


def is_position(step: str) -> bool:
    return step.isascii() and step.isdigit() and len(step) < 4


def child(value: Any, step: str) -> Any:
    if type(value) is dict:
        return value.get(step)
    if type(value) is list and is_position(step) and int(step) < len(value):
        return value[int(step)]
    return None


def first_at(value: Any, route: Route) -> Any:
    """The first value that the route leads to, or None."""
    for depth, step in enumerate(route):
        if step == EACH:
            found = (first_at(element, route[depth + 1 :]) for element in elements(value))
            return next((one for one in found if one is not None), None)
        if (value := child(value, step)) is None:
            return None
    return value


def elements(value: Any) -> list[Any]:
    """Some feeds send a lone trade without the list around it."""
    return value if type(value) is list else [value] if type(value) is dict else []


def scope_of(route: Route) -> Route:
    """The route as far as its last list."""
    return route[: len(route) - route[::-1].index(EACH)] if EACH in route else ()


def shared_scope(routes: Iterable[Route]) -> Route | None:
    """The innermost list, whose elements are the ticks. None if the routes enter lists side by side."""
    scopes = set(map(scope_of, routes))
    deepest = max(scopes, key=len, default=())
    return deepest if all(deepest[: len(scope)] == scope for scope in scopes) else None


def as_text(value: Any) -> str:
    """How a value is compared with those that `[only]` or a layout lists."""
    if type(value) is str:
        return value
    if type(value) is bool:
        return str(value).lower()
    if type(value) is float and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
