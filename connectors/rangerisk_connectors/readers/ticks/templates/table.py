"""Templates as a table of steps for the kernel. Those that begin alike share their first steps."""

from collections.abc import Hashable, Iterable
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from rangerisk_connectors.readers.ticks.rules import scaling
from rangerisk_connectors.readers.ticks.templates import scan
from rangerisk_connectors.readers.ticks.templates.template import Step, Template

_MOST_STEPS, _MOST_STARTS = 4096, 16
_BETWEEN_TRADES = b", ", b","


class _Row(NamedTuple):
    text: bytes | None
    value: int
    fields: int = 0
    flags: int = 0
    price_scale: float | None = None


_UNUSED = _Row(b"", scan.NOTHING)  # is never run, and only holds the choices that follow it


class StepTable:
    def __init__(self) -> None:
        self.steps, self.starts = np.zeros(64, scan.STEP), np.zeros(0, np.int64)
        self._count = 0
        self._roots: list[int] = []
        self._messages: dict[Hashable, tuple[int, int]] = {}
        self._followers: dict[int, dict[_Row, int]] = {}

    @property
    def is_full(self) -> bool:
        return self._count > _MOST_STEPS or len(self.starts) > _MOST_STARTS

    def add(self, template: Template) -> bool:
        """Whether it is new."""
        count, key = self._count, (template.before, template.after, template.form)
        if key not in self._messages:
            self._messages[key] = self._add_message(template)
        before, after = self._messages[key]
        fields = _fields(template.before + template.trade)
        end = _Row(b"", scan.END_OF_TRADE, fields, template.flags, template.price_scale)
        self._link(self._chain(before, _ended(template.trade, end)), after)
        for place in range(after, after + len(_BETWEEN_TRADES)) if template.before else ():
            self._link(place, self.steps["next"][before])
        self.starts = self.steps["next"][self._roots].astype(np.int64)
        return self._count > count

    def _add_message(self, template: Template) -> tuple[int, int]:
        """The steps just before and after a trade."""
        self._roots.append(root := self._new(_UNUSED))
        if not template.before:
            return root, scan.UNSURE
        before, branch = self._chain(root, _rows(template.before)), self._new(_UNUSED)
        for text in _BETWEEN_TRADES:
            self._chain(branch, [_Row(text, scan.NOTHING)])
        self._chain(branch, _ended(template.after, _Row(b"", scan.END_OF_MESSAGE, _fields(template.after))))
        return before, branch + 1

    def _chain(self, place: int, rows: Iterable[_Row]) -> int:
        """Let these follow that step, as one of its choices. Gives the last one's place."""
        for row in rows:
            choices = self._followers.setdefault(place, {})
            if row not in choices:
                new = self._new(row)
                if choices:
                    self.steps["other"][max(choices.values())] = new
                else:
                    self._link(place, new)
                choices[row] = new
            place = choices[row]
        return place

    def _link(self, place: int, follower: int) -> None:
        self.steps["next"][place] = follower

    def _new(self, row: _Row) -> int:
        if self._count == len(self.steps):
            self.steps = np.concatenate([self.steps, np.zeros_like(self.steps)])
        step, text = self.steps[self._count], row.text or b""
        step["words"] = np.frombuffer(text.ljust(scan.LONGEST_FIXED, b"\0"), np.int64)
        step["masks"] = np.frombuffer((b"\xff" * len(text)).ljust(scan.LONGEST_FIXED, b"\0"), np.int64)
        step["length"] = scan.AGAIN if row.text is None else len(text)
        step["value"], step["fields"], step["flags"] = row.value, row.fields, row.flags
        step["divisor"], step["factor"] = scaling(row.price_scale)
        step["next"] = step["other"] = scan.UNSURE
        self._count += 1
        return self._count - 1


def _fields(steps: Iterable[Step]) -> int:
    return reduce(or_, (step.value & scan.FIELDS for step in steps), 0)


def _rows(steps: Iterable[Step]) -> list[_Row]:
    """Long text takes several rows."""
    rows = []
    for text, value in steps:
        while text and len(text) > scan.LONGEST_FIXED:
            rows.append(_Row(text[: scan.LONGEST_FIXED], scan.NOTHING))
            text = text[scan.LONGEST_FIXED :]
        rows.append(_Row(text, value))
    return rows


def _ended(steps: Iterable[Step], end: _Row) -> list[_Row]:
    """The last text and the end take one row."""
    rows = _rows(steps)
    return [*rows[:-1], end._replace(text=rows[-1].text)]
