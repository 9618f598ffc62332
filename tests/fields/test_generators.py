"""What holds for every generator."""

import numpy as np
import pytest
from checks import assert_gradient
from scipy import stats

import sfem
from sfem.kernels import (
    Cylindrical,
    DampedCosine,
    Exponential,
    Matern,
    SquaredExponential,
    Wiener,
)

UNIT = sfem.Normal(0, std=1)
LINE = sfem.Mesh.line(2, cells=20)
X = LINE.points[:, 0]
KERNEL = Matern(0.6)
METHODS = [
    sfem.KarhunenLoeve(variance=0.9999),
    sfem.Conditional(),
    sfem.Spectral(variance=0.9999),
]
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda m: type(m).__name__)


def gaussian_moments(response):
    mean = response.evaluate(np.zeros(response.dimension))
    A = response.evaluate(np.eye(response.dimension)) - mean
    return mean, A.T @ A


@every_method
@pytest.mark.parametrize("family", [sfem.Normal, sfem.LogNormal, sfem.Gumbel])
def test_mean_and_deviation_vary_in_space(method, family):
    field = sfem.RandomField(
        LINE, family(1, cv=0.1), KERNEL, method, mean=lambda x: 10 + 5 * x[0], std=1 + 2 * X
    )
    np.testing.assert_allclose(field.nominal(), 10 + 5 * X)
    between = sfem.field_values(field, [1.55])[0]
    assert between.nominal() == pytest.approx(17.75)
    assert sfem.perturbation(between).std == pytest.approx(4.1, rel=2e-3)
    # The family is kept: each quantile is that of the variable with the local moments.
    u = 2 * field[20].gradient(np.zeros(field.dimension))
    u *= -3 / np.linalg.norm(u)
    assert field.evaluate(u)[20] == pytest.approx(family(20, std=5).evaluate([-3.0]), rel=2e-3)
    assert_gradient(between)


@every_method
@pytest.mark.parametrize("noise", [0, 0.5])
def test_measurements_give_the_kriging_mean_and_covariance(method, noise):
    at, values = np.array([0.3, 0.95, 1.7]), np.array([6.0, 2.5, 5.5])
    field = sfem.RandomField(LINE, sfem.Normal(5, std=2), KERNEL, method)
    field = field.given(at[:2], values[:2], noise=noise).given(at[2:], values[2:], noise=noise)
    x = np.r_[X, at, 1.23]
    gain = np.linalg.solve(4 * KERNEL(at, at) + noise**2 * np.eye(3), 4 * KERNEL(at, x)).T
    there = sfem.field_values(field, x)
    mean, C = gaussian_moments(there)
    np.testing.assert_allclose(mean, 5 + gain @ (values - 5), atol=1e-7)
    np.testing.assert_allclose(there.nominal(), mean, atol=1e-9)
    np.testing.assert_allclose(C, 4 * KERNEL(x, x) - 4 * gain @ KERNEL(at, x), atol=0.01)


@pytest.mark.parametrize("method", [None, sfem.Conditional(bounds=(0.1, 0.7)), sfem.Spectral()])
def test_exact_measurements_are_reproduced_under_a_bounded_marginal(method):
    mesh, at, values = sfem.Mesh.rectangle(1, 1, cells=8), [(0.5, 0.25), (0.31, 0.77)], [0.2, 0.6]
    field = sfem.RandomField(mesh, sfem.Variable(stats.beta(2, 5)), KERNEL, method)
    field = field.given(at, values)
    np.testing.assert_allclose(field.sample(20, rng=0)[:, 22], 0.2, rtol=1e-8)
    np.testing.assert_allclose(sfem.field_values(field, at).sample(5, rng=0), [values] * 5, 1e-8)


@every_method
def test_nominal_and_perturbation_of_a_measured_lognormal_field(method):
    field = sfem.RandomField(LINE, sfem.LogNormal(30, cv=0.3), KERNEL, method).given([0.5], [20])
    zeta, rho = np.log(1.09) ** 0.5, KERNEL(X, [0.5])[:, 0]
    median = 30 / 1.09**0.5
    variance = zeta**2 * (1 - rho**2)
    mean = median * (20 / median) ** rho * np.exp(variance / 2)
    result = sfem.perturbation(field)
    np.testing.assert_allclose(result.mean, mean, rtol=1e-9)
    np.testing.assert_allclose(result.std, mean * np.expm1(variance) ** 0.5, atol=0.03)


