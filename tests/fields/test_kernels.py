import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist

import sfem
from sfem.kernels import (
    Brown,
    Cylindrical,
    DampedCosine,
    Exponential,
    Matern,
    Separable,
    SquaredExponential,
    Wiener,
)

UNIT = sfem.Normal(0, std=1)
SQUARE = sfem.Mesh.rectangle(1, 1, cells=12)
X, Y = np.random.default_rng(0).random((2, 7, 2))
DX, DY = np.abs(X[:, None] - Y).transpose(2, 0, 1)
NORMS = np.add.outer(np.hypot(*X.T), np.hypot(*Y.T))
ALONG, ACROSS = ((X[:, None] - Y) @ [[0.8, -0.6], [0.6, 0.8]]).transpose(2, 0, 1)


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        (Exponential((2, 0.5)), np.exp(-np.hypot(DX / 2, DY / 0.5))),
        (Exponential((2, np.inf)), np.exp(-DX / 2)),
        (
            SquaredExponential((2, 0.5), angle=np.arctan2(3, 4)),
            np.exp(-((ALONG / 2) ** 2 + (ACROSS / 0.5) ** 2) / 2),
        ),
        (
            Separable(Exponential(2), Exponential(0.5), axes=[(4, 3), (-3, 4)]),
            np.exp(-abs(ALONG) / 2 - abs(ACROSS) / 0.5),
        ),
        (Separable(Matern(3**0.5 / 4)), (1 + 4 * DX) * (1 + 4 * DY) * np.exp(-4 * (DX + DY))),
        (DampedCosine((1, 2), (5, 3)), np.exp(-DX - DY / 2) * np.cos(5 * DX) * np.cos(3 * DY)),
        (Wiener(), np.minimum(X[:, None], Y).prod(axis=2)),
        (Brown(), (NORMS - cdist(X, Y)) / 2),
    ],
)
def test_formulas(kernel, expected):
    np.testing.assert_allclose(kernel(X, Y), expected, atol=1e-12)
    pairs = kernel._pairs(*(np.pad(p, ((0, 0), (0, 1))) for p in (X, Y)))
    np.testing.assert_allclose(pairs, np.diag(expected), atol=1e-12)


@pytest.mark.parametrize("nu", [0.1, 0.5, 1, 1.5, 2.5, 30])
def test_matern_matches_the_bessel_form(nu):
    r = np.geomspace(1e-5, 20, 50)
    s = np.sqrt(2 * nu) * r / 0.7
    exact = 2 ** (1 - nu) / special.gamma(nu) * s**nu * special.kv(nu, s)
    np.testing.assert_allclose(Matern(0.7, nu)(np.r_[0, r], [0])[:, 0], [1, *exact], atol=1e-9)


def test_a_very_smooth_matern_is_nearly_gaussian_and_still_valid():
    K = Matern(0.3, 500)(SQUARE.points, SQUARE.points)
    np.testing.assert_allclose(K, SquaredExponential(0.3)(SQUARE.points, SQUARE.points), atol=1e-3)
    assert np.linalg.eigvalsh(K)[0] > -1e-9


def ring(radius, angle, z):
    return np.c_[tuple(np.broadcast_arrays(radius * np.cos(angle), radius * np.sin(angle), z))]


def test_a_cone_has_its_hoop_length_at_every_level_and_its_axial_length_on_the_slant():
    kernel = Cylindrical(Exponential(2), Exponential(0.5))
    angles = np.linspace(0, 2 * np.pi, 9)
    for radius in (0.2, 1, 3):
        points = ring(radius, angles, 5 - radius)
        np.testing.assert_allclose(kernel(points, points), np.exp(-cdist(points, points) / 0.5))
    slant = kernel(ring(3, 1, 2), ring(2.9, 1, 2.1))
    assert slant == pytest.approx(np.exp(-(0.02**0.5) / 2), rel=1e-3)
    radius = np.repeat(np.linspace(0, 3, 15), 20)
    cone = ring(radius, np.arange(300) * np.pi / 10, -radius)
    smooth = Cylindrical(SquaredExponential(2), SquaredExponential(1))
    assert np.linalg.eigvalsh(smooth(cone, cone))[0] > -1e-10


