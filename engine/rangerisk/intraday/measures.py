"""What a session's 5-minute marks say: realized measures, and how much of the day the feed saw."""

import math

import numpy as np

from rangerisk.arrays import Bools, Floats, Ints, Rows
from rangerisk.intraday.state import FIRST, LAST, MARK, PRICE, elapsed, entry_kernel, mark_of, tick_kernel
from rangerisk.market.bars import AS_TRADED, BAR, PRICES

_SHORTEST_OUTAGE = 3  # marks
_CHANCE = 1e-3  # a silence that the symbol's own pace makes less likely than this is an outage


def bars_of(sessions: Rows, rows: Ints) -> Rows:
    """The bars that the rows make as they stand."""
    measures = np.empty((len(rows), 3))
    _measure(sessions, rows, measures)
    bars = np.zeros(len(rows), BAR)
    for name in ("day", *PRICES, "ticks"):
        bars[name] = sessions[name][rows]
    bars["realized_variance"], bars["bipower_variation"], bars["coverage"] = measures.T
    bars["splits_through"] = bars["dividends_through"] = AS_TRADED
    return bars


def longest_silences(sessions: Rows, rows: Ints) -> Ints:
    """For each row: when its longest silence after the first tick began and ended, and its trading time."""
    silences = np.zeros((len(rows), 3), np.int64)
    _find_silences(sessions, rows, silences)
    return silences


def unseen(session: Rows, ts: Ints) -> Bools:
    """Which stamps fall in time for which the session has no ticks."""
    offsets = ts - session["start"]
    since_open = np.minimum(ts, session["bell"]) - session["start"]
    since_open -= session["skipped"] * (ts >= session["day_open"] - session["skipped"])
    marks = session["marks"][np.maximum(since_open - 1, 0) // MARK]
    return (marks[:, PRICE] == 0) | (offsets < marks[:, FIRST]) | (offsets > marks[:, LAST])


@entry_kernel
def _measure(sessions: Rows, rows: Ints, measures: Floats) -> None:
    for index in range(len(rows)):
        session = sessions[rows[index]]
        price, previous, realized, bipower = session.open, 0.0, 0.0, 0.0
        for mark in range(mark_of(session, session.close_ts) + 1):
            change = 0.0
            if session.marks[mark, PRICE] > 0:
                change = abs(math.log(session.marks[mark, PRICE] / price))
                price = session.marks[mark, PRICE]
            realized += change * change
            bipower += change * previous
            previous = change
        measures[index, 0] = realized
        measures[index, 1] = bipower * math.pi / 2
        measures[index, 2] = _coverage(session)


@tick_kernel
def _coverage(session: Rows) -> float:
    marks, traded, longest, _, between = _silent_runs(session, 0.0)
    # The symbol's pace is judged away from its longest silence, which may be the outage itself.
    silent_share = 1 - traded / (marks - longest + 1)
    outage = max(_SHORTEST_OUTAGE, math.log(_CHANCE / max(traded, 1)) / math.log(silent_share))
    return 1 - _silent_runs(session, outage)[3] / (marks + between) if traded else 0.0


@tick_kernel
def _silent_runs(session: Rows, outage: float) -> tuple[int, int, int, int, int]:
    """Marks in trading hours, those with ticks, the longest silent run, all those in outages, and the silent
    ones between night and day."""
    marks = traded = longest = missing = run = between = 0
    for mark in range(mark_of(session, session.bell) + 1):
        begins = session.start + session.skipped + mark * MARK
        if begins >= session.break_start and begins + MARK <= session.break_end:
            continue
        if (
            session.night_end + session.skipped <= begins < session.day_open
            and not session.marks[mark, PRICE]
        ):
            between += 1
            continue
        marks += 1
        if session.marks[mark, PRICE] > 0:
            traded += 1
            missing += run if run >= outage else 0
            run = 0
        else:
            run += 1
            longest = max(longest, run)
    return marks, traded, longest, missing + (run if run >= outage else 0), between


@entry_kernel
def _find_silences(sessions: Rows, rows: Ints, silences: Ints) -> None:
    for index in range(len(rows)):
        session = sessions[rows[index]]
        since, marks = session.open_ts, mark_of(session, session.bell) + 1
        for mark in range(marks + 1):
            if mark < marks and session.marks[mark, PRICE] == 0:
                continue
            until = session.start + int(session.marks[mark, FIRST]) if mark < marks else session.bell
            length = _trading_time(session, until) - _trading_time(session, since)
            if length > silences[index, 2]:
                silences[index, 0], silences[index, 1], silences[index, 2] = since, until, length
            if mark < marks:
                since = session.start + int(session.marks[mark, LAST])


@tick_kernel
def _trading_time(session: Rows, ts: int) -> int:
    """`elapsed`, less the hours between night and day."""
    offset = elapsed(session, ts)
    if not session.day_open:
        return offset
    night, day = session.night_end - session.start, session.day_open - session.start - session.skipped
    return offset - max(0, min(offset, day) - night)