@every_method
def test_cross_correlated_fields(method):
    pair = [sfem.RandomField(LINE, sfem.LogNormal(m, cv=0.5), KERNEL, method) for m in (1, 2)]
    a, b = sfem.correlated(pair, -0.6)
    x, y = a.sample(4000, rng=0), b.sample(4000, rng=0)
    assert np.corrcoef(x.ravel(), y.ravel())[0, 1] == pytest.approx(-0.6, abs=0.02)
    assert y.std() == pytest.approx(1, rel=0.05)
    difference = sfem.field_values(2 * a - b, [0.77])[0]
    assert sfem.perturbation(difference).std == pytest.approx(3.2**0.5, rel=2e-3)
    assert_gradient(difference)
    with pytest.raises(sfem.InputError, match="same kernel"):
        sfem.correlated([pair[0], sfem.RandomField(LINE, UNIT, Matern(1), method)], 0.5)


@every_method
def test_cell_averages_have_the_variance_function(method):
    def gamma(x):
        return 2 / x * (2 + np.exp(-x) - 3 / x * (1 - np.exp(-x)))

    field = sfem.RandomField(LINE, UNIT, Matern(3**0.5 / 5), method)
    C = gaussian_moments(sfem.field_values(field, "averages"))[1]
    assert C[9, 9:11] == pytest.approx([gamma(0.5), 2 * gamma(1) - gamma(0.5)], abs=3e-3)


@every_method
def test_formulas_and_peaks_are_formed_between_the_nodes(method):
    strength = sfem.RandomField(LINE, sfem.LogNormal(38, cv=0.15), KERNEL, method)
    u = np.random.default_rng(0).standard_normal(strength.dimension)
    fc, E, w = (
        sfem.field_values(x, "integration").evaluate(u)
        for x in (strength, 22 * (strength / 10) ** 0.3, strength.rescaled(2))
    )
    np.testing.assert_allclose(E, 22 * (fc / 10) ** 0.3)
    np.testing.assert_allclose(w, 2 * fc / strength.evaluate(u).max())


def test_a_structure_holds_centre_values_constant_in_each_cell():
    mesh = sfem.Mesh.rectangle(1, 1, cells=4)
    E = sfem.RandomField(mesh, sfem.LogNormal(1, cv=0.3), Matern(1))
    centres, u = sfem.field_values(E, "centres"), np.linspace(-2, 2, E.dimension)
    table = centres.evaluate(u).reshape(4, 4)

    def deflection(E):
        supports, loads = [sfem.Fixed("left")], [sfem.Pressure(1)]
        plate = sfem.Plate(mesh, E=E, nu=0.3, thickness=0.01, supports=supports, loads=loads)
        return plate.deflection(at=(1, 1))

    stepped = deflection(lambda x: 2 * table[(4 * x[1]).astype(int), (4 * x[0]).astype(int)])
    assert deflection(2 * centres).evaluate(u) == pytest.approx(stepped.nominal())


@pytest.mark.parametrize(
    ("points", "kernel"),
    [
        (np.outer(X, [0.6, 0, 0.8]), DampedCosine(2, 4, axes=[(0.6, 0, 0.8)])),
        (sfem.Mesh.rectangle(2, 1, cells=6).points + 1e4, Matern((2, 0.7), angle=0.6)),
        (sfem.Mesh.cylinder(1, 1, cells=(12, 3)).points, sfem.kernels.SquaredExponential(1)),
    ],
)
@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_spectral_covariance(points, kernel):
    mesh = sfem.Mesh(points, sfem.Mesh.line(1, cells=len(points) - 1).cells)
    field = sfem.RandomField(mesh, UNIT, kernel, sfem.Spectral())
    C = gaussian_moments(field)[1]
    np.testing.assert_allclose(C, kernel(points, points), atol=0.012)
    np.testing.assert_allclose(np.diag(C), field.variance_kept)


