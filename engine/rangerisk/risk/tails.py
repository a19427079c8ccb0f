"""How far standardized returns reach: for each confidence, the quantile and the mean beyond it, each side."""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from rangerisk.arrays import Floats
from rangerisk.jit import kernel

SHORT_SAMPLE = 250  # under this many days, a tail is no lighter than the reference
OUTER_SHARE = 0.10
LEAST_SHAPE, MOST_SHAPE = -0.3, 0.5
# A shape fitted to one window is noisy and too low on average, so it is shrunk towards the usual one for
# its kind of series. Release days that are known ahead, and a book's diversification, leave lighter tails.
SYMBOL_SHAPE, SCHEDULED_SHAPE, BOOK_SHAPE = 0.20, 0.15, 0.10
_PRIOR_EXCESSES = 300  # the usual shape counts for as much as one fitted to this many
_FAR = 1 - 0.99  # the chance beyond which `evt` rises as the pooled tail does
_LEAST_EXCESSES = 10
_LEAST_REACH = 1 / 3  # of the normal's: a price that seldom moves must not get a VaR of zero
_SIGNS = np.array([-1.0, -1.0, 1.0, 1.0])


def fit_tails(
    tail: str, standardized: Floats, confidences: tuple[float, ...], prior: Floats | float = SYMBOL_SHAPE
) -> Floats:
    """(rows, confidences, 4): lower quantile, lower tail's mean, upper quantile, upper tail's mean."""
    rows, days = standardized.shape
    if tail == "normal":
        return np.tile(_normal_reach(confidences) * _SIGNS, (rows, 1, 1))
    if tail in ("evt", "evt-pooled", "empirical"):
        reach = sample_reach(standardized, confidences, tail != "empirical", prior, tail == "evt-pooled")
    else:
        from rangerisk.risk.student import student_reach

        reach = student_reach(standardized, confidences, skewed=tail == "skew-t")
    return prudent_tails(reach, confidences, days)


def prudent_tails(reach: Floats, confidences: tuple[float, ...], days: int) -> Floats:
    """Distances from zero, estimated from this many days, as signed figures that are not too close to it."""
    normal = _normal_reach(confidences)
    least = np.maximum(normal, _student4_reach(confidences)) if days < SHORT_SAMPLE else normal * _LEAST_REACH
    return np.maximum(reach, least) * _SIGNS


def sample_reach(
    sample: Floats,
    confidences: tuple[float, ...],
    pareto: bool,
    prior: Floats | float = SYMBOL_SHAPE,
    pooled: bool = False,
) -> Floats:
    """The four figures as distances from zero, from the sample itself or a Pareto fit to its outer part.

    The fit's shape is shrunk towards `prior`, one or one a row: beyond 99%, or throughout if `pooled`.
    """
    reach = np.empty((len(sample), len(confidences), 4))
    ordered = np.ascontiguousarray(np.sort(sample, axis=1))
    chances, priors = 1 - np.array(confidences), np.full(len(sample), prior, np.float64)
    _read_tails(ordered, chances, pareto, pooled, priors, reach, np.empty(sample.shape[1]))
    return reach


@cache
def _normal_reach(confidences: tuple[float, ...]) -> Floats:
    normal = NormalDist()
    quantiles = [normal.inv_cdf(confidence) for confidence in confidences]
    return np.array([[z, normal.pdf(z) / (1 - c)] * 2 for z, c in zip(quantiles, confidences, strict=True)])


@cache
def _student4_reach(confidences: tuple[float, ...]) -> Floats:
    """Student's t with four degrees of freedom and unit variance, whose quantile has a closed form."""
    figures = []
    for confidence in confidences:
        root = math.sqrt(4 * confidence * (1 - confidence))
        quantile = 2 * math.sqrt(math.cos(math.acos(root) / 3) / root - 1)
        mean = 0.5 * (1 + quantile**2 / 4) ** -1.5 / (1 - confidence)
        figures.append([quantile, mean] * 2)
    return np.array(figures) / math.sqrt(2)


@kernel()
def _read_tails(
    ordered: Floats,
    chances: Floats,
    pareto: bool,
    pooled: bool,
    priors: Floats,
    reach: Floats,
    losses: Floats,
) -> None:
    days = ordered.shape[1]
    outer = int(OUTER_SHARE * days)
    needed = outer
    for chance in chances:
        needed = max(needed, int(chance * (days + 1)) + 1)
    for row in range(len(ordered)):
        for side in range(2):
            for rank in range(needed + 1):  # worst first
                losses[rank] = ordered[row, days - 1 - rank] if side else -ordered[row, rank]
            threshold = losses[outer]
            shape, scale = _fit_pareto(losses, outer)
            far_shape = (outer * shape + _PRIOR_EXCESSES * priors[row]) / (outer + _PRIOR_EXCESSES)
            far_scale = scale / (1 - shape) * (1 - far_shape)
            if pooled:
                shape, scale = far_shape, far_scale
            # The far tail is the pooled one, moved to meet the near one where they join.
            shift = added = 0.0
            if pareto and scale > 0:
                near = _read_pareto(threshold, shape, scale, outer / (_FAR * days))
                far = _read_pareto(threshold, far_shape, far_scale, outer / (_FAR * days))
                shift = near[0] - far[0]
                added = _FAR * (far[1] + shift - near[1])
            for level, chance in enumerate(chances):
                beyond_sample = chance * (days + 1) < 1
                if pareto and chance < _FAR and scale > 0:
                    quantile, mean = _read_pareto(
                        threshold + shift, far_shape, far_scale, outer / (chance * days)
                    )
                elif (pareto or beyond_sample) and chance * days < outer and scale > 0:
                    quantile, mean = _read_pareto(threshold, shape, scale, outer / (chance * days))
                    mean += added / chance
                else:
                    quantile, mean = _read_sample(losses, days, chance)
                    mean += added / chance
                reach[row, level, 2 * side], reach[row, level, 2 * side + 1] = quantile, mean


@kernel(inline="always")
def _read_pareto(threshold: float, shape: float, scale: float, rarity: float) -> tuple[float, float]:
    """The quantile that one in `rarity` of the excesses passes, and the mean beyond it."""
    depth = math.log(rarity)
    excess = scale * (math.expm1(shape * depth) / shape if shape else depth)
    quantile = threshold + excess
    return quantile, quantile + (scale + shape * excess) / (1 - shape)


@kernel(inline="always")
def _fit_pareto(losses: Floats, count: int) -> tuple[float, float]:
    """Shape and scale of the excesses by probability-weighted moments (Hosking and Wallis, 1987)."""
    if count < _LEAST_EXCESSES:
        return 0.0, 0.0
    mean = weighted = 0.0
    for rank in range(count):
        excess = losses[rank] - losses[count]
        mean += excess
        weighted += excess * (rank + 0.35)
    mean, weighted = mean / count, weighted / (count * count)
    if not mean > 0:
        return 0.0, 0.0
    spread = mean - 2 * weighted
    shape = min(max(2 - mean / spread, LEAST_SHAPE), MOST_SHAPE) if spread > 0 else LEAST_SHAPE
    return shape, mean * (1 - shape)


@kernel(inline="always")
def _read_sample(losses: Floats, days: int, chance: float) -> tuple[float, float]:
    # A new draw exceeds the k-th worst of n with probability k / (n + 1).
    position = max(chance * (days + 1) - 1, 0.0)
    rank = int(position)
    quantile = losses[rank] + (position - rank) * (losses[rank + 1] - losses[rank])
    excess = 0.0
    for worse in range(rank + 1):
        excess += losses[worse] - quantile
    return quantile, quantile + excess / (chance * days)
