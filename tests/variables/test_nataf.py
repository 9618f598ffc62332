import numpy as np
import pytest
from checks import assert_gradient, normals
from scipy import stats

import sfem
from sfem.variables.inputs import Inputs


def normal_correlation(a, b, r):
    _, second = sfem.correlated([a, b], r)
    return stats.norm.ppf(second.cdf(second.evaluate([1, 0])))


def test_closed_forms():
    a, b = sfem.LogNormal(1, cv=0.3), sfem.LogNormal(5, cv=2)
    exact = np.log1p(-0.3 * 0.3 * 2) / np.sqrt(np.log(1.09) * np.log(5))
    assert normal_correlation(a, b, -0.3) == pytest.approx(exact, rel=1e-10)
    flat = sfem.Uniform(0, 1), sfem.Uniform(2, 5)
    assert normal_correlation(*flat, 0.4) == pytest.approx(2 * np.sin(0.4 * np.pi / 6), rel=1e-10)


@pytest.mark.parametrize(
    ("family", "factor"), [(sfem.Exponential, 1.107), (sfem.Rayleigh, 1.014), (sfem.Gumbel, 1.031)]
)
def test_factors_of_liu_and_der_kiureghian(family, factor):
    r0 = normal_correlation(sfem.Normal(0, std=1), family(3, std=1), 0.5)
    assert r0 / 0.5 == pytest.approx(factor, abs=1e-3)


def test_weibull_pair():
    pair = [sfem.Weibull(134, std=23) for _ in range(2)]
    assert normal_correlation(*pair, 0.4) == pytest.approx(0.402891, abs=2e-6)


def test_sample_nominal_and_perturbation_keep_the_moments():
    R = np.array([[1, 0.6, -0.3], [0.6, 1, 0], [-0.3, 0, 1]])
    given = [sfem.Gamma(2, cv=0.7), sfem.Truncated(sfem.Normal(1, 1), 0), sfem.Uniform(0, 1)]
    x = sfem.correlated(given, R)
    total, std = x[2] + x[0] + x[1], np.array([v.std for v in given])
    assert total.nominal() == pytest.approx(sum(v.mean for v in given))
    assert sfem.perturbation(total).std == pytest.approx(np.sqrt(std @ R @ std))
    drawn = sfem.sample(total, 2**15, design="sobol", rng=0)
    assert drawn.std == pytest.approx(np.sqrt(std @ R @ std), rel=3e-3)
    assert_gradient(x[0] * x[1] / x[2])
    inputs, u = Inputs(total), drawn.u[:5]
    np.testing.assert_allclose(inputs.points(inputs.values(u)), u, atol=1e-9)
    assert list(inputs.groups) == ["x1 & x2 & x3"]


def test_perfect_correlation():
    a, b = sfem.correlated([sfem.Gumbel(1, std=1), sfem.Gumbel(3, std=2)], 1)
    assert np.abs(sfem.sample(2 * a + 1 - b, 20, rng=0).values).max() < 1e-6


def lognormals(n):
    return [sfem.LogNormal(1, cv=1) for _ in range(n)]


@pytest.mark.parametrize(
    ("variables", "matrix", "cause"),
    [
        (normals(3), [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "not positive definite"),
        (normals(3), [[1, 1, 0], [1, 1, 0.5], [0, 0.5, 1]], "not positive definite"),
        (lognormals(2), -0.6, "allow only -0.5000 to 1.0000"),
        (lognormals(3), 1.45 * np.eye(3) - 0.45, "Nataf"),
        (normals(2), [[1, 0.2], [0.3, 1]], "symmetric"),
        (normals(2), [[4, 1], [1, 4]], "covariance"),
        (normals(2), np.nan, "between"),
        (normals(3), np.eye(2), "3 × 3"),
        (normals(1) * 2, 0.5, "twice"),
        ([sfem.Normal(0, 1), 2 * sfem.Normal(0, 1)], 0.5, "takes variables"),
        (sfem.correlated(normals(2), 0.5), 0.5, "already"),
        ([sfem.Normal(0, 1), sfem.Variable(stats.t(2))], 0.5, "finite variance"),
    ],
)
def test_bad_input(variables, matrix, cause):
    with pytest.raises(sfem.InputError, match=cause):
        sfem.correlated(variables, matrix)