def line(kernel=KERNEL, method=None, marginal=UNIT, **options):
    return sfem.RandomField(LINE, marginal, kernel, method, **options)


def test_a_deviation_that_closes_and_doubtful_measurements():
    field = line(method=sfem.Conditional(bounds=(-1, 1)), std=lambda x: np.sin(np.pi * x[0] / 2))
    assert np.abs(field.given([0], [0]).sample(9, rng=0)[:, [0, -1]]).max() < 1e-12
    line().given([0.5, 0.5], [1, 1])
    with pytest.warns(sfem.SfemWarning, match="Check the units"):
        line().given([0.5], [30])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: line().given([0.5, 0.5], [1, 2]), "Two exact measurements"),
        (lambda: line().given([0.5], [1]).given([0.5], [2]), "Two exact measurements"),
        (lambda: line(method=sfem.Conditional(bounds=(0, 1))).given(1, 2), "outside the envelope"),
        (lambda: line(marginal=sfem.Uniform(0, 1)).given(1, 2), "outside the range"),
        (lambda: line().given([5], [1]), "off the mesh"),
        (lambda: line().given([1], [np.nan]), "NaN"),
        (lambda: line().given([1], [1, 2]), "shape"),
        (lambda: line().given([1], [1], noise=-1), "not negative"),
        (lambda: line(sfem.kernels.SquaredExponential(9)).given(X, np.sin(9 * X)), "too smooth"),
        (lambda: line(mean=3), "std= or cv="),
        (lambda: line(std=lambda x: x[0] - 1), "negative"),
        (lambda: line(std=UNIT), "cannot be random"),
        (lambda: line(method=sfem.Conditional), "The method is"),
        (lambda: line(Wiener(), sfem.Spectral()), "stationary"),
        (lambda: line(Exponential((np.inf,)), sfem.Spectral()), "dies out"),
        (lambda: sfem.field_values(line(), "middles"), "centres"),
        (
            lambda: sfem.RandomField(
                sfem.Mesh.cylinder(1, 1), UNIT, Cylindrical(Matern(2), Matern(1)), sfem.Spectral()
            ),
            "stationary",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(sfem.InputError, match=message):
        make()


def test_a_group_stands_for_its_nodes():
    mesh = sfem.Mesh.rectangle(2, 1, cells=(4, 2))
    field = sfem.RandomField(mesh, sfem.Normal(0, std=1), sfem.kernels.Matern(2)).given("left", 0.5)
    assert sfem.field_values(field, "left").sample(2, rng=0) == pytest.approx(np.full((2, 3), 0.5))


@pytest.mark.parametrize("kernel", [lambda r: np.exp(-r), lambda x, y: np.exp(-abs(x - y))])
def test_a_kernel_of_the_wrong_signature_is_explained(kernel):
    with pytest.raises(sfem.InputError, match="must return"):
        sfem.RandomField(sfem.Mesh.line(1), sfem.Normal(0, std=1), kernel)


SYMMETRIC = {
    "line": lambda s: (sfem.Mesh.line(4 * s, cells=16), Matern(s)),
    "square": lambda s: (sfem.Mesh.rectangle(4 * s, 4 * s, cells=8), SquaredExponential(2 * s)),
    "cylinder": lambda s: (sfem.Mesh.cylinder(s, 3 * s, cells=(12, 6)), Matern(2 * s, nu=2.5)),
}


@pytest.mark.parametrize("shape", SYMMETRIC)
@pytest.mark.parametrize(
    "method",
    [sfem.KarhunenLoeve(terms=12), sfem.Conditional(), sfem.Spectral(variance=0.95)],
    ids=lambda m: type(m).__name__,
)
def test_rounding_does_not_change_the_field_that_a_u_stands_for(shape, method):
    # Other units round differently, as another processor does, and these meshes are full of ties.
    def realisation(scale):
        mesh, kernel = SYMMETRIC[shape](scale)
        field = sfem.RandomField(mesh, UNIT, kernel, method)
        return field.evaluate(np.cos(1.7 * np.arange(field.dimension)))

    expected = realisation(1)
    for scale in (0.3, 1000):
        assert realisation(scale) == pytest.approx(expected, abs=1e-3)
