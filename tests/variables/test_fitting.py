import numpy as np
import pytest
from scipy import stats

import sfem

FAMILIES = [
    "Normal",
    "LogNormal",
    "Gamma",
    "Gumbel",
    "GumbelMin",
    "Weibull",
    "Frechet",
    "Rayleigh",
    "Exponential",
]


@pytest.mark.parametrize("by", ["ks", "chi-square"])
@pytest.mark.parametrize("family", [*FAMILIES, "Uniform"])
def test_the_family_is_recovered(family, by):
    x = sfem.Uniform(1, 3) if family == "Uniform" else getattr(sfem, family)(10, cv=0.35)
    fit = sfem.fit_distribution(x.quantile((np.arange(4000) + 0.5) / 4000), by=by, name="f")
    assert (type(fit.variable), fit.variable.name) == (type(x), "f")
    assert (fit.variable.mean, fit.variable.std) == pytest.approx((x.mean, x.std), rel=2e-3)


@pytest.mark.filterwarnings("ignore:Even the best")
@pytest.mark.parametrize(
    ("family", "peer", "fixed"),
    [
        (sfem.Gumbel, stats.gumbel_r, {}),
        (sfem.Rayleigh, stats.rayleigh, {}),
        (sfem.Weibull, stats.weibull_min, {"floc": 0}),
        (sfem.Frechet, stats.invweibull, {"floc": 0}),
        (sfem.Gamma, stats.gamma, {"floc": 0}),
    ],
)
def test_against_scipys_likelihood(family, peer, fixed):
    x = np.random.default_rng(0).lognormal(0, 0.2, 60)
    found = sfem.fit_distribution(x, families=[family]).candidates[family.__name__]
    best = peer(*peer.fit(x, **fixed))
    expected = best.mean(), best.std(), stats.kstest(x, best.cdf).statistic
    assert found[:3] == pytest.approx(expected, rel=1e-3)


def test_the_p_value_allows_for_the_fit():
    x = stats.t(2).ppf((np.arange(60) + 0.5) / 60)
    fit = sfem.fit_distribution(x, families=["Normal"])
    # Lilliefors' critical distances at 10 % and 1 % are 0.805/√n and 1.031/√n.
    assert 0.805 < fit.candidates["Normal"].ks * 60**0.5 < 1.031
    assert 0.01 < fit.p_value < 0.1 < 0.3 < stats.kstest(x, fit.variable.cdf).pvalue


def test_a_mixture_fits_nothing():
    with pytest.warns(sfem.SfemWarning, match="does not fit"):
        sfem.fit_distribution(np.random.default_rng(0).normal([0, 8] * 100))


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        ([1, 2, 3], {}, "five"),
        ([2] * 9, {}, "scatter"),
        ([1, 2, np.nan, 4, 5], {}, "Value 3"),
        ("abc", {}, "list of numbers"),
        (range(9), {"families": [sfem.LogNormal]}, "not positive"),
        (range(9), {"families": ["Cauchy"]}, "some of"),
        (range(9), {"by": "chi-square"}, "at least 20"),
    ],
)
def test_bad_input(values, options, cause):
    with pytest.raises(sfem.InputError, match=cause):
        sfem.fit_distribution(values, **options)
