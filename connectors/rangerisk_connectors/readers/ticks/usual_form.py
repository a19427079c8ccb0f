"""A whole poll read as one form, and which of its rows that reading is sure of."""

from typing import Any

import numpy as np

from rangerisk.arrays import Bools
from rangerisk_connectors.readers.ticks.forms import Form
from rangerisk_connectors.readers.ticks.lines import FAILURES, Lines
from rangerisk_connectors.readers.ticks.schema import Rows, Schema, Spread, among


def decoded(schema: Schema, lines: Lines) -> list[Any]:
    """An object or a list of them for each line; a blank one where the line does not fit the schema."""
    if lines.joined:
        try:
            if len(messages := schema.decoder.decode_lines(lines.joined)) == lines.count:
                return messages
        except FAILURES:
            pass
    messages, decode = [], schema.decoder.decode
    for line, text in enumerate(lines.texts):
        try:
            messages.append(schema.blank if line in lines.refused else decode(text))
        except FAILURES:
            messages.append(schema.blank)
    return messages


def sure_rows(form: Form, spread: Spread, rows: Rows) -> Bools | None:
    """Which rows are surely of this form. None if all are."""
    checks = [among(spread.texts((route,)), values) for route, values in form.when]
    for places in form.marks:
        if not all(found := spread.texts(places)):
            checks.append(np.array([value is not None for value in found], np.bool_))
    for name in form.needs:
        values = rows.columns.get(name)
        if values is None or not all(values):
            either = [
                rows.columns[own] for own in (name, *["bid"] * (name == "price")) if own in rows.columns
            ]
            filled = [np.fromiter(map(bool, own), np.bool_, len(own)) for own in either]
            checks.append(np.any([np.zeros(len(rows.message), np.bool_), *filled], axis=0))
    failed = [check for check in checks if check is not None and not check.all()]
    return np.all(failed, axis=0) if failed else None
