import numpy as np
import pytest
from scipy import optimize

import sfem
from sfem.kernels import Cylindrical, DampedCosine, Exponential, Matern

POINTS = np.random.default_rng(0).random((200, 2)) * [4, 2]


def surveys(points, kernel, n, noise=0):
    """Draw by a dense Cholesky factor, independently of the generators."""
    K = kernel(points, points) + (noise**2 + 1e-10) * np.eye(len(points))
    return np.random.default_rng(1).standard_normal((n, len(points))) @ np.linalg.cholesky(K).T


def assert_covers(fit, **truth):
    """Each true value lies within three deviations: 1.53 times the 95 % interval."""
    for name, value in truth.items():
        low, high = np.log(fit.intervals[name.replace("_", " ")])
        assert abs(np.log(value) - (low + high) / 2) < 1.53 * (high - low) / 2


def test_many_surveys_give_the_kernel_deviation_noise_and_envelope():
    values = 5 + 2 * surveys(POINTS, Matern(0.5), 40, noise=0.1)
    values[3, 10:50] = np.nan
    fit = sfem.fit_field(POINTS, values)
    assert fit.kernel.nu == 1.5
    assert (fit.kernel.length, fit.std, fit.noise) == pytest.approx((0.5, 2, 0.2), rel=0.08)
    assert_covers(fit, length=0.5, std=2)
    assert fit.bounds == pytest.approx((np.nanmin(values), np.nanmax(values)))
    np.testing.assert_allclose(fit.correlation.sampled[:10], fit.correlation.target[:10], atol=0.1)
    drawn = fit.field(sfem.Mesh.rectangle(4, 2, cells=16), bounded=True).sample(200, rng=0)
    assert fit.bounds[0] <= drawn.min() < drawn.max() <= fit.bounds[1]
    assert drawn.std() == pytest.approx(2, rel=0.1)


def test_surveys_that_lack_their_finest_ripples_do_not_mislead():
    mesh = sfem.Mesh.rectangle(6, 4, cells=(24, 16))
    truncated = sfem.RandomField(mesh, sfem.Normal(30, std=4), Matern(1))
    fit = sfem.fit_field(mesh.points, truncated.sample(10, rng=0), Matern(3))
    assert_covers(fit, length=1, std=4)
    assert (fit.kernel.length, fit.std) == pytest.approx((1, 4), rel=0.15)


def test_a_small_survey_gives_the_exact_restricted_likelihood():
    x = np.linspace(0, 15, 30)
    y = surveys(x, Exponential(1), 4)

    def cost(length):
        K = Exponential(length)(x, x)
        P = np.linalg.inv(K)
        r = y - P.sum(axis=0) @ y.mean(axis=0) / P.sum()
        return 4 * np.linalg.slogdet(K)[1] + np.log(P.sum()) + 119 * np.log(np.sum(r @ P * r))

    best = optimize.minimize_scalar(cost, bounds=(0.1, 10)).x
    fit = sfem.fit_field(x, y, Exponential(100), noise=False)
    assert fit.kernel.length == pytest.approx(best, rel=5e-3)


def test_one_survey_of_a_cylinder_with_a_deviation_for_each_level():
    x = sfem.Mesh.cylinder(1000, 4000, cells=(32, 14)).points
    std = 1 + x[:, 2] / 4000
    values = std * surveys(x, Cylindrical(Matern(600), Matern(250)), 1)[0]
    form = Cylindrical(Matern(1), Matern(1))
    fit = sfem.fit_field(x, values, form, window=(np.inf, np.inf, 800), noise=False)
    assert_covers(fit, length_1=600, length_2=250)
    np.testing.assert_allclose(fit.std, std, rtol=0.35)
    assert np.ptp(fit.std[:32]) < 1e-9


def test_a_lognormal_property_with_a_trend():
    values = np.exp(3 + 0.1 * POINTS[:, 0] + 0.2 * surveys(POINTS, Exponential(0.3), 30))
    fit = sfem.fit_field(POINTS, values, Exponential(1), trend="linear", lognormal=True)
    assert_covers(fit, length=0.3, std_of_log=0.2)
    mesh = sfem.Mesh.line(6, cells=40)
    field = fit.field(mesh, sfem.Conditional())
    np.testing.assert_allclose(field.nominal(), np.exp(3.02 + 0.1 * mesh.points[:, 0]), rtol=0.05)
    assert sfem.perturbation(field[40]).std / field.nominal()[40] == pytest.approx(0.202, rel=0.05)


def test_waves_about_a_mean_shape():
    x = np.linspace(0, 10, 100)
    values = 5 * np.sin(x) + surveys(x, DampedCosine(2, 6), 8)
    fit = sfem.fit_field(x, values, DampedCosine(1, 4), trend="pointwise", noise=False)
    assert_covers(fit, length=2, frequency=6, std=1)
    np.testing.assert_allclose(fit.mean, values.mean(axis=0))


def test_a_survey_that_cannot_fix_the_length_says_so():
    x = np.arange(12.0)
    with pytest.warns(sfem.SfemWarning, match="no better than"):
        sfem.fit_field(x, surveys(x, Exponential(0.01), 1), Exponential(1))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((POINTS, np.ones(7)), {}, "must have shape"),
        ((POINTS, np.ones(200)), {}, "do not vary"),
        ((POINTS[:5], np.arange(5)), {}, "at least 10"),
        ((POINTS, ["a"] * 200), {}, "numbers"),
        ((POINTS, -POINTS[:, 0]), {"lognormal": True}, "positive"),
        ((POINTS, POINTS[:, 0]), {"trend": "pointwise"}, "three surveys"),
        ((POINTS, POINTS[:, 0]), {"window": 1e-3}, "widen"),
        ((POINTS, POINTS[:, 0], Matern), {}, "form to fit"),
        ((np.arange(20) // 2, np.arange(20)), {"noise": False}, "Two exact measurements"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(sfem.InputError, match=message):
        sfem.fit_field(*arguments, **options)


def test_a_fit_on_a_grid_does_not_depend_on_the_units():
    grid = sfem.Mesh.rectangle(4, 4, cells=15).points
    values = surveys(grid, Matern(1), 2)
    lengths = [sfem.fit_field(s * grid, values, Matern(s)).kernel.length / s for s in (1, 1000)]
    assert lengths[1] == pytest.approx(lengths[0], rel=1e-3)
