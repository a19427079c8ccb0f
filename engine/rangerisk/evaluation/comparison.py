"""Models ranked on the same days, with tests of whether their differences are more than luck."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from msgspec import Struct

from rangerisk.arrays import Floats
from rangerisk.errors import InputError, MissingExtra
from rangerisk.evaluation.backtest import Plan, run_backtest
from rangerisk.evaluation.history import History
from rangerisk.evaluation.losses import LOSSES, log_ratio, mean_of
from rangerisk.evaluation.rolling import Runner
from rangerisk.evaluation.scores import BacktestResult, score
from rangerisk.evaluation.summary import fit_days, overlaid
from rangerisk.evaluation.track import Track
from rangerisk.spec import ModelSpec, check_choice
from rangerisk.volatility.fitting.inference import return_likelihood

try:
    from arch.bootstrap import MCS, SPA
    from statsmodels.regression.linear_model import OLS
    from statsmodels.regression.quantile_regression import QuantReg
except ImportError:
    raise MissingExtra("comparing models", "research") from None

BASELINE = "garch"
SET_CONFIDENCE = 0.9
HIGH_QUANTILE = 0.9
_LEAST_DAYS = 50
_RESAMPLES = 1000
_SEED = 2011


class Standing(Struct, frozen=True, kw_only=True):
    """One model among the others. The tests against GARCH are one-sided: a small p favours this model."""

    label: str
    rank: int
    loss: str
    mean_loss: float
    gain_percent: float | None
    diebold_mariano_p: float | None
    rivers_vuong_p: float | None  # of the likelihoods, with each model fitted to the judged days
    spa_p: float | None  # a small p says that some other model is better
    mcs_p: float
    in_mcs: bool
    regression_slope: float | None  # of the gain's 90th percentile on the variance of the day before
    regression_p: float | None


@dataclass(frozen=True)
class Entry:
    standing: Standing
    result: BacktestResult
    track: Track


def compare_models(
    specs: dict[str, ModelSpec], history: History, plan: Plan, loss: str, run: Runner = map
) -> tuple[list[Entry], list[str]]:
    """The models by their labels, best first, and why any had to be left out. One must be the baseline."""
    check_choice("loss", loss, tuple(LOSSES))
    tracks, left_out = _common_tracks(specs, history, plan, run)
    baseline = tracks[BASELINE]
    losses = np.column_stack([LOSSES[loss](track) for track in tracks.values()])
    scored = ~np.isnan(losses).any(axis=1)
    if scored.sum() < _LEAST_DAYS:
        raise InputError(f"only {scored.sum()} periods can be scored; a comparison needs {_LEAST_DAYS}")
    losses, lagged = losses[scored], np.append(np.nan, baseline.observed[:-1])[scored]
    gains = losses[:, [list(tracks).index(BASELINE)]] - losses
    means, whole = losses.mean(axis=0), _size_of_loss(loss, baseline)
    spa, mcs = joint_tests(losses)
    likelihoods = {label: _in_sample(specs[label], history, baseline) for label in tracks}

    entries = []
    for rank, column in enumerate(np.argsort(means, kind="stable").tolist(), 1):
        label = list(tracks)[column]
        own, other = likelihoods[label], likelihoods[BASELINE]
        slope, slope_p = high_quantile_slope(gains[:, column], lagged)
        standing = Standing(
            label=label,
            rank=rank,
            loss=loss,
            mean_loss=float(means[column]),
            gain_percent=100 * float(gains[:, column].mean()) / whole if whole else None,
            diebold_mariano_p=positive_mean_p(gains[:, column]),
            rivers_vuong_p=None if own is None or other is None else positive_mean_p(own - other),
            spa_p=spa[column],
            mcs_p=mcs[column],
            in_mcs=mcs[column] > 1 - SET_CONFIDENCE,
            regression_slope=slope,
            regression_p=slope_p,
        )
        entries.append(Entry(standing, score(tracks[label]), tracks[label]))
    return entries, left_out


def positive_mean_p(differences: Floats) -> float | None:
    """The test behind both Diebold-Mariano and Rivers-Vuong, with Newey and West's standard error."""
    if not differences.std() > 0:
        return None
    lags = int(4 * (len(differences) / 100) ** (2 / 9))
    mean = OLS(differences, np.ones(len(differences))).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    return NormalDist().cdf(-float(mean.tvalues[0]))


def joint_tests(losses: Floats) -> tuple[Sequence[float | None], Sequence[float]]:
    """Each column's p-value in Hansen's SPA test against the others, and in the model confidence set."""
    # Both divide by the spread of a difference, so columns that are the same must count once.
    distinct, column_of = np.unique(losses, axis=1, return_inverse=True)
    count = distinct.shape[1]
    if count == 1:
        return [None] * len(column_of), [1.0] * len(column_of)
    distinct = (distinct - distinct.mean()) / distinct.std()  # squared errors of variances are near 1e-8
    confidence_set = MCS(distinct, 1 - SET_CONFIDENCE, reps=_RESAMPLES, seed=_SEED)
    confidence_set.compute()
    mcs, spa = confidence_set.pvalues["Pvalue"], []
    for column in range(count):
        test = SPA(distinct[:, column], np.delete(distinct, column, axis=1), reps=_RESAMPLES, seed=_SEED)
        test.compute()
        spa.append(float(test.pvalues["consistent"]))
    return [spa[column] for column in column_of], [float(mcs.loc[column]) for column in column_of]


def high_quantile_slope(gains: Floats, lagged: Floats) -> tuple[float | None, float | None]:
    """Fałdziński et al. (2023), eq. 19: whether the largest gains follow volatile days."""
    known = ~np.isnan(lagged)
    gains, lagged = gains[known], lagged[known]
    if len(gains) < 10 or not (gains.std() > 0 and lagged.std() > 0):
        return None, None
    design = np.column_stack([np.ones(len(lagged)), lagged / lagged.std()])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its only complaint, the iteration limit, is checked below
        line = QuantReg(gains / gains.std(), design).fit(q=HIGH_QUANTILE, max_iter=5000)
    if line.iterations >= 5000 or not np.isfinite(line.pvalues[1]):
        return None, None
    return float(line.params[1] * gains.std() / lagged.std()), float(line.pvalues[1])


def _common_tracks(
    specs: dict[str, ModelSpec], history: History, plan: Plan, run: Runner
) -> tuple[dict[str, Track], list[str]]:
    tracks, left_out = {BASELINE: run_backtest(specs[BASELINE], history, plan, run)}, []
    for label, spec in specs.items():
        try:
            tracks[label] = tracks.get(label) or run_backtest(spec, history, plan, run)
        except InputError as error:
            left_out.append(f"{label} is left out: {error}")
    # A model is unjudged only before its first good fit, so the shortest track's days are in them all.
    shared = min(len(track.day) for track in tracks.values())
    return {label: track.last(shared) for label, track in tracks.items()}, left_out


def _size_of_loss(loss: str, track: Track) -> float | None:
    """What a percentage gain is a share of. QLIKE's level depends on units, so it is normalised."""
    if loss == "qlike":
        ratio = log_ratio(track)
        return mean_of(np.expm1(ratio) - ratio)
    return mean_of(LOSSES[loss](track))


def _in_sample(spec: ModelSpec, history: History, track: Track) -> Floats | None:
    first, last = history.day.searchsorted(track.day[[0, -1]])
    try:
        days = history.days[first : last + track.horizon]
        fit = fit_days(spec, days)
        return return_likelihood(overlaid(fit, days[None])[0] if fit.fitted.model.factors else fit)
    except InputError:
        return None
