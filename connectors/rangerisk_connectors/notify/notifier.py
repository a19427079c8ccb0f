"""Chat, mail and pagers, through Apprise. Alerts that come together go as one digest."""

import logging
import re
import time
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import msgspec
from apprise import Apprise, AppriseAsset, NotifyBase, NotifyFormat, NotifyType

from rangerisk.errors import InputError
from rangerisk.records import ALERT_KINDS, Alert
from rangerisk_connectors.notify.delivery import Delivery, Handled, Undelivered
from rangerisk_connectors.notify.messages import compose
from rangerisk_connectors.store.database import Database
from rangerisk_connectors.store.outbox import Entry
from rangerisk_connectors.store.receivers import alerts_waiting

_QUIET = 3.0  # seconds with no new alert after which a burst is over; longer than a checkpoint's interval
_LONGEST_WAIT = 15.0  # seconds that the first alert of a burst may wait
_TIMEOUT = 25  # seconds, within the lease
_OWN_KINDS = re.compile(r"(?<=[?&])kinds=([^&]*)&?")
_ASSET = AppriseAsset(app_id="rangerisk", app_desc="rangerisk", image_url_mask="", image_url_logo="")
_decode = msgspec.json.Decoder(Alert).decode

# Apprise's own log may quote a URL. Its failures are reported in our words.
logging.getLogger("apprise").propagate = False


class Notifier(Delivery):
    alerts_at_once = 50_000

    def __init__(self, database: Database, name: str, service: NotifyBase, kinds: Collection[str]) -> None:
        super().__init__(database, name)
        self._apprise, self._kinds = Apprise(service, asset=_ASSET), kinds
        self._waiting, self._first_at, self._latest_at = 0, 0.0, 0.0

    def follow(self) -> None:
        """Let a burst end before sending it."""
        with self._database.reading() as connection:
            waiting = alerts_waiting(connection, self.name)
        now = time.monotonic()
        if waiting != self._waiting:
            self._first_at = self._first_at if self._waiting else now
            self._waiting, self._latest_at = waiting, now
        if (
            not waiting
            or self._hurried
            or now >= min(self._latest_at + _QUIET, self._first_at + _LONGEST_WAIT)
        ):
            self.flush()
            self._waiting = 0

    def _send(self, entries: Sequence[Entry]) -> Iterator[Handled]:
        alerts = [alert for entry in entries if (alert := _decode(entry.data)).kind in self._kinds]
        if not alerts:
            return
        title, body, urgent = compose(alerts)
        kind = NotifyType.FAILURE if urgent else NotifyType.WARNING
        with self._apprise.notify(body, title, kind, NotifyFormat.TEXT, timeout=_TIMEOUT) as result:
            if not result:
                log = " ".join(entry.message for entry in result.logs())
                raise Undelivered(
                    f"{self.name} {'does not answer in time' if result.timeout_count else _cause(log)}"
                )
        yield Handled(entries[-1].id)


def notifiers(database: Database, urls: Sequence[str], kinds: Collection[str]) -> list[Notifier]:
    """Each is named for its scheme, so that it keeps its place when its password or token is corrected."""
    parsed, schemes = [], Counter[str]()
    for number, url in enumerate(urls, 1):
        own = _OWN_KINDS.search(url)
        wanted = own[1].split(",") if own else kinds
        if not set(wanted) <= set(ALERT_KINDS):
            raise InputError(f"notify_kinds, and `kinds` in a URL, choose from {', '.join(ALERT_KINDS)}")
        service = Apprise.instantiate(_OWN_KINDS.sub("", url).rstrip("?&") if own else url, _ASSET)
        if service is None:  # the URL stays out of the message: it holds a secret
            raise InputError(f"URL {number} of `notify` is not one that Apprise knows, or lacks a part")
        scheme = service.url().partition(":")[0]
        schemes[scheme] += 1
        count = f":{schemes[scheme]}" if schemes[scheme] > 1 else ""
        parsed.append((f"notify:{scheme}{count}", service, wanted))
    return [Notifier(database, *own) for own in parsed]


def _cause(log: str) -> str:
    if code := re.search(r"error=(\d{3})\b", log):
        return f"answered {code[1]}"
    if "connection error" in log.lower():
        return "cannot be reached, or refuses the login"
    return "did not take the message: `apprise -vv -b test URL` shows why"
