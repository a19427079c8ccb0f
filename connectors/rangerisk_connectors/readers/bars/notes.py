"""The account of what was repaired or skipped in a daily file."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Action = Literal["repaired", "skipped", "kept"]

_LINES_SHOWN = 8


@dataclass(frozen=True, slots=True)
class Note:
    line: int
    action: Action
    rule: str
    symbol: str | None = None


def describe(notes: Iterable[Note], unit: str) -> list[str]:
    """A line of text for each rule that was applied."""
    applied: dict[tuple[str, str], list[int]] = defaultdict(list)
    for note in notes:
        applied[note.action, note.rule].append(note.line)
    described = []
    for (action, rule), lines in applied.items():
        places = list(dict.fromkeys(lines))
        shown = ", ".join(map(str, places[:_LINES_SHOWN])) + (", ..." if len(places) > _LINES_SHOWN else "")
        described.append(f"{action} {len(lines):,}: {rule} ({unit}{'s' * (len(places) > 1)} {shown})")
    return described
