"""Posts each alert to a URL, in order and at least once. With several workers, one posts at a time."""

import logging
import re
import time
import uuid
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import unquote, urlsplit
from urllib.request import (
    HTTPBasicAuthHandler,
    HTTPPasswordMgrWithPriorAuth,
    HTTPRedirectHandler,
    Request,
    build_opener,
)

from rangerisk.errors import InputError, RangeRiskError
from rangerisk.times import SECOND
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.outbox import Entry, lease_alerts, release_alerts

log = logging.getLogger(__name__)

_READER = "webhook"
_TIMEOUT = 5  # seconds
_LEASE = 30 * SECOND
_ALERTS_AT_ONCE = 200
# These answers blame the alert itself. After a few of them it is passed over, so that it blocks no others.
_REFUSALS, _MOST_REFUSALS = (400, 413, 415, 422), 3


class _NoRedirects(HTTPRedirectHandler):
    """A redirected POST would be sent on without its body, and count as delivered."""

    def redirect_request(self, *_: Any) -> None:
        return None


class Webhook:
    def __init__(self, database: Database, url: str) -> None:
        try:
            parts = urlsplit(url)
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
                raise ValueError
            if not re.fullmatch("[!-~]+", url):
                raise ValueError
        except ValueError:
            raise InputError(
                "the webhook must be an http:// or https:// URL, with any spaces or accents percent-encoded"
            ) from None
        self._database, self._holder = database, uuid.uuid4().hex
        self._host = parts.netloc.rpartition("@")[2]  # the rest of the URL may be a secret
        self._url = parts._replace(netloc=self._host).geturl()
        passwords = HTTPPasswordMgrWithPriorAuth()
        if parts.username:
            passwords.add_password(
                None, self._url, unquote(parts.username), unquote(parts.password or ""), True
            )
        self._opener = build_opener(_NoRedirects, HTTPBasicAuthHandler(passwords))
        self._refusals = self.dropped = 0
        self._lease(most=0)  # a new webhook starts with the alerts raised from now on

    def flush(self) -> None:
        """Deliver all that waits, or raise."""
        while entries := self._lease(_ALERTS_AT_ONCE):
            delivered, deadline = 0, time.time_ns() + _LEASE // 2
            try:
                for entry in entries:
                    if time.time_ns() > deadline:
                        break
                    self._post(entry)
                    delivered = entry.id
            finally:
                release_alerts(self._database, _READER, self._holder, delivered)

    def _lease(self, most: int) -> list[Entry]:
        now = time.time_ns()
        return lease_alerts(self._database, _READER, self._holder, now, now + _LEASE, most)

    def _post(self, entry: Entry) -> None:
        headers = {"Content-Type": "application/json", "User-Agent": "rangerisk"}
        try:
            self._opener.open(Request(self._url, entry.data, headers), timeout=_TIMEOUT).close()
        except HTTPError as error:
            error.close()
            self._refusals += error.code in _REFUSALS
            if self._refusals < _MOST_REFUSALS:
                raise RangeRiskError(f"the webhook at {self._host} answered {error.code}") from None
            log.error("the webhook refuses the alert %r with %d: passing over it", entry.key, error.code)
            self.dropped += 1
        except (OSError, HTTPException, ValueError) as error:
            reason = getattr(error, "reason", error)
            cause = getattr(reason, "strerror", None) or type(reason).__name__  # its text may hold the URL
            if isinstance(reason, TimeoutError):
                cause = "it does not answer in time"
            raise RangeRiskError(f"the webhook at {self._host} cannot be reached: {cause}") from None
        self._refusals = 0
