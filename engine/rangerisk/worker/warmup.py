"""Compiles the kernels ahead of the first tick, so that no close waits for the compiler."""

import numpy as np

from rangerisk.intraday.measures import bars_of, longest_silences
from rangerisk.intraday.queue import Ticks
from rangerisk.intraday.shadow import Shadow
from rangerisk.intraday.table import SessionTable
from rangerisk.market.bars import make_bars
from rangerisk.market.calendars import Calendars
from rangerisk.market.timetable import Timetable
from rangerisk.policy import Policy, SymbolPolicy
from rangerisk.risk.forecast import warm_up
from rangerisk.symbols.estimate import Task, estimate, warmup_spec


def compile_kernels(policy: Policy) -> None:
    for spec in {policy.default.spec, *(rule.policy.spec for rule in policy.rules)}:
        warm_up(spec)
        warm_up(warmup_spec(spec))
    _estimate_in_doubt(SymbolPolicy(spec=warmup_spec(policy.default.spec)))
    table, timetable = SessionTable(policy), Timetable()
    rows, symbol, ts = table.add(), np.zeros(1, np.int32), np.ones(1, np.int64)
    numbers = np.array([timetable.number(Calendars({}).get("24/7"))])
    ticks = Ticks.tagged(ts, np.ones(1), ts, None)
    table.find_repeats(rows, ticks)
    table.enqueue(rows, symbol, ticks, timetable.places(numbers, symbol, ts))
    table.advance(rows)
    Shadow().compare(rows, table.sessions, rows, table.saved_sizes(rows) // 8)
    bars_of(table.sessions, rows[:0])
    longest_silences(table.sessions, rows[:0])


def _estimate_in_doubt(policy: SymbolPolicy) -> None:
    """A history with a gap and a spike meets every check."""
    close = np.exp(np.random.default_rng(0).normal(0, 0.01, 100).cumsum())
    close[-1] *= 3
    bars = make_bars(np.arange(len(close)), close * 1.001, close * 1.01, close * 0.99, close)
    bars["low"][-2] /= 2
    estimate([Task(policy, bars.tobytes(), False, (), (), b"", None)])
