"""Closes worked out while their sessions wait for late ticks, so that the records can go out sooner.

A close follows from the symbol's state and its bar. A draft is used only if both are still as it saw them.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace

from msgspec import Struct

from rangerisk.arrays import Rows, bytes_of_rows
from rangerisk.symbols.close import close_sessions
from rangerisk.symbols.state import SymbolState
from rangerisk.symbols.store import Changes, Encoded
from rangerisk.symbols.unit_of_work import UnitOfWork
from rangerisk.times import iso_time


class Draft(Struct, gc=False):
    before: SymbolState
    after: SymbolState  # with the bar as its last
    encoded: Encoded
    stamp: bytes  # the record's time, which is once in each of the encodings


def draft_closes(trial: UnitOfWork, states: Sequence[SymbolState], bars: Rows) -> dict[str, Draft]:
    """For copies of the states. A close that does more than add a bar and a record gets no draft."""
    before, changes = list(map(copy, states)), trial.changes
    changes.alerts.clear()
    close_sessions(trial, states, bars)
    if replace(changes, states={}, bars={}, appended=set(), records=[], alerts=[]) != Changes():
        return {}
    state_rows = {row.symbol: row for row in changes.encode()[0]}
    record_rows = {row.symbol: row for row in changes.encode()[1]}
    alerted, stamp = {alert.symbol for alert in changes.alerts}, iso_time(trial.clock()).encode()
    drafts = {}
    for old, state in zip(before, states, strict=True):
        if state.symbol in record_rows and state.symbol not in alerted:
            encoded = Encoded(copy(state), state_rows[state.symbol], record_rows[state.symbol])
            if encoded.state_row.body.count(stamp) == encoded.record_row.data.count(stamp) == 1:
                drafts[state.symbol] = Draft(old, state, encoded, stamp)
    return drafts


def close_by_drafts(
    unit: UnitOfWork, states: Sequence[SymbolState], bars: Rows, drafts: Mapping[str, Draft]
) -> None:
    """As `close_sessions`, but a symbol whose draft holds gets a new object for its state."""
    now, others = iso_time(unit.clock()), []
    stamp = now.encode()
    for number, (state, bar) in enumerate(zip(states, bytes_of_rows(bars[:, None]), strict=True)):
        draft = drafts.get(state.symbol)
        if draft and draft.before == state and draft.after.last_bar == bar and (record := draft.after.record):
            state_row, record_row = draft.encoded.state_row, draft.encoded.record_row
            record.published_at = now
            state_row.body = state_row.body.replace(draft.stamp, stamp, 1)
            record_row.data = record_row.data.replace(draft.stamp, stamp, 1)
            unit.take_close(draft.after, record, draft.encoded)
        else:
            others.append(number)
    if others:
        close_sessions(unit, [states[number] for number in others], bars[others])
