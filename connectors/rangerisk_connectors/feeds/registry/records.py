"""Records in the registry's framing, a zero and a schema's number, as the JSON that the decoder reads."""

import logging
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import msgspec

from rangerisk_connectors.feeds.decoding import DecoderWaiting, Values
from rangerisk_connectors.feeds.extras import require_feeds_extra
from rangerisk_connectors.feeds.registry.client import Registered, RegistryClient, UnusableSchema

log = logging.getLogger(__name__)

_FRAME = 5  # bytes
_FIRST_RETRY, _LONGEST_RETRY, _ASK_AGAIN = 0.25, 5.0, 60.0  # seconds
_MOST_SCHEMAS = 10_000
_encode = msgspec.json.Encoder().encode
Reader = Callable[[bytes], bytes]


class RegistryRecords:
    def __init__(self, client: RegistryClient, record_bytes: int) -> None:
        require_feeds_extra("schema_registry", "fastavro", "grpc_tools")
        self.problem: str | None = None  # why records are waiting
        self._client, self._record_bytes = client, record_bytes
        self._readers: dict[bytes, Reader] = {}
        self._unusable: dict[bytes, tuple[float, str]] = {}  # until when, and why
        self._retry_at, self._retry_after = 0.0, _FIRST_RETRY
        self._key_text = lru_cache(maxsize=2**17)(self._key_text_of)

    def as_json(self, values: Values) -> tuple[Values, dict[int, tuple[str, str]]]:
        """The values, framed or not, and the reason and detail for each that cannot be read."""
        texts, faults = list(values), {}
        for index, value in enumerate(values):
            if value and value[0] == 0 and _FRAME <= len(value) <= self._record_bytes:
                try:
                    texts[index] = self._read(value)
                except UnusableSchema as error:
                    texts[index], faults[index] = ascii(value[:200]).encode(), ("malformed", str(error))
        return texts, faults

    def keys(self, keys: Values) -> Values:
        return [
            self._key_text(key) if key and key[0] == 0 and _FRAME < len(key) < 500 else key for key in keys
        ]

    def _key_text_of(self, key: bytes) -> bytes | None:
        try:
            text = msgspec.json.decode(self._read(key))
        except (UnusableSchema, ValueError):
            return None
        return text.encode() if isinstance(text, str) else None

    def _read(self, value: bytes) -> bytes:
        reader = self._readers.get(value[:_FRAME]) or self._fetch(value[:_FRAME])
        try:
            return reader(value[_FRAME:])
        except Exception as error:  # the libraries raise many kinds at damaged bytes
            cause = f"{type(error).__name__} {error}"[:100]
            raise UnusableSchema(f"the record does not fit schema {_number(value)}: {cause}") from None

    def _fetch(self, frame: bytes) -> Reader:
        until, why = self._unusable.get(frame, (0.0, ""))
        if time.monotonic() < until:
            raise UnusableSchema(why)
        if len(self._readers) + len(self._unusable) > _MOST_SCHEMAS:
            self._readers, self._unusable = {}, {}
        try:
            self._readers[frame] = self._ask(_number(frame))
        except UnusableSchema as error:
            why = f"schema {_number(frame)} cannot be used: {error}"
            self._unusable[frame] = time.monotonic() + _ASK_AGAIN, why
            raise UnusableSchema(why) from None
        return self._readers[frame]

    def _ask(self, number: int) -> Reader:
        if self.problem and time.monotonic() < self._retry_at:
            raise DecoderWaiting(self.problem)
        problem = None
        try:
            return _reader(*self._client.schema(number))
        except DecoderWaiting as error:
            problem = str(error)
            self._retry_at = time.monotonic() + self._retry_after
            raise
        finally:
            if problem != self.problem:
                log.warning(
                    f"{problem}; records wait for it" if problem else "the schema registry works again"
                )
            self.problem = problem
            self._retry_after = min(2 * self._retry_after, _LONGEST_RETRY) if problem else _FIRST_RETRY


def _number(value: bytes) -> int:
    return int.from_bytes(value[1:_FRAME], "big")


def _reader(schema: Registered, referred: dict[str, Registered]) -> Reader:
    from rangerisk_connectors.feeds.registry.avro import avro_reader
    from rangerisk_connectors.feeds.registry.protobuf import protobuf_reader

    if schema.schema_type == "JSON":
        return bytes
    builders: dict[str, Any] = {"AVRO": avro_reader, "PROTOBUF": protobuf_reader}
    try:
        read = builders[schema.schema_type](schema, referred)
    except UnusableSchema:
        raise
    except OSError as error:  # no fault of the schema's, such as a full disk
        raise DecoderWaiting(f"cannot compile a schema: {error.strerror}") from None
    except Exception as error:
        raise UnusableSchema(f"{type(error).__name__} {error}"[:200]) from None
    return lambda payload: _encode(read(payload))
