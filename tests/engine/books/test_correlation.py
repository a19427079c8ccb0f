"""The scenarios' correlation scales, against a version that builds each day's matrix."""

import numpy as np
import pytest

from rangerisk.books.correlation import correlation_scales


def plain_scales(shocks, a):
    z = np.clip(shocks, -4, 4).T
    slow = fast = z.T @ z / len(z)
    forms = []
    for day in [*z, z[0]]:
        q = slow / 3 + 2 * fast / 3
        forms.append(a @ (q / np.sqrt(np.outer(np.diag(q), np.diag(q)))) @ a)
        slow, fast = 0.998 * slow + 0.002 * np.outer(day, day), 0.94 * fast + 0.06 * np.outer(day, day)
    return np.clip((forms[-1] / np.array(forms[:-1])) ** 0.25, 0.5, 2)


@pytest.mark.parametrize("count", [2, 7, 60])
def test_narrow_and_wide_books_agree_with_the_matrices(count):
    rng = np.random.default_rng(count)
    shocks = rng.standard_t(4, (count, 300)) + rng.standard_t(4, 300) * np.linspace(0, 2, 300)
    exposures = rng.normal(0.3, 1, count)
    assert correlation_scales(shocks, exposures) == pytest.approx(plain_scales(shocks, exposures), rel=1e-8)


def test_a_hedge_that_loosens_raises_the_scenarios_and_a_perfect_one_leaves_them():
    rng = np.random.default_rng(0)
    common, hedge = rng.standard_normal(400), np.array([1.0, -1.0])
    apart = rng.standard_normal(400) * np.where(np.arange(400) < 370, 0.1, 1.5)
    assert correlation_scales(np.array([common, common + apart]), hedge)[100:300].min() > 1.5
    assert (correlation_scales(np.array([common, common]), hedge) == 1).all()
