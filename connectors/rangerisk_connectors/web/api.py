"""/api/v1: the records that Redis holds, and the store's health."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Any

from msgspec import Raw
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from rangerisk.errors import InputError
from rangerisk.records import ALERT_KINDS
from rangerisk.times import SECOND
from rangerisk_connectors.books.standing import Standing, published_standings
from rangerisk_connectors.store.queries import feed_states, past_alerts
from rangerisk_connectors.store.status import store_status
from rangerisk_connectors.web.mirror import Mirror
from rangerisk_connectors.web.replies import NotFound, name_in, reply

_ALERTS, _MOST_ALERTS = 200, 10_000
_STATUS_LIFE = 5 * SECOND  # a worker's silence shows in the status without any write


def standings_in(mirror: Mirror) -> dict[str, Standing]:
    with mirror.database.reading() as connection:
        return {own.record.book: own for own in published_standings(connection, mirror.lives)}


def api_routes(mirror: Mirror, clock: Callable[[], int]) -> list[Route]:
    def feeds() -> dict[str, Any]:
        with mirror.database.reading() as connection:
            return {state.calendar: state for state in feed_states(connection)}

    def alerts(request: Request) -> Response:
        query = request.query_params
        kind, start, last = query.get("kind"), query.get("start"), query.get("last", str(_ALERTS))
        if kind not in (None, *ALERT_KINDS):
            raise InputError(f"kind is one of {', '.join(ALERT_KINDS)}")
        if not (last.isdecimal() and len(last) < 9 and 0 < int(last) <= _MOST_ALERTS):
            raise InputError(f"last is a whole number from 1 to {_MOST_ALERTS}")
        try:
            since = date.fromisoformat(start).isoformat() if start else ""
        except ValueError:
            raise InputError("start is a date such as 2024-05-31") from None
        names = query.getlist("name")
        if any("\0" in name for name in names):  # PostgreSQL cannot even be asked
            raise InputError("no name has a NUL in it")
        return reply(
            mirror, request, lambda: [*map(Raw, past_alerts(mirror.database, names, kind, since, int(last)))]
        )

    def status(request: Request) -> Response:
        now = clock()
        return reply(
            mirror,
            request,
            lambda: store_status(mirror.database, mirror.states.values(), now),
            now // _STATUS_LIFE,
        )

    collections: dict[str, Callable[[], Mapping[str, Any]]] = {
        "var": lambda: {s: a.record for s, a in mirror.states.items() if a.record and not a.retired},
        "live": lambda: mirror.lives,
        "books": lambda: {name: own.record for name, own in standings_in(mirror).items()},
        "pnl": lambda: {name: own.pnl for name, own in standings_in(mirror).items() if own.pnl},
        "sessions": feeds,
    }
    routes = [Route("/alerts", alerts), Route("/status", status)]
    for path, records in collections.items():
        endpoint = _all_or_one(mirror, records)
        routes += [Route(f"/{path}", endpoint), Route(f"/{path}/{{name:path}}", endpoint)]
    return routes


def _all_or_one(mirror: Mirror, records: Callable[[], Mapping[str, Any]]) -> Callable[[Request], Response]:
    def choose(name: str | None) -> Any:
        found = records()
        if name is None:
            return [found[key] for key in sorted(found)]
        if name not in found:
            raise NotFound(f"there is no such record for {name!r}")
        return found[name]

    return lambda request: reply(mirror, request, lambda: choose(name_in(request)))