def test_hoop_series_about_a_tilted_axis():
    kernel = Cylindrical(DampedCosine(2, 3), [1, 0, 3], axis=(1, 0, 0), origin=(0, 5, 0))
    a, b = (p[:, [2, 0, 1]] + [0, 5, 0] for p in (ring(2, 0.1, 0), ring(2, -0.6, 0.4)))
    assert kernel(a, b) == pytest.approx(np.exp(-0.2) * np.cos(1.2) * (1 + 3 * np.cos(1.4)) / 4)


@pytest.mark.parametrize("method", [sfem.KarhunenLoeve(variance=0.999), sfem.Conditional()])
def test_a_closed_cylinder_has_no_seam(method):
    mesh = sfem.Mesh.cylinder(1, 2, cells=(36, 8))
    field = sfem.RandomField(mesh, UNIT, Cylindrical(Matern(2), Matern(0.6)), method)
    A = field.evaluate(np.eye(field.dimension)).reshape(-1, 9, 36)
    s = 3**0.5 * 2 * np.sin(np.pi / 12) / 0.6
    around = np.sum(A * np.roll(A, 3, axis=2), axis=0)
    np.testing.assert_allclose(around, (1 + s) * np.exp(-s), atol=0.01)


def test_eigenvalues_of_separable_and_wiener_kernels():
    field = sfem.RandomField(
        SQUARE, UNIT, Separable(Exponential(1)), sfem.KarhunenLoeve(variance=0.92)
    )
    exact = [0.545841, 0.101959, 0.101959, 0.033312, 0.033312, 0.019045]
    np.testing.assert_allclose(field.eigenvalues[:6], exact, rtol=5e-3)
    walk = sfem.RandomField(sfem.Mesh.line(1), UNIT, Wiener())
    np.testing.assert_allclose(
        walk.eigenvalues[:6], ((np.arange(6) + 0.5) * np.pi) ** -2, rtol=5e-3
    )
    first = 2**0.5 * np.sin(np.pi * walk.mesh.points[:, 0] / 2)
    np.testing.assert_allclose(walk.modes[0], first, atol=2e-3)


@pytest.mark.parametrize("method", [sfem.KarhunenLoeve(variance=0.9999), sfem.Conditional()])
def test_the_users_function_need_not_be_stationary(method):
    def warped(x, y):
        return np.exp(-cdist(x**2, y**2, "sqeuclidean"))

    field = sfem.RandomField(SQUARE, UNIT, warped, method)
    A, x = field.evaluate(np.eye(field.dimension)), SQUARE.points[:, :2]
    np.testing.assert_allclose(A.T @ A, warped(x, x), atol=5e-3)


@pytest.mark.parametrize("method", [sfem.KarhunenLoeve(), sfem.Conditional()])
@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (lambda x, y: 1.0 * (cdist(x, y) < 0.3), "not positive semidefinite"),
        (lambda x, y: np.exp(-cdist(x, y + 0.1)), "not symmetric"),
        (lambda x, y: 4 * np.exp(-cdist(x, y)), "1 at distance 0"),
        (lambda x, y: np.ones(len(x)), "must return"),
        (lambda x, y: np.nan * cdist(x, y), "NaN"),
        (Matern, "must come from"),
        (Matern((0.5,)), "also extends"),
    ],
)
def test_invalid_kernels_are_refused(kernel, message, method):
    with pytest.raises(sfem.InputError, match=message):
        sfem.RandomField(SQUARE, UNIT, kernel, method)


def test_a_wrong_axis_of_revolution_is_noticed():
    kernel = Cylindrical(Matern(2), Matern(2), axis=(1, 0, 0))
    with pytest.warns(sfem.SfemWarning, match="not a surface of revolution"):
        sfem.RandomField(sfem.Mesh.cylinder(1, 2, cells=(16, 4)), UNIT, kernel)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Matern(-1),
        lambda: Matern((1, 2, 3, 4)),
        lambda: Matern(1, angle=30),
        lambda: Matern((1, 2), axes=[(1, 0), (1, 1)]),
        lambda: Separable(Matern((1, 2))),
        lambda: Cylindrical(Matern(1), DampedCosine(1, 2)),
        lambda: Cylindrical(Matern(1), [1, -1]),
        lambda: Cylindrical(2.0, 1.0),
    ],
)
def test_bad_arguments(make):
    with pytest.raises(sfem.InputError):
        make()
