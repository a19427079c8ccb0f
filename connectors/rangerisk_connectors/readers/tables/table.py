"""A table, whatever file it came from: named columns that are read a chunk at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rangerisk.arrays import Ints
from rangerisk_connectors.readers.values import arrow


@dataclass(frozen=True)
class BrokenRow:
    """A row that could not be split into the table's columns."""

    line: int
    fault: str
    text: str


@dataclass
class Chunk:
    columns: dict[int, arrow.Column]  # by position in the table; at least those that were asked for
    lines: Ints  # where each row is in the file, from 1
    broken: list[BrokenRow] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self, rows: Ints) -> list[tuple[str, ...]]:
        texts = (arrow.as_text(arrow.take(column, rows)).to_pylist() for column in self.columns.values())
        return list(zip(*texts, strict=True))


@dataclass(frozen=True)
class Header:
    names: list[str]  # all empty where the file has no header
    symbols: list[str] | None = None  # the symbol that a stacked header puts over each column
    height: int = 0  # the rows before the data


class Table(ABC):
    unit = "row"  # what a person would count to find a place in the file
    delimiter: str | None = None

    def __init__(self, path: Path, header: Header) -> None:
        self.path, self.header = path, header

    @abstractmethod
    def chunks(self, wanted: Sequence[int], repetitive: Sequence[int] = ()) -> Iterator[Chunk]:
        """The rows from the start, but for blank ones. `repetitive` columns may come dictionary-encoded."""

    def place(self, line: int) -> str:
        return f"{self.path}, {self.unit} {line}"
