import numpy as np
import pytest
import skfem
from checks import assert_gradient
from scipy import stats

import sfem
from sfem.kernels import Exponential, Matern, SquaredExponential

UNIT = sfem.Normal(0, std=1)
# Exponential kernel, L = l = 1: 2/(1 + ω²) at the roots of ω tan(ω/2) = 1 and tan(ω/2) = −ω.
EXACT = [0.738811, 0.138004, 0.045088, 0.021329, 0.012279, 0.007945]


@pytest.mark.parametrize("grading", [1, 4])
def test_eigenvalues_on_a_line_in_space(grading):
    s = np.linspace(0, 1, 41) ** grading
    mesh = sfem.Mesh(np.outer(s, [0.6, 0, 0.8]), sfem.Mesh.line(1, cells=40).cells)
    field = sfem.RandomField(mesh, UNIT, Exponential(1), sfem.KarhunenLoeve(terms=6))
    np.testing.assert_allclose(field.eigenvalues, EXACT, rtol=5e-3)


@pytest.mark.parametrize("triangles", [False, True])
def test_eigenvalues_on_a_graded_square(triangles):
    square = sfem.Mesh.rectangle(1, 1, cells=30, triangles=triangles)
    mesh = sfem.Mesh(square.points**3, square.cells)
    values = sfem.RandomField(mesh, UNIT, Matern(0.2), sfem.KarhunenLoeve(terms=100)).eigenvalues
    # OpenTURNS' P1 algorithm on 101² nodes.
    np.testing.assert_allclose(values[[0, 1, 9]], [0.17601, 0.10965, 0.027132], rtol=5e-3)
    assert values[99] == pytest.approx(0.000241, rel=0.05)


@pytest.mark.parametrize(
    "mesh",
    [
        sfem.Mesh.cylinder(0.5, 1, cells=(16, 5)),
        skfem.MeshTet().refined(2),
        skfem.MeshHex().refined(2),
    ],
)
def test_covariance_on_curved_and_solid_meshes(mesh):
    kernel = SquaredExponential(0.6)
    field = sfem.RandomField(mesh, UNIT, kernel, sfem.KarhunenLoeve(variance=0.9999))
    modes = field.evaluate(np.eye(field.dimension))
    np.testing.assert_allclose(
        modes.T @ modes, kernel(field.mesh.points, field.mesh.points), atol=5e-3
    )


def test_truncation_is_not_rescaled():
    field = sfem.RandomField(
        sfem.Mesh.line(1, cells=200), UNIT, Exponential(1), sfem.KarhunenLoeve(terms=3)
    )
    variance = np.sum(field.evaluate(np.eye(3)) ** 2, axis=0)
    assert np.trapezoid(variance, dx=1 / 200) == pytest.approx(sum(EXACT[:3]), rel=1e-3)
    assert field.variance_kept == pytest.approx(sum(EXACT[:3]), rel=1e-3)


def test_any_marginal():
    law = stats.beta(2, 5)
    field = sfem.RandomField(sfem.Mesh.line(1), sfem.Variable(law), Matern(0.5))
    assert stats.kstest(field.sample(1000, rng=0)[:, 7], law.cdf).pvalue > 0.01
    assert_gradient(np.cbrt(field + 10) * (lambda x: 1 + x[0]))


def test_warnings_reach_the_result():
    with pytest.warns(sfem.SfemWarning, match="keep only"):
        field = sfem.RandomField(
            sfem.Mesh.line(1), UNIT, Exponential(1), sfem.KarhunenLoeve(terms=1)
        )
    assert "keep only" in sfem.form(field[3] > 2).warnings[0]
    with pytest.warns(sfem.SfemWarning, match="too coarse"):
        sfem.RandomField(sfem.Mesh.line(1, cells=3), UNIT, Matern(0.1))


@pytest.mark.parametrize(
    "make",
    [
        lambda: sfem.KarhunenLoeve(terms=0),
        lambda: sfem.KarhunenLoeve(variance=99),
    ],
)
def test_bad_input(make):
    with pytest.raises(sfem.InputError):
        make()
