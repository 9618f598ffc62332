import numpy as np
import pytest
from checks import assert_gradient
from plates import plate
from scipy import special, stats

import sfem

MESH, POINT = sfem.Mesh.rectangle(1, 1, cells=4), (0.4, 0.5)


def wavy(load=1):
    a, b = sfem.Uniform(-0.3, 0.3, name="a"), sfem.Variable(stats.beta(2, 5, -0.2, 0.7), name="b")
    E = 1 + a * (lambda x: np.cos(np.pi * x[0])) + b * (lambda x: x[1])
    return plate(MESH, E=E, loads=sfem.Pressure(load))


def test_closed_form():
    w = plate(
        MESH, E=sfem.Uniform(0.5, 1.5), loads=sfem.Pressure(sfem.Gumbel(1, cv=0.2))
    ).deflection()
    result = sfem.stochastic_galerkin(w, degree=8)
    np.testing.assert_allclose(result.mean, np.log(3) * w.nominal(), rtol=1e-8)
    np.testing.assert_allclose(
        result.std, (1.04 * 4 / 3 - np.log(3) ** 2) ** 0.5 * w.nominal(), rtol=1e-7
    )


@pytest.mark.parametrize(
    "response", [wavy().deflection(POINT), wavy().moment(POINT, component="xx")]
)
def test_against_monte_carlo_and_quadrature(response):
    result, n = sfem.stochastic_galerkin(response), 4000
    sample = sfem.sample(response, n, rng=0)
    assert result.mean == pytest.approx(sample.mean, abs=3 * sample.std / n**0.5)
    assert result.std == pytest.approx(sample.std, rel=3 / (2 * n) ** 0.5)
    z, weights = special.roots_hermitenorm(24)
    weights = np.outer(weights, weights).ravel() / (2 * np.pi)
    values = response.evaluate(np.reshape(np.meshgrid(z, z), (2, -1)).T)
    assert result.mean == pytest.approx(weights @ values, rel=1e-5)
    assert result.std == pytest.approx((weights @ (values - result.mean) ** 2) ** 0.5, rel=1e-3)


def test_the_surrogate_stands_for_the_model():
    w = wavy(sfem.Normal(1, cv=0.1)).deflection().max()
    surrogate = sfem.stochastic_galerkin(w, degree=6).surrogate
    u = np.random.default_rng(0).standard_normal((20, 3))
    np.testing.assert_allclose(surrogate.evaluate(u), w.evaluate(u), rtol=1e-4)
    assert_gradient(surrogate)


def test_too_low_a_degree_is_not_converged():
    with pytest.warns(sfem.SfemWarning, match="Raise the degree"):
        w = plate(MESH, E=sfem.Uniform(0.05, 1.95)).deflection(POINT)
        assert not sfem.stochastic_galerkin(w, degree=2).converged


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"E": sfem.LogNormal(1, cv=0.1, name="E")}, "E is in the stiffness, but not bounded"),
        ({"thickness": sfem.Uniform(0.9, 1.1)}, "stiffness is not linear"),
        ({"E": np.minimum(sfem.Uniform(1, 2), 1.9), "nu": 0}, "stiffness is not linear"),
        ({"loads": sfem.Pressure(sfem.Uniform(1, 2) ** 2)}, "load is not linear"),
        ({"E": 1 + sfem.Uniform(-1.2, 1.2) * (lambda x: x[0])}, "must stay positive"),
        ({"E": sfem.RandomField(MESH, sfem.Uniform(1, 2), sfem.kernels.Matern(1))}, "independent"),
        ({"E": sum(sfem.Uniform(1, 2) for _ in range(40))}, "too many"),
        ({}, "0 such solves"),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises(sfem.InputError, match=cause):
        sfem.stochastic_galerkin(plate(MESH, **changes).deflection(POINT))
