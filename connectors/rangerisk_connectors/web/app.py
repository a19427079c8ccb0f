"""The routes. All are read-only."""

import time
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from rangerisk.errors import InputError, StoreError
from rangerisk.policy import Policy
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.web.api import api_routes
from rangerisk_connectors.web.book_routes import BookRoutes
from rangerisk_connectors.web.headers import SafeHeaders
from rangerisk_connectors.web.mirror import Mirror
from rangerisk_connectors.web.replies import NotFound
from rangerisk_connectors.web.views import Views

_PAGES = Path(__file__).with_name("dashboard")
_STATUS_CODES = {InputError: 400, NotFound: 404, StoreError: 503}


class Checks(NamedTuple):
    """A process's health. Each service maps to what is wrong with it, or to None."""

    alive: bool
    needs: Mapping[str, str | None]  # the process is not ready without these
    outputs: Mapping[str, str | None]  # these catch up by themselves


def create_app(
    database: Database,
    policy: Policy,
    render_metrics: Callable[[], bytes],
    check: Callable[[], Checks],
    mirror: Mirror | None = None,
    clock: Callable[[], int] = time.time_ns,
) -> Starlette:
    mirror = mirror or Mirror(database)

    def metrics(_: Request) -> Response:
        return Response(render_metrics(), media_type="text/plain; version=0.0.4; charset=utf-8")

    def healthz(_: Request) -> Response:
        alive = check().alive
        return JSONResponse({"alive": alive}, 200 if alive else 503)

    def readyz(_: Request) -> Response:
        checks = check()
        ready = checks.alive and not any(checks.needs.values())
        states = {name: fault or "ok" for name, fault in {**checks.needs, **checks.outputs}.items()}
        return JSONResponse({"ready": ready, **states}, 200 if ready else 503)

    return Starlette(
        routes=[
            *(Route(f"/{route.__name__}", route) for route in (metrics, healthz, readyz)),
            Mount("/api/v1", routes=[*api_routes(mirror, clock), *BookRoutes(database, policy).routes()]),
            Mount("/view", routes=Views(mirror, policy, clock).routes()),
            Mount("/static", StaticFiles(directory=_PAGES)),
            Route("/plotly.min.js", _plotly),
            Route("/", lambda _: FileResponse(_PAGES / "index.html")),
        ],
        middleware=[Middleware(SafeHeaders), Middleware(GZipMiddleware, compresslevel=1)],
        exception_handlers=dict.fromkeys((*_STATUS_CODES, HTTPException), _refuse),
    )


def _plotly(_: Request) -> Response:
    package = find_spec("plotly")  # importing it would take a second
    if package is None or package.origin is None:
        raise NotFound("the plotly package is not installed")
    return FileResponse(Path(package.origin).with_name("package_data") / "plotly.min.js")


def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    code = next(code for kind, code in _STATUS_CODES.items() if isinstance(error, kind))
    return JSONResponse({"error": str(error)}, code)
