"""Tokens for OAUTHBEARER: from a file that something else renews, or by OAuth's client credentials grant."""

import base64
import json
import logging
import re
import ssl
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode, urlsplit
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

from kafka.errors import KafkaError
from kafka.net.sasl.oauth import AbstractTokenProvider

from rangerisk.errors import InputError, RangeRiskError
from rangerisk_connectors.settings import KafkaSecurity, secret

log = logging.getLogger(__name__)

_TIMEOUT, _RETRY = 5, 5  # seconds
_UNSTATED_LIFE = 300
_LONGEST_ANSWER = 2**20
_TOKEN = re.compile(r"[\w.~+/-]+=*", re.ASCII)  # RFC 6750
_EXTENSION = re.compile(r"(?!auth=)[A-Za-z]+=[ -~]+")  # RFC 7628


class Token(NamedTuple):
    text: str
    expires_at: float


class _NoToken(RangeRiskError, KafkaError):
    """kafka-python survives only its own errors: any other would leave a client half closed."""

    __str__ = Exception.__str__


class _NoRedirects(HTTPRedirectHandler):
    """The secret would go along."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Tokens(AbstractTokenProvider):
    """Shared by all of a process's connections, on either client."""

    def __init__(self, security: KafkaSecurity) -> None:
        self._security, self._url = security, secret(security.token_url) or ""
        if bool(self._url) == bool(security.token_file):
            raise InputError("OAUTHBEARER needs either kafka_security.token_url or kafka_security.token_file")
        if security.token_file and (security.username or security.password or security.scope):
            raise InputError("kafka_security.token_file takes no username, password or scope")
        if self._url and not (security.username and security.password):
            raise InputError(
                "kafka_security.token_url needs the client's id and secret, as username and password"
            )
        if self._url and not re.fullmatch(r"https?://[\w.:\[\]-]+([/?][!-~]*)?", self._url, re.ASCII):
            raise InputError("kafka_security.token_url must be like https://HOST/PATH, with no user in it")
        if not all(_EXTENSION.fullmatch(f"{name}={value}") for name, value in security.extensions.items()):
            raise InputError("kafka_security.extensions takes names of letters alone, and plain text values")
        self._lock = threading.Lock()
        self._held, self._renew_at = Token("", 0), 0.0

    def token(self) -> str:
        try:
            return self.current().text
        except RangeRiskError as error:
            raise _NoToken(str(error)) from None

    def extensions(self) -> Mapping[str, str]:
        return self._security.extensions

    def for_librdkafka(self, _: str | None) -> tuple[str, float, str, dict[str, str]]:
        return *self.current(), self._security.username or "rangerisk", dict(self.extensions())

    def current(self) -> Token:
        """One with half its life left, or less while no new one is to be had."""
        with self._lock:
            if not self._url:
                return self._read_file()
            if time.time() >= min(self._renew_at, self._held.expires_at):
                try:
                    self._held = self._ask()
                    self._renew_at = (time.time() + self._held.expires_at) / 2
                except RangeRiskError as error:
                    if time.time() >= self._held.expires_at:
                        raise
                    log.warning("%s; keeping the token until it expires", error)
                    self._renew_at = time.time() + _RETRY
            return self._held

    def _read_file(self) -> Token:
        path = self._security.token_file
        assert path
        try:
            text = path.read_text("utf-8-sig", "replace").strip()
        except OSError as error:
            raise InputError(f"cannot read kafka_security.token_file, {path}: {error.strerror}") from None
        return _checked(text, None, f"kafka_security.token_file, {path},")

    def _ask(self) -> Token:
        security, server = self._security, f"the token server at {urlsplit(self._url).netloc}"
        login = f"{quote_plus(security.username or '')}:{quote_plus(secret(security.password) or '')}"
        form = {"grant_type": "client_credentials"} | ({"scope": security.scope} if security.scope else {})
        headers = {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
        request = Request(self._url, urlencode(form).encode(), headers | {"Accept": "application/json"})
        try:
            context = ssl.create_default_context()
            if security.ca_file:  # beside the system's, since the brokers often have a private authority
                context.load_verify_locations(security.ca_file)
            opener = build_opener(_NoRedirects, HTTPSHandler(context=context))
            with opener.open(request, timeout=_TIMEOUT) as response:
                answer = _object(response.read(_LONGEST_ANSWER))
        except HTTPError as error:
            error.close()
            advice = "username, password and scope" if error.code in (400, 401, 403) else "token_url"
            raise RangeRiskError(f"{server} answered {error.code}: check kafka_security.{advice}") from None
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", None) or type(error).__name__
            raise RangeRiskError(f"{server} does not answer: {cause}") from None
        return _checked(answer.get("access_token"), answer.get("expires_in"), server)


def _checked(text: Any, life: Any, source: str) -> Token:
    if not (isinstance(text, str) and _TOKEN.fullmatch(text)):
        raise RangeRiskError(f"{source} gives no bearer token")
    claims: Any = {}
    ends = []
    with suppress(IndexError, ValueError):  # a JWT says when it expires
        claims = _object(base64.urlsafe_b64decode(text.split(".")[1] + "=="))
    for origin, seconds in ((time.time(), life), (0, claims.get("exp"))):
        with suppress(TypeError, ValueError):
            ends.append(origin + float(seconds))
    token = Token(text, min(ends, default=time.time() + _UNSTATED_LIFE))
    if not token.expires_at > time.time():
        raise RangeRiskError(f"{source} gives a token that has expired")
    return token


def _object(text: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(value := json.loads(text), dict):
            return value
    return {}
