import numpy as np
import pytest
from checks import assert_gradient
from scipy import stats

import sfem

ZETA, SCALE = np.sqrt(np.log(1.09)), 3 * np.sqrt(6) / np.pi
PAIRS = [
    (sfem.Normal(10, cv=0.3), stats.norm(10, 3)),
    (sfem.LogNormal(10, std=3), stats.lognorm(ZETA, scale=10 / np.sqrt(1.09))),
    (sfem.Gumbel(10, std=3), stats.gumbel_r(10 - np.euler_gamma * SCALE, SCALE)),
    (sfem.Uniform(1, 4), stats.uniform(1, 3)),
    (sfem.Variable(stats.gamma(3)), stats.gamma(3)),
    (sfem.Variable(stats.Normal(mu=1, sigma=2)), stats.norm(1, 2)),
]


@pytest.mark.parametrize(("variable", "peer"), PAIRS, ids=repr)
def test_against_scipy(variable, peer):
    z = np.array([0.1, 2, 5, 9])
    np.testing.assert_allclose(variable.evaluate(z[:, None]), peer.isf(stats.norm.sf(z)), 1e-9)
    np.testing.assert_allclose(variable.evaluate(-z[:, None]), peer.ppf(stats.norm.sf(z)), 1e-9)
    assert (variable.nominal(), variable.std) == pytest.approx((peer.mean(), peer.std()))
    assert_gradient(variable)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sfem.Normal(1, std=-1), "deviation"),
        (lambda: sfem.Normal(1), "exactly one"),
        (lambda: sfem.Normal(0, cv=0.1), "zero"),
        (lambda: sfem.LogNormal(-1, cv=0.1), "positive"),
        (lambda: sfem.Gumbel(np.nan, std=1), "finite"),
        (lambda: sfem.Uniform(2, 1), "low < high"),
        (lambda: sfem.Variable(stats.norm(0, -1)), "scale"),
        (lambda: sfem.Variable(stats.beta), "parameters set"),
        (lambda: sfem.Variable(stats.cauchy()).nominal(), "no finite mean"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(sfem.InputError, match=cause):
        make()
