"""Tick fields by what their columns or keys are called."""

from collections.abc import Sequence
from functools import lru_cache

from rangerisk_connectors.readers.vocabulary import fold, meaning

# These mean nothing in other files, so they are kept out of the shared vocabulary. The surest comes first.
_OWN_NAMES = {
    "id": ("tradeid", "aggtradeid", "execid", "id"),
    "cancel": ("cancel", "cancelled", "canceled", "iscancelled", "iscanceled", "busted", "deleted"),
    "correction": ("correction", "trcorr", "tradecorrectionindicator", "correctionindicator", "corr"),
    "type": ("type", "tradetype", "msgtype", "messagetype", "recordtype"),
    "kind": ("kind",),
    "action": ("action",),
    "event": ("event", "eventtype"),
    "status": ("tradestatus", "status"),
}


def find_own(names: Sequence[str], field: str) -> int | None:
    """The place of the name for an id, a cancel, a correction or a kind of message."""
    folded = [fold(name[:40]) for name in names]
    return next((folded.index(name) for name in _OWN_NAMES[field] if name in folded), None)


@lru_cache(maxsize=256)
def keys_by_field(keys: tuple[str, ...]) -> dict[str, str]:
    """The key that stands for each field. A field that two keys could equally stand for is left out."""
    ranked: dict[str, list[tuple[int, str]]] = {}
    for key in keys:
        if found := meaning(key):
            ranked.setdefault(found[0], []).append((-1 if key == found[0] else found[1], key))
    best = {field: sorted(rivals) for field, rivals in ranked.items()}
    chosen = {field: own[0][1] for field, own in best.items() if len(own) == 1 or own[0][0] < own[1][0]}
    return chosen | {field: keys[n] for field in _OWN_NAMES if (n := find_own(keys, field)) is not None}
