"""Avro records as plain values."""

import io
import json
from collections.abc import Callable, Mapping
from typing import Any

import fastavro

from rangerisk_connectors.feeds.registry.client import Registered, UnusableSchema


def avro_reader(schema: Registered, referred: Mapping[str, Registered]) -> Callable[[bytes], Any]:
    named: dict[str, Any] = {}
    for other in referred.values():
        fastavro.parse_schema(json.loads(other.schema), named)
    parsed = fastavro.parse_schema(json.loads(schema.schema), named)
    _takes_room(parsed, named, (), {})

    def read(payload: bytes) -> Any:
        stream = io.BytesIO(payload)
        value = fastavro.schemaless_reader(stream, parsed, None)
        if stream.tell() != len(payload):
            raise ValueError("bytes are left over")
        return value

    return read


def _takes_room(
    schema: Any, named: Mapping[str, Any], within: tuple[str, ...], known: dict[str, bool]
) -> bool:
    """Whether a value takes any bytes. Refuses schemas under which a few bytes could unpack without end."""
    if isinstance(schema, list):
        for choice in schema:
            _takes_room(choice, named, within, known)
        return True
    if isinstance(schema, str):
        if schema in within:
            raise UnusableSchema(f"its record {schema} contains itself")
        if schema in named and schema not in known:
            known[schema] = _takes_room(named[schema], named, within, known)
        return known.get(schema, schema != "null")
    kind = schema["type"]
    if kind == "record":
        inside = (*within, schema["name"])
        return sum(_takes_room(field["type"], named, inside, known) for field in schema["fields"]) > 0
    if kind == "array" and not _takes_room(schema["items"], named, within, known):
        raise UnusableSchema("it has an array of empty values")
    if kind == "map":
        _takes_room(schema["values"], named, within, known)
    return bool(schema["size"]) if kind == "fixed" else _takes_room(kind, named, within, known)
