"""The likely cause of input that cannot be read, and the settings that might read it."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from rangerisk_connectors.readers.ticks.names import keys_by_field
from rangerisk_connectors.readers.ticks.paths import EACH, Route, spelled

_PACKINGS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd"}
_LOOKED_AT = 200


def why_not_json(text: bytes, error: Exception) -> str:
    if not text:
        return "the record is empty"
    if text[0] == 0 and len(text) > 5:
        return "not JSON: it looks like Avro, Protobuf or JSON Schema, which need the schema_registry setting"
    for magic, name in _PACKINGS.items():
        if text.startswith(magic):
            return f"not JSON: the value is itself packed with {name}"
    if re.search(rb"[\x00-\x08]", text[:100]):
        return "not JSON, but a binary format"
    return f"not a JSON object: {str(error)[:100]}" if b"{" in text else "not a JSON object"


def why_not_understood(message: Any) -> str:
    if type(message) not in (dict, list):
        return "not a JSON object"
    paths = ", ".join(spelled(route)[:40] for route in islice(leaves(message), 12))
    return (
        "no known layout has a symbol and a price here: say where they are in [fields], or try "
        f"`rangerisk inspect`. The message has {ascii(paths)[1:-1]}"
    )


def leaves(message: Any) -> Iterator[Route]:
    """The routes to a message's values, from the outside in. A list of lists or objects counts once."""
    waiting: list[tuple[Route, Any]] = [((), message)]
    for route, value in islice(waiting, _LOOKED_AT):
        if type(value) is dict:
            waiting += (((*route, key), own) for key, own in islice(value.items(), _LOOKED_AT))
        elif type(value) is list and value and {type(own) for own in value[:10]} in ({dict}, {list}):
            waiting.append(((*route, EACH), value[0]))
        elif type(value) is list:
            waiting += (((*route, str(n)), own) for n, own in enumerate(value[:10]))
        else:
            yield route


def likely_fields(message: Any) -> dict[str, str]:
    """A guess at `[fields]`, for a person to check."""
    holders: dict[Route, list[str]] = {}
    for route in leaves(message):
        holders.setdefault(route[:-1], []).extend(route[-1:])
    fields = {}
    for holder, keys in holders.items():  # inner names beat outer ones
        for name, key in keys_by_field(tuple(keys)).items():
            if (name := "ts" if name == "time" else name) in ("symbol", "ts", "price", "bid", "ask", "id"):
                fields[name] = spelled((*holder, key))
    return fields
