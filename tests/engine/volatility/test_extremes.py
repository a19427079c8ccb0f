"""One extreme day must not unhinge a fit, and a day with no range must not look calm."""

import numpy as np
import pytest

from rangerisk.evaluation.summary import fit_days
from rangerisk.risk.forecast import calibrate
from rangerisk.spec import ModelSpec
from rangerisk.volatility.extremes import Extremes
from rangerisk.volatility.inputs import read_inputs
from rangerisk.volatility.model import model_for
from rangerisk.volatility.usual import find_extremes, usual_moves, usual_variances
from support.histories import copied, gapped_days

CALM = gapped_days(7, 750, 8)
MODELS = ["rgarch", "argarch", "garch", "egarch", "carr", "ewma"]


def shocked(moves, age=0, overnight=False):
    """Each series with one day of so many of its usual moves, and that day's returns."""
    days, at = copied(CALM), -1 - age
    move = moves * usual_moves(days.jump + days.close)[:, at]
    if overnight:
        days.jump[:, at] = move - days.close[:, at]
    else:
        days.jump[:, at], days.close[:, at] = 0, move
        days.high[:, at], days.low[:, at] = np.maximum(1.2 * move, 0), np.minimum(1.2 * move, 0)
    return days, move


def fitted(days, model="rgarch"):
    forecasts, failures = calibrate(ModelSpec(model=model), days)
    assert not any(failures)
    return forecasts


def test_the_usual_move_is_the_plain_formula():
    returns = np.add(*(getattr(shocked(-80, 300)[0], name) for name in ("jump", "close")))[0]
    level = start = np.minimum(returns**2, (5 * np.abs(returns).mean()) ** 2).mean()
    plain = []
    for move in returns:
        plain.append(max(level, start / 10))
        level = 0.97 * level + 0.03 * min(move**2, 100 * plain[-1])
    assert usual_moves(returns[None])[0] == pytest.approx(np.sqrt(plain))


@pytest.mark.parametrize("age", [0, 1, 30, 400, 749])
@pytest.mark.parametrize("side", [-1, 1])
def test_its_weight_on_the_parameters_stops_growing(age, side):
    clean = fitted(CALM).fitted
    large, huge = (fitted(shocked(side * moves, age)[0]).fitted for moves in (30, 300))
    assert huge.params()["alpha"] == pytest.approx(large.params()["alpha"], abs=0.005)
    assert huge.model.persistence(huge.theta) == pytest.approx(clean.model.persistence(clean.theta), abs=0.1)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("overnight", [False, True])
@pytest.mark.parametrize("moves", [-100, -20, 20])
def test_it_moves_the_variance_by_at_least_ewmas_step(model, overnight, moves):
    days, move = shocked(moves, overnight=overnight)
    before = fitted(CALM[:, :-1], model)
    step = 0.94 * before.variance + 0.06 * move**2
    assert (before.advance(days).variance >= step * (1 - 1e-12)).all()
    refitted = fitted(days, model)
    assert (refitted.variance > 0.98 * step).all()  # the refit's own variance of the day before differs
    assert (refitted.variance < move**2).all()
    assert (refitted.advance(CALM).variance > 5 * before.variance).all()


def test_a_year_later_only_the_tail_remembers_it_whatever_its_size():
    large, huge = (fitted(shocked(moves, 300)[0]) for moves in (-20, -100))
    assert huge.variance**0.5 == pytest.approx(fitted(CALM).variance ** 0.5, rel=0.15)
    assert huge.quantiles() == pytest.approx(large.quantiles(), rel=0.01)


def test_other_rows_keep_their_plain_fit():
    days = copied(CALM)
    days.close[0, 500] = days.low[0, 500] = -0.9
    forecasts = fitted(days)
    for row in range(1, len(forecasts)):
        assert np.array_equal(forecasts.fitted.matrix[row], fit_days(ModelSpec(), CALM[row]).fitted.matrix[0])


def test_steps_taken_together_equal_steps_taken_apart():
    days, before = shocked(-40, age=2)[0], fitted(CALM[:, :-5])
    apart = before
    for end in range(746, 751):
        apart = apart.advance(days[:, :end])
    assert np.array_equal(before.advance(days, 5).matrix, apart.matrix)


@pytest.mark.parametrize("proxy", ["parkinson", "garman-klass", "realized"])
@pytest.mark.parametrize(("move", "width"), [(-0.03, 0), (0.03, 0.0005)])
def test_a_move_with_no_range_is_the_days_variance(proxy, move, width):
    before, days = calibrate(ModelSpec(proxy=proxy), CALM[:, :-1])[0], copied(CALM)
    days.jump[:, -1], days.high[:, -1], days.low[:, -1], days.close[:, -1] = move, width, 0, 0
    days.realized[:, -1] = 0
    p = before.fitted.params()
    expected = p["omega"] + p["alpha"] * move**2 + p["beta"] * before.variance
    assert before.advance(days).variance == pytest.approx(expected)


@pytest.mark.parametrize("power", [1.0, 0.5])
@pytest.mark.parametrize("days", [20, 64, 65, 300])
def test_no_extreme_day_is_missed_however_near_the_limit(days, power):
    rng, rows = np.random.default_rng(days), np.arange(600)
    scale = np.exp(rng.normal(0, 0.15, (len(rows), days)).cumsum(axis=1) * rng.random((len(rows), 1)))
    series = np.stack([rng.standard_t(6, scale.shape) * scale, scale ** (2 * power)], axis=1)
    column, day, moves = rows % 2, rng.integers(days, size=len(rows)), rng.uniform(9.97, 10.03, len(rows))
    for _ in range(8):  # the day itself counts in the window's variance
        size = moves * usual_moves(series[:, 0])[rows, day]
        series[rows, column, day] = np.where(column, size ** (2 * power), -size)
    series[::50, 0, 3], series[1::50, 1, 5] = np.nan, np.inf
    sizes = np.stack([series[:, 0] ** 2, series[:, 1] ** (1 / power)], axis=1)
    plain = ((sizes > 100 * usual_variances(series[:, 0])[:, None]) & np.isfinite(sizes)).any(axis=1)
    marked, _, found = find_extremes(series, np.array([True, True]), power)
    assert 0.2 < found.mean() < 0.8
    assert np.array_equal(marked, plain) and np.array_equal(found, plain.any(axis=1))


def test_a_fit_leaves_its_inputs_as_they_were():
    spec = ModelSpec()
    inputs = read_inputs(spec, model_for(spec), shocked(-80, 300)[0])
    before = inputs.series.copy()
    extremes = Extremes.find(model_for(spec), inputs)
    with extremes.for_parameters() as cut:
        assert (cut.series != before).any(axis=(1, 2)).all()
    assert np.array_equal(inputs.series, before) and np.array_equal(extremes.given.series, before)
