"""Which of a table's columns holds which field."""

from collections.abc import Mapping, Sequence

from rangerisk.arrays import Ints
from rangerisk.errors import InputError
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables.table import Chunk, Table
from rangerisk_connectors.readers.vocabulary import field_of, fold, meaning

_SUSPECTS = 1000


class Columns:
    def __init__(self, table: Table, options: ReadOptions, only: Mapping[int, str] | None = None) -> None:
        """`only` narrows the search to some of the columns, under other names."""
        self.path, self.names = table.path, table.header.names
        self._searched = dict(enumerate(self.names)) if only is None else only
        if only is not None:
            self.names = [only.get(n, "") for n in range(len(self.names))]
        self.mapped: dict[str, int] = {}
        for field, column in options.mapping.items():
            if (index := self._locate(column)) is not None:
                self.mapped[field] = index
            elif field in options.columns:
                raise InputError(f"{table.path} has no column {column!r} for {field}; {self._listing()}")

    def find(self, *fields: str) -> int | None:
        """The column for the first of these fields that has one. The user's mapping comes before any name."""
        for field in fields:
            if field in self.mapped:
                return self.mapped[field]
        free = [n for n in self._searched if n not in self.mapped.values()]
        meanings = {n: found for n in free if (found := meaning(self.names[n]))}
        for field in fields:
            ranks = {n: rank for n, (meant, rank) in meanings.items() if meant == field}
            best = [n for n, rank in ranks.items() if rank == min(ranks.values())]
            if len(best) > 1:
                rivals = " and ".join(f"{self.names[n]!r} (column {n + 1})" for n in best[:4])
                raise InputError(
                    f"{self.path}: {rivals} could each be the {field}. "
                    f"Choose with --columns {' or '.join(f'{field}={n + 1}' for n in best[:4])}"
                )
            if best:
                return best[0]
        return None

    def require(self, *fields: str) -> int:
        index = self.find(*fields)
        if index is None:
            raise self.missing(fields[:1])
        return index

    def missing(self, fields: Sequence[str]) -> InputError:
        example = ",".join(f"{field}=COLUMN" for field in fields)
        garbled = " If the names are garbled, give --encoding." if "\ufffd" in "".join(self.names) else ""
        return InputError(
            f"{self.path} has no column for {', '.join(fields)}; {self._listing()}. "
            f"Say which to use, by name or position, with --columns {example}.{garbled}".rstrip(".")
        )

    def _locate(self, column: str) -> int | None:
        if column in self.names:
            return self.names.index(column)
        if column.isdecimal():
            return int(column) - 1 if 1 <= int(column) <= len(self.names) else None
        return next((n for n, name in enumerate(self.names) if name and fold(name) == fold(column)), None)

    def _listing(self) -> str:
        if not any(self.names):
            return f"it has {len(self.names)} columns and no header"
        shown = ", ".join(repr(name[:40]) for name in self.names[:20])
        return f"its columns are {shown}{', ...' if len(self.names) > 20 else ''}"


def refuse_changed_header(table: Table, chunk: Chunk, suspects: Ints) -> None:
    """Files that were joined repeat their header. Below one in another order, every row would be misread."""
    known = [field_of(table.header.names[index]) for index in chunk.columns]
    suspects = suspects[:_SUSPECTS]
    for line, cells in zip(chunk.lines[suspects], chunk.cells(suspects), strict=True):
        fields = [field_of(cell) for cell in cells]
        moved = any(new and old and new != old for new, old in zip(fields, known, strict=True))
        if moved and len(set(fields) - {None}) >= 3:
            raise InputError(
                f"{table.place(line)}: a second header has the columns in another order. Split the file there"
            )
