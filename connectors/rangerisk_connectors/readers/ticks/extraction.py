"""From lines of JSON to rows of ticks.

The form that most messages have had reads a whole poll at once. Each line that is not surely of that form is
parsed and recognised by itself, so the short cut changes no result.
"""

from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from rangerisk.arrays import Bools, Ints
from rangerisk.worker.ports import OUTAGE
from rangerisk_connectors.readers.options import ReadOptions
from rangerisk_connectors.readers.ticks.bare import BareReader
from rangerisk_connectors.readers.ticks.control import CONTROL, is_control_word
from rangerisk_connectors.readers.ticks.forms import PLAIN, Form
from rangerisk_connectors.readers.ticks.hints import why_not_json, why_not_understood
from rangerisk_connectors.readers.ticks.lines import FAILURES, LONGEST_LIST, Lines, longest_list, parse
from rangerisk_connectors.readers.ticks.marks import says_cancel
from rangerisk_connectors.readers.ticks.paths import as_text, first_at, spelled
from rangerisk_connectors.readers.ticks.recognition import NOT_A_TRADE, Recogniser, Verdict
from rangerisk_connectors.readers.ticks.rules import RAW_LENGTH, scaled
from rangerisk_connectors.readers.ticks.schema import Rows, Schema, Spread, among
from rangerisk_connectors.readers.ticks.tally import Tally
from rangerisk_connectors.readers.ticks.usual_form import decoded, sure_rows

_PROBED_LINES = 20
_schema = lru_cache(maxsize=64)(Schema)


@dataclass
class Extracted:
    columns: dict[str, list[Any]]
    line: Ints  # of each row
    refused: list[tuple[int, str, str]]  # lines that gave no row, with a reason and detail


@dataclass
class _Group:
    """The messages of one form that were recognised one by one."""

    messages: list[Any] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    turns: list[int] = field(default_factory=list)  # their order among all such messages


