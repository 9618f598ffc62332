import numpy as np
import pytest
from checks import assert_gradient
from scipy import special, stats

import sfem

ZETA, SCALE = np.sqrt(np.log(1.09)), 3 * np.sqrt(6) / np.pi
PAIRS = [
    (sfem.Normal(10, cv=0.3), stats.norm(10, 3)),
    (sfem.LogNormal(10, std=3), stats.lognorm(ZETA, scale=10 / np.sqrt(1.09))),
    (sfem.Gumbel(10, std=3), stats.gumbel_r(10 - np.euler_gamma * SCALE, SCALE)),
    (sfem.Uniform(1, 4), stats.uniform(1, 3)),
    (sfem.Variable(stats.gamma(3)), stats.gamma(3)),
    (sfem.Variable(stats.Normal(mu=1, sigma=2)), stats.norm(1, 2)),
    (sfem.GumbelMin(10, std=3), stats.gumbel_l(10 + np.euler_gamma * SCALE, SCALE)),
    (sfem.Gamma(10, std=2), stats.gamma(25, scale=0.4)),
    (sfem.Exponential(10, std=3), stats.expon(7, 3)),
    *[
        (family(peer.mean(), peer.std()), peer)
        for family, peer in [
            (sfem.Weibull, stats.weibull_min(0.7, scale=5)),
            (sfem.Weibull, stats.weibull_min(80, scale=5)),
            (sfem.Frechet, stats.invweibull(2.5, scale=5)),
            (sfem.Rayleigh, stats.rayleigh(-1, 2)),
        ]
    ],
    (sfem.Truncated(sfem.Normal(1, std=2), -1, 6), stats.truncnorm(-1, 2.5, 1, 2)),
    (sfem.Truncated(sfem.Normal(30, std=1), high=21), stats.truncnorm(-np.inf, -9, 30, 1)),
    (sfem.Truncated(sfem.Exponential(1, std=1), low=50), stats.expon(50)),
    (sfem.Truncated(sfem.Variable(stats.pareto(0.5)), high=9), stats.truncpareto(0.5, 9)),
]


@pytest.mark.parametrize(("variable", "peer"), PAIRS)
def test_against_scipy(variable, peer):
    z = np.array([0.1, 2, 5, 9])
    np.testing.assert_allclose(variable.evaluate(z[:, None]), peer.isf(stats.norm.sf(z)), 1e-9)
    np.testing.assert_allclose(variable.evaluate(-z[:, None]), peer.ppf(stats.norm.sf(z)), 1e-9)
    assert (variable.nominal(), variable.std) == pytest.approx((peer.mean(), peer.std()))
    assert_gradient(variable)
    x = peer.ppf(p := np.array([1e-6, 0.3, 0.98]))
    np.testing.assert_allclose(variable.quantile(p), x, 1e-9)
    np.testing.assert_allclose(variable.cdf(x), p, 1e-6)
    np.testing.assert_allclose(variable.pdf(x), peer.pdf(x), 1e-6)
    far = np.linspace(-37, 37, 75)[:, None]
    assert (np.diff(variable.evaluate(far)) >= 0).all()
    assert np.isfinite(variable.gradient(far)).all()


def test_tails_that_scipy_cannot_invert():
    skewed = stats.exponnorm(1.5)
    x = sfem.Variable(skewed).evaluate([[7], [12]])
    np.testing.assert_allclose(skewed.sf(x), special.ndtr([-7, -12]), 1e-5)
    counts = sfem.Variable(stats.poisson(2)).evaluate(z := np.array([[-9], [0], [2], [9.4]]))
    assert (stats.poisson(2).sf(counts) <= special.ndtr(-z[:, 0])).all()
    assert (stats.poisson(2).sf(counts - 1) >= special.ndtr(-z[:, 0])).all()


def test_outside_the_support():
    for x in sfem.Frechet(1, cv=0.2), sfem.Gamma(1, cv=2), sfem.Truncated(sfem.Normal(0, 1), 0):
        assert (x.cdf(-1), x.pdf(-1), x.cdf(np.inf)) == (0, 0, 1)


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
        (lambda: sfem.Truncated(sfem.Variable(stats.cauchy()), 0).nominal(), "no finite mean"),
        (lambda: sfem.Truncated(sfem.Uniform(0, 1), 2, 3), "no probability"),
        (lambda: sfem.Truncated(sfem.Uniform(0, 1)), "low="),
        (lambda: sfem.Truncated(sfem.Variable(stats.poisson(2)), 1), "discrete"),
        (lambda: sfem.Weibull(-1, cv=0.1), "positive"),
        (lambda: sfem.Normal(0, 1).quantile(95), "between 0 and 1"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(sfem.InputError, match=cause):
        make()
