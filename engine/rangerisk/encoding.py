"""Many values as JSON or MessagePack."""

from collections.abc import Iterable

import msgspec

JSON, MESSAGE_PACK = msgspec.json.Encoder(), msgspec.msgpack.Encoder()


def encode_each(
    encoder: msgspec.json.Encoder | msgspec.msgpack.Encoder, values: Iterable[object]
) -> list[bytes]:
    """Through one buffer: growing a new one for each takes as long as the encoding."""
    buffer, encoded = bytearray(), []
    for value in values:
        encoder.encode_into(value, buffer)
        encoded.append(bytes(buffer))
    return encoded
