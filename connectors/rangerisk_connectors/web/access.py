"""Who may read: a token, sent as a bearer or traded for a cookie, and the host names to answer to."""

import base64
import hashlib
import hmac
import ipaddress
import re
import time
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from urllib.parse import parse_qs

from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

_PROBES = ("/healthz", "/readyz")
_PAGES = ("/", "/login")
_LOGIN_LIFE = 30 * 86_400  # seconds
_LONGEST_FORM = 8192
_LOGIN = Path(__file__).with_name("login.html").read_text()
_STYLE = hashlib.sha256(_LOGIN.partition("<style>")[2].partition("</style>")[0].encode()).digest()
_REFUSAL = {
    "WWW-Authenticate": 'Bearer realm="rangerisk"',
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": f"default-src 'none'; style-src 'sha256-{base64.b64encode(_STYLE).decode()}'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
}


class Access:
    """With neither a token nor hosts, it lets everything through."""

    def __init__(self, app: ASGIApp, token: str | None, hosts: Sequence[str]) -> None:
        self._app, self._token = app, (token or "").encode()
        self._hosts = [_host_name(host) for host in hosts]
        # Browsers send a cookie to all of a host's ports, where another store may have another token.
        self._cookie = f"rangerisk_{self._sign('name')[:6]}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        own = None
        if scope["type"] == "http" and scope["path"] not in _PROBES:
            own = await self._answer(Request(scope, receive))
        await (own or self._app)(scope, receive, send)

    async def _answer(self, request: Request) -> Response | None:
        """None if the app may answer."""
        if self._hosts and not self._is_known(request.headers.get("host", "")):
            return JSONResponse({"error": "this host name is not in http_hosts"}, 400)
        if not self._token:
            return None
        path = request.scope["path"]
        if path in _PAGES and request.method == "POST":
            return await self._log_in(request)
        if self._has_bearer(request) or self._has_cookie(request):
            return RedirectResponse("./", 303) if path == "/login" else None
        if path in _PAGES:
            return _login_page("")
        return JSONResponse({"error": "send the http_token, as Authorization: Bearer"}, 401, _REFUSAL)

    def _is_known(self, host: str) -> bool:
        name = _host_name(host)
        try:
            ipaddress.ip_address(name)  # rebinding needs a name
        except ValueError:
            return any(fnmatchcase(name, pattern) for pattern in ("localhost", *self._hosts))
        return True

    def _has_bearer(self, request: Request) -> bool:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        return scheme.lower() == "bearer" and self._is_token(given)

    def _has_cookie(self, request: Request) -> bool:
        ends, _, signature = request.cookies.get(self._cookie, "").partition(".")
        if not re.fullmatch("[0-9]{1,12}", ends) or int(ends) < time.time():
            return False
        return hmac.compare_digest(signature.encode(), self._sign(ends).encode())

    def _is_token(self, given: str) -> bool:
        """Digests are compared, so that the time taken does not tell the token's length either."""
        digests = (hashlib.sha256(own).digest() for own in (given.strip().encode(), self._token))
        return hmac.compare_digest(next(digests), next(digests))

    def _sign(self, text: str) -> str:
        return hmac.new(self._token, text.encode(), "sha256").hexdigest()

    async def _log_in(self, request: Request) -> Response:
        form = parse_qs((await _short_body(request)).decode(errors="replace"))
        if not self._is_token(form.get("token", [""])[0]):
            return _login_page("That is not the token.")
        ends, response = str(int(time.time()) + _LOGIN_LIFE), RedirectResponse("./", 303)
        response.set_cookie(
            self._cookie,
            f"{ends}.{self._sign(ends)}",
            _LOGIN_LIFE,
            path=None,  # the browser then takes the page's folder, whatever a proxy has put before it
            secure=request.headers.get("x-forwarded-proto", "").startswith("https"),
            httponly=True,
            samesite="lax",
        )
        return response


def _host_name(host: str) -> str:
    return re.sub(r":[0-9]*$", "", host).strip("[]").rstrip(".").lower()


def _login_page(note: str) -> Response:
    return HTMLResponse(_LOGIN.replace("<!-- note -->", note), 401, _REFUSAL)


async def _short_body(request: Request) -> bytes:
    body = b""
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > _LONGEST_FORM:
                return b""
    except ClientDisconnect:
        return b""
    return body
