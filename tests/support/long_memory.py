"""`argarch-har`'s equations in plain numpy, for one window: what its kernels are held to.

Each series has an entry for every day and one for the day forecast.
"""

import numpy as np

from support.recursions import garman_klass, plain_variances


def mean_through(values, half_life, counted=True):
    """The exponentially weighted mean of each day and those before it; NaN until one counts."""
    age = np.subtract.outer(*[np.arange(len(values))] * 2)
    weights = np.tril(0.5 ** (np.maximum(age, 0) / half_life)) * counted
    with np.errstate(invalid="ignore"):
        return weights @ np.where(counted, values, 0) / weights.sum(axis=1)


def mean_before(values, half_life):
    means = mean_through(values, half_life)
    return np.r_[means[0], means]


def long_memory(returns, session, jump):
    """The variance, and each day's usual move."""
    a = np.sqrt(session + jump**2)
    usual = np.maximum(np.maximum(mean_before(a, 20), 0.05 * mean_before(a, 250)), 1e-8)[:-1]
    b = np.maximum(np.sqrt(session + np.minimum(jump**2, 4 * usual**2)), 0.1 * usual)
    z = np.clip(returns / usual, -4, 4)
    powers = {1: 0.77, 5: 0.30, 20: 0.66, 320: 0.27}
    level = sum(power * np.log(mean_before(b, half_life)) for half_life, power in powers.items())
    signs = -0.09 * mean_before(z, 1) - 0.25 * mean_before(z, 5) + 0.42 * mean_before(abs(z), 5)
    return np.exp(level + signs), usual


def anniversary_factor(day, gap):
    sizes = np.log(np.clip(gap, 1, np.exp(2)))
    by_date, factors = dict(zip(day, sizes, strict=False)), []
    for t, date in enumerate(day):
        lags = {91: 1, 364: 1, 182: 0.5, 273: 0.5, 728: 0.5}
        total = sum(weight * by_date.get(date - lag, 0) for lag, weight in lags.items())
        latest = min(1, sizes[max(t - 10, 0) : t].max(initial=0))
        factors.append(min(16, np.exp((0.55 - 0.25 * latest) * total)))
    return np.array(factors)


def release_factor(first, surprise):
    """`first` marks the first session on or after each release."""
    second = np.r_[False, first[:-1]] & ~first
    ordinary = np.nan_to_num(mean_through(surprise, 500, ~(first | second)[: len(surprise)]), nan=1)
    factors = np.ones(len(first))
    for sessions in (first, second):
        total = count = 0
        for t in np.flatnonzero(sessions):
            factors[t] = max(1, 1 + (total + 4) / (count + 2))
            if t < len(surprise):
                total, count = 0.944 * total + min(surprise[t] / ordinary[t] - 1, 60), 0.944 * count + 1
    return factors


def index_factor(x, variance):
    known, d = ~np.isnan(x), 2 * x - np.log(variance)
    logs = sum(w * (y - mean_through(y, h, known)) for w, y, h in ((0.7, x, 2), (0.3, x, 20), (0.15, d, 250)))
    return np.where(known, np.exp(logs), 1)


def plain_model(params, gain, days, dates, releases=(), index=None, fitted=None):
    """Each day's variance and the next's, scaled on the first `fitted` days.

    `params` and `gain` are argarch's.
    `dates` has the bar before the days, the days and the next session; `index` is a pandas Series by day.
    """
    returns = days.jump + days.close
    squares = returns[:fitted] ** 2
    recursion = plain_variances("argarch", params, days, gain * squares.mean())
    h, usual = long_memory(returns, np.maximum(garman_klass(days), 0), days.jump)
    variance = np.sqrt(h * recursion)
    if len(releases) and dates[-1] - max(releases) <= 120:
        first = np.array([any(a < r <= b for r in releases) for a, b in zip(dates, dates[1:], strict=False)])
        factor = release_factor(first, returns**2 / variance[:-1])
    else:
        factor = anniversary_factor(dates[1:], abs(days.jump) / usual)
    if index is not None:
        recent = [index[(index.index < day) & (index.index >= day - 7)] for day in dates[:-1]]
        factor *= index_factor(np.log([own.iloc[-1] if len(own) else np.nan for own in recent]), variance)
    variance = variance * factor
    return variance * np.mean(squares / variance[: len(squares)])
