"""Results as tables, for a notebook and for a terminal."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd


@dataclass(frozen=True, repr=False)
class Summary:
    """Prints as text, and shows as tables in Jupyter."""

    title: str
    tables: tuple[pd.DataFrame, ...]
    notes: Sequence[str] = ()

    def as_text(self) -> str:
        tables = (_shown(table).to_string(header=len(table.columns) > 1) for table in self.tables)
        return "\n\n".join([self.title, *tables, *self.notes])

    def as_html(self) -> str:
        tables = (_shown(table).to_html(header=len(table.columns) > 1) for table in self.tables)
        notes = (f"<p>{escape(note)}</p>" for note in self.notes)
        return "\n".join([f"<p><b>{escape(self.title)}</b></p>", *tables, *notes])

    __repr__ = as_text
    _repr_html_ = as_html


def figures(result: object, *names: str) -> pd.DataFrame:
    """One column, with a row for each of these fields."""
    return pd.Series({name: getattr(result, name) for name in names}, dtype=object).to_frame("value")


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    def cell(value: object) -> str:
        if value is None or value != value:
            return "-"
        if isinstance(value, float):
            return f"{value:.2f}" if abs(value) >= 100 else f"{value:.4g}"
        return str(value)

    return table.astype(object).map(cell)
