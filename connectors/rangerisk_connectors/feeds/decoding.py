"""All that a transport knows of the decoder: values, keys and an origin go in, and ticks come out."""

from collections.abc import Callable, Sequence
from typing import Protocol

from rangerisk.errors import RangeRiskError
from rangerisk.market.ticks import TickBatch

Values = Sequence[bytes | None]


class DecoderWaiting(RangeRiskError):
    """These records cannot be decoded yet, as when the schema registry is down. Offer them again."""


class Decoder(Protocol):
    def decode(self, values: Values, origin: Callable[[int], str], keys: Values | None = None) -> TickBatch:
        """Bad input becomes rejects. The only error is DecoderWaiting."""
