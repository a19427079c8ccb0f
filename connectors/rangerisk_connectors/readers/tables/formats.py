"""Opens any supported file as a table. Its content decides the format, never its name."""

from pathlib import Path

from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.tables.delimited import DelimitedTable
from rangerisk_connectors.readers.tables.json_table import JsonTable, is_json
from rangerisk_connectors.readers.tables.source import container_of
from rangerisk_connectors.readers.tables.table import Table
from rangerisk_connectors.readers.tables.text import TextFile


def open_table(path: Path, options: ReadOptions) -> Table:
    container = container_of(path)
    # These two libraries are slow to load, and most files need neither.
    if container == "parquet":
        from rangerisk_connectors.readers.tables.parquet import ParquetTable

        return ParquetTable(path)
    if container == "workbook":
        from rangerisk_connectors.readers.tables.workbook import WorkbookTable

        return WorkbookTable(path, options)
    text = TextFile(path, options)
    return JsonTable(text) if is_json(text) else DelimitedTable(text, options)
