"""Lines such as "Short positions" or "Corporate bonds", which say what the rows under them are."""

import re
from typing import NamedTuple

from rangerisk_connectors.readers.positions.kinds import kind_in_words

_FILLERS = set(
    """positions position holdings securities investments contracts sold held written purchased open and
    corporate government municipal convertible agency mutual preferred index listed domestic foreign
    international us u s fixed income money market""".split()  # noqa: SIM905
)
_SIDES = {"long": "long", "longs": "long", "short": "short", "shorts": "short", "written": "short"}


class Heading(NamedTuple):
    side: str = ""
    kind: str | None = None
    outer: bool = False  # its side stands over headings of kinds

    def then(self, new: "Heading", has_rows: bool) -> "Heading":
        """The heading in force after the next one. `has_rows` says whether this one had rows of its own."""
        if not new.side and self.side and (self.outer or not has_rows):
            return Heading(self.side, new.kind, outer=True)
        return new._replace(kind=self.kind) if not (new.kind or has_rows) else new


def heading_in(text: str) -> Heading | None:
    words = re.findall(r"\w+", re.sub(r"(?i)(long|short)[ -]term|\(.*?\)", "", text).lower())
    if not words or not all(word in _FILLERS or word in _SIDES or kind_in_words(word) for word in words):
        return None
    sides = {_SIDES[word] for word in words if word in _SIDES}
    kinds = {kind_in_words(part) for part in re.split(r"(?i) and |&|,|/", text)}
    if "fund" in words or not (
        sides or kinds - {None} or {"positions", "holdings", "investments"} & set(words)
    ):
        return None  # the name of an account
    if text.isupper() and len(words) == 1 and not sides and not re.fullmatch(r"CASH|\w{3,}S:?", text):
        return None  # a ticker, such as BOND, whose row lacks its quantity
    return Heading(sides.pop() if len(sides) == 1 else "", kinds.pop() if len(kinds) == 1 else None)
