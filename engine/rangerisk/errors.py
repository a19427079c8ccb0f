"""The errors that rangerisk raises on purpose."""


class RangeRiskError(Exception):
    """A failure whose message is written for the user, and is all that they need to see."""


class InputError(RangeRiskError, ValueError):
    """A file, frame, flag or setting cannot be used; the message names the cause."""


class MissingExtra(InputError):
    """An optional library is not installed. Where rangerisk is, pip adds the extra with no checkout."""

    def __init__(self, purpose: str, extra: str) -> None:
        super().__init__(
            f'{purpose} needs the `{extra}` extra: pip install "rangerisk[{extra}]" in the same environment'
        )


class StoreError(RangeRiskError):
    """The store cannot be read or written just now. Whether the last write landed is unknown."""


class Conflict(RangeRiskError):
    """Someone else changed what this write was based on. Nothing was written."""


class Fenced(Conflict):
    """Another worker has taken a partition that this write was for. Nothing was written."""
