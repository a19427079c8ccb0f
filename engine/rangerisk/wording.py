"""Phrases that messages share."""

from collections.abc import Sequence

_SHOWN = 3


def some(items: Sequence[str]) -> str:
    """The first of what may be thousands."""
    return ", ".join(items[:_SHOWN]) + (f" and {len(items) - _SHOWN:,} more" if len(items) > _SHOWN else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
