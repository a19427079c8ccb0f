"""Serves an app from a thread."""

import ipaddress
import logging
import socket
import threading
from collections.abc import Sequence

import uvicorn
from starlette.types import ASGIApp

from rangerisk.errors import InputError
from rangerisk_connectors.settings import Settings, secret
from rangerisk_connectors.web.access import Access

log = logging.getLogger(__name__)

LOOPBACK, DEFAULT_PORT = "127.0.0.1", 9470


class Server:
    """With no address it takes the default port, or any free one if another worker has that."""

    def __init__(
        self, app: ASGIApp, address: str | None, token: str | None = None, hosts: Sequence[str] = ()
    ) -> None:
        self._socket = _listen(address)
        config = uvicorn.Config(
            Access(app, token, hosts),
            ws="none",
            log_config=None,
            access_log=False,
            lifespan="off",
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(
            target=self._server.run, args=([self._socket],), name="http", daemon=True
        )
        host, port = self._socket.getsockname()[:2]
        self.url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        if not token and not ipaddress.ip_address(host).is_loopback:
            log.warning(
                "anyone who can reach %s can read the positions and their risk: set http_token", self.url
            )

    def __enter__(self) -> "Server":
        self._thread.start()
        log.info("dashboard and metrics at %s", self.url)
        return self

    def __exit__(self, *_: object) -> None:
        self._server.should_exit = True
        self._thread.join(3)
        self._socket.close()


def serving(app: ASGIApp, settings: Settings) -> Server:
    return Server(app, settings.http, secret(settings.http_token), settings.http_hosts)


def _listen(address: str | None) -> socket.socket:
    if address is None:
        try:
            return socket.create_server((LOOPBACK, DEFAULT_PORT))
        except OSError:
            return socket.create_server((LOOPBACK, 0))
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 2**16):
        raise InputError(f"--http takes HOST:PORT, such as {LOOPBACK}:{DEFAULT_PORT}, not {address!r}")
    host = host.strip("[]") or LOOPBACK
    try:
        return socket.create_server(
            (host, int(port)), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError(f"cannot listen on {address}: {str(error.strerror).split(' (while')[0]}") from None
