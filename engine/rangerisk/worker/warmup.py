"""Compiles the kernels ahead of the first tick, so that no close waits for the compiler."""

import numpy as np

from rangerisk.intraday.measures import bars_of, longest_silences
from rangerisk.intraday.table import Book
from rangerisk.market.bars import NO_DAY
from rangerisk.market.calendars import Calendars
from rangerisk.market.timetable import Timetable
from rangerisk.policy import Policy
from rangerisk.risk.forecast import warm_up
from rangerisk.symbols.estimate import warmup_spec


def compile_kernels(policy: Policy) -> None:
    for spec in {policy.default.spec, *(rule.policy.spec for rule in policy.rules)}:
        warm_up(spec)
        warm_up(warmup_spec(spec))
    book, timetable = Book(policy), Timetable()
    rows, symbol, ts = np.array([book.add()]), np.zeros(1, np.int32), np.ones(1, np.int64)
    numbers = np.array([timetable.number(Calendars({}).get("24/7"))])
    book.enqueue(rows, symbol, ts, np.ones(1), timetable.days(numbers, symbol, ts))
    book.advance(rows, np.array([NO_DAY]))
    bars_of(book.sessions, rows[:0])
    longest_silences(book.sessions, rows[:0])
