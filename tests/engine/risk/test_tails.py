import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import integrate, stats

from rangerisk.risk.student import skewed_lower_tail
from rangerisk.risk.tails import fit_tails
from rangerisk.spec import TAILS

LEVELS = (0.95, 0.975, 0.99)
close_to = np.testing.assert_allclose


def figures(law):
    """Of a symmetric law, laid out as `fit_tails` does."""
    rows = []
    for level in LEVELS:
        quantile = law.ppf(level)
        beyond = law.expect(lb=quantile, conditional=True)
        rows.append([-quantile, -beyond, quantile, beyond])
    return np.array(rows)


def student(shape):
    return stats.t(shape, scale=np.sqrt(1 - 2 / shape))


def test_normal():
    close_to(fit_tails("normal", np.ones((1, 750)), LEVELS)[0], figures(stats.norm()), rtol=1e-7)


@pytest.mark.parametrize("tail", ["evt", "evt-pooled", "empirical", "student-t", "skew-t"])
def test_a_large_sample_gives_the_true_tails(tail):
    sample = student(6).rvs((1, 200_000), random_state=1)
    close_to(fit_tails(tail, sample, LEVELS)[0], figures(student(6)), rtol=0.02)


@pytest.mark.parametrize(("seed", "prior"), [(0, 0.2), (1, 0.2), (2, 0.15), (3, 0.1)])
@pytest.mark.parametrize("tail", ["evt", "evt-pooled"])
def test_evt_is_a_pareto_fit_whose_shape_is_shrunk(tail, seed, prior):
    sample, levels = student(5).rvs(750, random_state=seed), (*LEVELS, 0.999)
    ours = fit_tails(tail, sample[None], levels, prior)[0]
    for sign, columns in ((-1, slice(0, 2)), (1, slice(2, 4))):
        threshold, *outer = np.sort(sign * sample)[-76:]
        excess = outer - threshold
        first, second = excess.mean(), np.mean(excess * (1 - (np.arange(1, 76) - 0.35) / 75))
        shape = np.clip(2 - first / (first - 2 * second), -0.3, 0.5)
        shrunk = (75 * shape + 300 * prior) / 375
        own, pooled = (stats.genpareto(xi, threshold, first * (1 - xi)) for xi in (shape, shrunk))
        near = own if tail == "evt" else pooled

        def quantile(chance, near=near, pooled=pooled):
            share = np.asarray(chance) / 0.1
            return np.where(
                share >= 0.1, near.isf(share), near.isf(0.1) + pooled.isf(share) - pooled.isf(0.1)
            )

        steps = (np.arange(20_000) + 0.5) / 20_000  # raised to the fourth, to crowd where it is steep
        plain = [[quantile(1 - c), np.mean(quantile((1 - c) * steps**4) * 4 * steps**3)] for c in levels]
        close_to(sign * ours[:, columns], plain, rtol=1e-6)


def test_empirical_is_the_samples_own_quantile_and_mean():
    sample = student(5).rvs(1000, random_state=2)
    (lower, lower_mean, upper, _), *_ = fit_tails("empirical", sample[None], (0.99,))[0]
    close_to([lower, upper], np.quantile(sample, [0.01, 0.99], method="weibull"))
    assert lower_mean == pytest.approx(np.sort(sample)[:10].mean())


@pytest.mark.parametrize("skew", [-0.4, 0.0, 0.85])
def test_the_skewed_t_matches_arch(skew):
    chances, shape = np.array([0.01, 0.2]), np.array([5.0, skew])
    ours = skewed_lower_tail(shape[:1], shape[1:], chances)[0]
    close_to(ours[:, 0], SkewStudent().ppf(chances, shape))
    means = [integrate.quad(SkewStudent().ppf, 0, chance, args=(shape,))[0] / chance for chance in chances]
    close_to(ours[:, 1], means, rtol=1e-6)


@pytest.mark.parametrize("tail", ["evt", "empirical", "student-t", "skew-t"])
def test_each_side_has_its_own_tail(tail):
    shape = np.array([6.0, -0.3])
    sample = SkewStudent().ppf((np.arange(5000) + 0.5) / 5000, shape)
    lower, _, upper, _ = fit_tails(tail, sample[None], (0.99,))[0, 0]
    close_to([lower, upper], SkewStudent().ppf(np.array([0.01, 0.99]), shape), rtol=0.05)


@pytest.mark.parametrize("days", [20, 99, 249, 250, 750])
@pytest.mark.parametrize("tail", TAILS)
def test_higher_confidence_never_reaches_less_far(tail, days):
    rng = np.random.default_rng(days)
    sample = rng.standard_t(rng.uniform(2.5, 30, (40, 1)), (40, days))
    sample[:10] *= rng.random((10, days)) < 0.3  # a price that seldom moves
    sample /= np.sqrt(np.mean(sample**2, axis=1, keepdims=True))
    reach = fit_tails(tail, sample, (0.6, 0.9, 0.95, 0.99, 0.999, 0.99999)) * [-1, -1, 1, 1]
    assert (reach > 0).all()
    assert (np.diff(reach, axis=1) >= 0).all()
    assert (reach[..., 1::2] >= reach[..., ::2]).all()


def test_a_short_calm_sample_gets_no_lighter_tail_than_a_t_with_four_degrees():
    ours = fit_tails("evt", np.linspace(-1, 1, 60)[None], LEVELS)[0]
    close_to(ours[-1], figures(student(4))[-1], rtol=1e-6)
