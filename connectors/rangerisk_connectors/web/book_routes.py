"""/api/v1: the desk's questions about one book. They are worked out on request, and write nothing."""

import threading
import time
from collections.abc import Callable
from datetime import date
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from rangerisk.books.records import CONFIDENCE
from rangerisk.books.what_if import parse_additions
from rangerisk.errors import InputError
from rangerisk.policy import Policy
from rangerisk_connectors.books.inputs import book_names
from rangerisk_connectors.books.rows import book_versions, closing_pnls
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.web.replies import NotFound, name_in

if TYPE_CHECKING:
    from rangerisk_connectors.books.questions import LoadedBook

Value = TypeVar("Value")
_BOOKS_KEPT = 4
_TRUSTED_FOR = 1.0  # seconds, before a loaded book is checked against the store again
_HISTORY_DAYS = 250


class BookRoutes:
    """One question is worked out at a time, so that they take at most one thread from a worker."""

    def __init__(self, database: Database, policy: Policy) -> None:
        self._database, self._policy = database, policy
        self._loaded: dict[str, tuple[LoadedBook, float]] = {}
        self._lock = threading.Lock()

    def routes(self) -> list[Route]:
        questions = {
            "what-if": (self._what_if, "add", "confidence", "horizon"),
            "stress": (self._stress, "start", "end", "shock", "scenario"),
            "explain": (lambda name, _: self._book(name).explain(),),
            "pnl-history": (self._history,),
        }
        return [
            Route(f"/{path}{suffix}", self._endpoint(*question))
            for path, question in questions.items()
            for suffix in ("", "/{name:path}")
        ]

    def _endpoint(self, answer: Any, *allowed: Any) -> Callable[[Request], Response]:
        def endpoint(request: Request) -> Response:
            if unknown := request.query_params.keys() - {"name", *allowed}:
                raise InputError(
                    f"there is no filter {min(unknown)!r} here; there are: {', '.join(('name', *allowed))}"
                )
            with self._database.reading() as connection:
                known = book_names(book_versions(connection), self._policy)
            if (name := name_in(request) or "") not in known:
                raise NotFound(f"there is no book {name!r}")
            with self._lock:
                return Response(msgspec.json.encode(answer(name, request)), media_type="application/json")

        return endpoint

    def _what_if(self, name: str, request: Request) -> Any:
        added = parse_additions(request.query_params.getlist("add"))
        confidence, horizon = _parsed(request, "confidence", float), _parsed(request, "horizon", int)
        measure = CONFIDENCE if confidence is None else confidence, 1 if horizon is None else horizon
        return self._book(name).what_if(added, *measure).published_form()

    def _stress(self, name: str, request: Request) -> Any:
        from rangerisk.books.stress import asked_scenario
        from rangerisk_connectors.books.stressing import Stresser, named_scenarios

        query = request.query_params
        scenarios = named_scenarios(self._policy, query.getlist("scenario")) if "scenario" in query else {}
        start, end = (_parsed(request, own, date.fromisoformat) for own in ("start", "end"))
        scenarios |= asked_scenario(start, end, query.getlist("shock"))
        stresser, record = Stresser(self._database), self._book(name).record
        return stresser.run(record, scenarios) if scenarios else stresser.usual(record, self._policy)[0]

    def _history(self, name: str, _: Request) -> Any:
        with self._database.reading() as connection:
            return closing_pnls(connection, name, _HISTORY_DAYS)

    def _book(self, name: str) -> "LoadedBook":
        from rangerisk_connectors.books.questions import LoadedBook  # it loads the models

        book, checked_at = self._loaded.pop(name, (None, 0.0))
        if book is None or time.monotonic() > checked_at + _TRUSTED_FOR:
            checked_at = time.monotonic()
            if book is None or not book.is_current():
                book = LoadedBook(self._database, self._policy, name)
        self._loaded[name] = book, checked_at
        if len(self._loaded) > _BOOKS_KEPT:
            del self._loaded[next(iter(self._loaded))]
        return book


def _parsed(request: Request, name: str, parse: Callable[[str], Value]) -> Value | None:
    text = request.query_params.get(name)
    try:
        return None if text is None else parse(text)
    except ValueError:
        raise InputError(f"{text!r} cannot be the {name}") from None