class Extractor:
    def __init__(self, options: ReadOptions, tally: Tally, sizes: bool) -> None:
        self._recogniser, self._tally, self._bare = Recogniser(options, sizes), tally, BareReader(sizes)
        self._usual: Schema | None = None
        self._other_kinds: dict[str, str] = {}  # values that mark the usual layout's other messages
        self.forms: set[Form] = set()  # all that have been met

    def extract(self, lines: Lines) -> Extracted:
        if self._usual is None:
            self._probe(lines)
        elif self._usual.bare and (columns := self._bare.columns(lines)):
            return Extracted(columns, np.arange(lines.count), [])
        parts: list[tuple[Rows, Ints, Ints]] = []
        rest: Any = range(lines.count)
        if self._usual:
            rows, line_of, rest = self._read_at_once(self._usual, lines)
            if not len(rest):
                return Extracted(rows.columns, line_of, [])
            parts.append((rows, line_of, np.zeros(len(line_of), np.int64)))
        groups, refused = self._recognise(lines, rest, lines.count - len(rest))
        for form, group in groups.items():
            schema, lines_of = _schema(form), np.array(group.lines)
            spread = schema.spread(group.messages)
            empty = np.bincount(spread.message, minlength=len(lines_of)) == 0
            self._skip(NOT_A_TRADE, lines, lines_of[empty])
            rows = self._finish(schema, spread, schema.rows(spread), None, lines, lines_of)
            parts.append((rows, lines_of[rows.message], np.array(group.turns)[rows.message]))
        return _merged(parts, refused)

    def _probe(self, lines: Lines) -> None:
        for line, text in enumerate(lines.texts[:_PROBED_LINES]):
            try:
                messages = [] if line in lines.refused else messages_in(parse(text))
            except FAILURES:
                continue
            for message in messages[:_PROBED_LINES]:
                if form := _sole_form(self._recogniser.verdict(message)):
                    self._usual = _schema(form)
                    return

    def _read_at_once(self, schema: Schema, lines: Lines) -> tuple[Rows, Ints, list[int]]:
        """The rows, the line of each, and the lines that are left."""
        messages, line_of = decoded(schema, lines), np.arange(lines.count)
        left = np.zeros(lines.count, np.bool_)
        try:
            spread = schema.spread(messages)
            rows = schema.rows(spread)
        except AttributeError:  # some are lists of messages, which is rare enough not to be looked for first
            try:
                flat = [message for own in messages for message in own]
            except TypeError:
                messages = [own if type(own) is list else [own] for own in messages]
                flat = list(chain.from_iterable(messages))
            if len(flat) != len(messages) or not all(messages):
                counts = np.fromiter(map(len, messages), np.intp, len(messages))
                line_of, left = np.repeat(line_of, counts), counts == 0
            spread = schema.spread(flat)
            rows = schema.rows(spread)
        left[line_of[np.bincount(rows.message, minlength=len(line_of)) == 0]] = True
        kept = sure_rows(schema.form, spread, rows)
        if kept is not None or left.any():
            kept = np.ones(len(rows.message), np.bool_) if kept is None else kept
            others = self._others(schema.form, spread, kept)
            row_lines = line_of[rows.message]
            left[row_lines[~kept & (others == "")]] = True
            for reason in set(others.tolist()) - {""}:
                self._skip(reason, lines, row_lines[(others == reason) & ~left[row_lines]])
            kept &= ~left[row_lines]
        rows = self._finish(schema, spread, rows, kept, lines, line_of)
        return rows, line_of[rows.message], np.flatnonzero(left).tolist()

    def _others(self, form: Form, spread: Spread, sure: Bools) -> Any:
        """Why each row is skipped, where its like has been before: feeds may be mostly quotes."""
        reasons = np.full(len(sure), "", object)
        if self._other_kinds and len(spread.message) == len(spread.messages):
            kinds, rows = spread.texts((form.when[0][0],)), np.flatnonzero(~sure)
            reasons[rows] = [self._other_kinds.get(as_text(kinds[row]), "") for row in rows.tolist()]
        return reasons

    def _recognise(
        self, lines: Lines, rest: list[int], usual: int
    ) -> tuple[dict[Form, _Group], list[tuple[int, str, str]]]:
        groups: dict[Form, _Group] = {}
        refused, votes, turn = [], Counter[Form](), 0
        for line in rest:
            messages = self._parsed(lines, line)
            if type(messages) is tuple:
                refused.append((line, messages[0], messages[1]))
                continue
            for message in messages:
                verdict = self._recogniser.verdict(message)
                for form in verdict.forms:
                    group, turn = groups.setdefault(form, _Group()), turn + 1
                    group.messages.append(_schema(form).coerce(message))
                    group.lines.append(line)
                    group.turns.append(turn)
                if sole := _sole_form(verdict):
                    votes[sole] += 1
                elif verdict.skipped:
                    self._skip(verdict.skipped, lines, [line])
                    self._learn(verdict, message)
                elif not verdict.forms and self._recogniser.is_unwanted(message):
                    self._skip("only", lines, [line])
                elif not verdict.forms:
                    refused.append((line, "malformed", verdict.fault or why_not_understood(message)))
        for form, count in votes.most_common(1):
            if count > usual and (self._usual is None or form != self._usual.form):
                self._usual, self._other_kinds = _schema(form), {}
        return groups, refused

    def _parsed(self, lines: Lines, line: int) -> Any:
        """The line's messages, or the reason and detail of its refusal."""
        text = lines.texts[line]
        if line in lines.refused:
            return lines.refused[line]
        tombstone = not text and any("Debezium" in form.title for form in self.forms)
        if tombstone or (
            len(text) < 20 and text.strip(b'"').isalpha() and is_control_word(text.decode().strip('"'))
        ):
            self._skip(CONTROL, lines, [line])
            return []
        try:
            value = parse(text)
        except FAILURES as error:
            return "malformed", why_not_json(text, error)
        if len(text) > LONGEST_LIST and longest_list(value) > LONGEST_LIST:
            return "too_large", f"the message holds a list of more than {LONGEST_LIST:,} values"
        if type(value) is dict and OUTAGE in value:
            return OUTAGE, as_text(value[OUTAGE])[:200]
        return messages_in(value)

    def _learn(self, verdict: Verdict, message: Any) -> None:
        form = self._usual.form if self._usual else None
        if (
            form
            and form.when
            and not form.mapped
            and verdict.layout == form.title
            and verdict.skipped == NOT_A_TRADE
        ):
            kind = as_text(first_at(message, form.when[0][0]))
            if kind and len(form.when) == 1 and kind not in form.when[0][1] and len(self._other_kinds) < 100:
                self._other_kinds[kind] = NOT_A_TRADE

    def _finish(
        self, schema: Schema, spread: Spread, rows: Rows, kept: Bools | None, lines: Lines, line_of: Ints
    ) -> Rows:
        """Apply the settings to the rows that are kept."""
        form, count = schema.form, len(rows.message)
        if not count or (kept is not None and not kept.any()):
            return Rows({}, rows.message[:0])
        self._describe(form, spread)
        unwanted = np.zeros(count, np.bool_)
        for entry, places, values in form.only:
            wanted = among(texts := spread.texts(places), values, in_lists=True)
            if wanted is None or wanted.any():
                self._tally.meet("only", entry)
            if wanted is not None and "cancel" in rows.columns:  # a cancel need not repeat its trade's kind
                pairs = zip(texts, rows.columns["cancel"], strict=True)
                wanted |= [text is None and says_cancel(as_text(word).lower()) for text, word in pairs]
            unwanted |= wanted is not None and ~wanted
        if unwanted.any():
            self._skip("only", lines, line_of[rows.message[unwanted & (kept is None or kept)]])
            kept = ~unwanted & (kept is None or kept)
        for name, holds in (("cancel", form.cancels), ("key_first", form.key_first)):
            rows.columns |= {name: [True] * count} if holds else {}
        for name in rows.columns.keys() & {"price", "bid", "ask"} if form.price_scale else ():
            rows.columns[name] = scaled(np.array(rows.columns[name], float), form.price_scale).tolist()
        return rows if kept is None else rows.select(kept)

    def _describe(self, form: Form, spread: Spread) -> None:
        tally = self._tally
        for name, places in form.mapped:
            if (tally.is_unmet("fields", name) or form not in self.forms) and spread.column(places):
                tally.meet("fields", name)
        if form not in self.forms and len(self.forms) < 100:
            self.forms.add(form)
            filled = (
                (name, route) for name, own in form.fields for route in own[::-1] if spread.column((route,))
            )
            fields = {name: spelled(route) for name, route in filled}
            tally.found(form.title, fields, form.title != PLAIN and (form.known or not form.mapped))

    def _skip(self, reason: str, lines: Lines, which: Any) -> None:
        if len(which):
            self._tally.skip(reason, len(which), lines.texts[which[-1]][:RAW_LENGTH].decode(errors="replace"))


def messages_in(value: Any) -> list[Any]:
    several = type(value) is list and value and type(value[0]) is dict and list not in map(type, value[:2])
    return value if several else [value]


def _sole_form(verdict: Verdict) -> Form | None:
    return verdict.forms[0] if len(verdict.forms) == 1 and not verdict.forms[0].cancels else None


def _merged(parts: list[tuple[Rows, Ints, Ints]], refused: list[tuple[int, str, str]]) -> Extracted:
    """The rows of several forms, in the order in which they came."""
    parts = [part for part in parts if len(part[1])]
    if len(parts) <= 1:
        return (
            Extracted(parts[0][0].columns, parts[0][1], refused)
            if parts
            else Extracted({}, np.zeros(0, np.intp), refused)
        )
    line, turn = (np.concatenate([part[n] for part in parts]) for n in (1, 2))
    order = np.lexsort((turn, line))
    columns, places = {}, order.tolist()
    for name in {name for rows, _, _ in parts for name in rows.columns}:
        values = list(
            chain.from_iterable(rows.columns.get(name) or [None] * len(own) for rows, own, _ in parts)
        )
        columns[name] = list(map(values.__getitem__, places))
    return Extracted(columns, line[order], refused)
