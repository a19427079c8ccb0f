"""Waits for a store that is down, or not there yet, and tells probes so meanwhile."""

import logging
import threading
from contextlib import ExitStack

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from rangerisk.errors import StoreError
from rangerisk_connectors.prometheus import labels
from rangerisk_connectors.service.runtime import Runtime
from rangerisk_connectors.settings import Settings
from rangerisk_connectors.store.database import StoreRefusal
from rangerisk_connectors.web.server import serving

log = logging.getLogger(__name__)

_FIRST_RETRY, _LONGEST_RETRY = 0.25, 5.0  # seconds


def runtime_when_ready(settings: Settings, stopping: threading.Event) -> Runtime | None:
    """None if told to stop first."""
    fault, retry = "", _FIRST_RETRY

    def answer(request: Request) -> Response:
        if request.url.path == "/healthz":
            return JSONResponse({"alive": True})
        if request.url.path == "/metrics":
            return PlainTextResponse(f"rangerisk_service_up{labels(service='store')} 0\n")
        return JSONResponse({"ready": False, "store": fault}, 503)

    with ExitStack() as exits:
        while True:
            try:
                return Runtime(settings)
            except StoreRefusal:
                raise
            except StoreError as error:
                before, fault = fault, str(error)
            if fault != before:
                log.error("%s; trying again", fault)
            if not before:
                exits.enter_context(serving(Starlette(routes=[Route("/{_:path}", answer)]), settings))
            if stopping.wait(retry):
                return None
            retry = min(2 * retry, _LONGEST_RETRY)
