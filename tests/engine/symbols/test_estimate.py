"""Symbols whose last bars are partial are estimated together."""

import numpy as np

from rangerisk.market.bars import PARTIAL
from rangerisk.policy import SymbolPolicy
from rangerisk.risk.forecast import calibrate
from rangerisk.spec import ModelSpec
from rangerisk.symbols.estimate import Task, estimate
from rangerisk.volatility.days import Days
from support.histories import gapped_bars

SPEC = ModelSpec(window=300)


def ending_in_part(seed, count, partial):
    bars = gapped_bars(seed, count)[:count].copy()
    bars["flags"][count - partial :] |= PARTIAL
    return bars


def task_of(bars, has_older=False):
    return Task(SymbolPolicy(SPEC), bars.tobytes(), has_older, (), (), b"", None)


def plain(bars):
    return calibrate(SPEC, Days.from_bars(bars[None, -301:]))[0]


def test_the_floor_is_the_forecast_from_before_the_partial_bars():
    shapes = [(400, 1), (400, 0), (350, 1), (400, 3), (290, 2), (400, 1), (400, 390)]
    histories = [ending_in_part(seed, *shape) for seed, shape in enumerate(shapes)]
    outcomes = estimate(list(map(task_of, histories)))
    for bars, (count, partial), outcome in zip(histories, shapes, outcomes, strict=True):
        assert outcome.forecast.row == plain(bars).matrix.tobytes()
        if partial in (0, 390):
            assert outcome.forecast.floor == b""
        else:
            before = plain(bars[: count - partial])
            assert np.frombuffer(outcome.forecast.floor).tolist() == [
                *before.variance,
                *before.quantiles().flat,
            ]


def test_older_bars_are_asked_for_only_when_the_earlier_window_lacks_them():
    tasks = [task_of(ending_in_part(1, 303, partial), has_older=True) for partial in (0, 2, 3)]
    assert [outcome.needs_older for outcome in estimate(tasks)] == [False, False, True]
