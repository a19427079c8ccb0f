"""Posts each alert to a URL, as JSON."""

import base64
import logging
import re
from collections.abc import Iterator, Sequence
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import unquote_to_bytes, urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from rangerisk.errors import InputError
from rangerisk_connectors.notify.delivery import Delivery, Handled, Undelivered
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.outbox import Entry

log = logging.getLogger(__name__)

_TIMEOUT = 5  # seconds
# These answers blame the alert itself. After a few of them it is passed over, so that it blocks no others.
_REFUSALS, _MOST_REFUSALS = (400, 413, 415, 422), 3


class _NoRedirects(HTTPRedirectHandler):
    """A redirected POST would be sent on without its body, and count as delivered."""

    def redirect_request(self, *_: Any) -> None:
        return None


class Webhook(Delivery):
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
        self._host = parts.netloc.rpartition("@")[2]  # the rest of the URL may be a secret
        self._url = parts._replace(netloc=self._host).geturl()
        self._headers = {"Content-Type": "application/json", "User-Agent": "rangerisk"}
        if parts.username or parts.password:
            login = unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        self._opener, self._refusals = build_opener(_NoRedirects), 0
        super().__init__(database, "webhook")

    def _send(self, entries: Sequence[Entry]) -> Iterator[Handled]:
        for entry in entries:
            refusal = self._post(entry)
            self._refusals = 0
            yield Handled(entry.id, refusal)

    def _post(self, entry: Entry) -> str | None:
        """Gives the reason if the alert is passed over."""
        try:
            self._opener.open(Request(self._url, entry.data, self._headers), timeout=_TIMEOUT).close()
        except HTTPError as error:
            error.close()
            self._refusals += error.code in _REFUSALS
            answer = f"the webhook at {self._host} answered {error.code}"
            if error.code in _REFUSALS:
                answer += " (for Slack, Teams and the like, set `notify` instead)"
            if self._refusals < _MOST_REFUSALS:
                raise Undelivered(answer) from None
            log.error("%s: passing over the alert %r", answer, entry.key)
            return f"{answer}, and the alert was passed over"
        except (OSError, HTTPException, ValueError) as error:
            reason = getattr(error, "reason", error)
            cause = getattr(reason, "strerror", None) or type(reason).__name__  # its text may hold the URL
            if isinstance(reason, TimeoutError):
                cause = "it does not answer in time"
            raise Undelivered(f"the webhook at {self._host} cannot be reached: {cause}") from None
        return None
