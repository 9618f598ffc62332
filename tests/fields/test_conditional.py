import cloudpickle
import numpy as np
import pytest
from checks import assert_gradient
from scipy import stats
from scipy.spatial.distance import cdist

import sfem
from sfem.fields.ordering import farthest_first
from sfem.kernels import Exponential, Matern, Separable, SquaredExponential, Wiener

UNIT = sfem.Normal(0, std=1)
LINE = sfem.Mesh.line(1, cells=20)
SQUARE = sfem.Mesh.rectangle(1, 1, cells=10)
KERNEL = Matern(0.4)


def bounded(bounds, mesh=SQUARE, kernel=KERNEL, marginal=UNIT):
    return sfem.RandomField(mesh, marginal, kernel, sfem.Conditional(bounds=bounds))


def dome(x):
    return 2 * np.prod(np.sin(np.pi * x), axis=0)


def covariance(field):
    A = field.evaluate(np.eye(field.dimension)) - field.evaluate(np.zeros(field.dimension))
    return A.T @ A


@pytest.mark.parametrize(
    "kernel", [Matern(0.2), Separable(Matern(3**0.5 / 12)), Separable(Exponential(1))]
)
def test_covariance_at_the_default_settings(kernel):
    mesh = sfem.Mesh.rectangle(1, 1, cells=40)
    K = kernel(mesh.points, mesh.points)
    assert np.linalg.norm(covariance(bounded(None, mesh, kernel)) - K) < 0.015 * np.linalg.norm(K)


def test_too_few_neighbours_are_noticed():
    with pytest.warns(sfem.SfemWarning, match="off its kernel"):
        sfem.RandomField(SQUARE, UNIT, KERNEL, sfem.Conditional(neighbours=2))


def test_order_and_neighbours_match_brute_force():
    x = np.random.default_rng(0).random((333, 3)) ** 3
    order = farthest_first(x, 7)
    D = cdist(x[order.nodes], x[order.nodes])
    for i in range(1, 333):
        assert D[i, :i].min() == pytest.approx(D[i:, :i].min(axis=1).max())
        assert list(order.neighbours[i, : min(i, 7)]) == list(np.argsort(D[i, :i])[:7])


@pytest.mark.filterwarnings("ignore:The (envelope|mesh)")
@pytest.mark.parametrize(
    "bounds",
    [
        (-3, 3),
        (-0.3, 1),
        (-0.5, None),
        (0.2, 0.7),
        (None, -2),
        (7, 7.05),
        (-60, -59),
        (1, 1.000001),
    ],
)
def test_one_node_is_a_truncated_normal_by_either_route(bounds):
    field = bounded(bounds, sfem.Mesh.line(1, cells=1), Exponential(1e-3))
    law = stats.truncnorm(bounds[0] or -np.inf, bounds[1] or np.inf)
    u = np.linspace(-5, 5, 21)
    values = field.evaluate(np.c_[u, u])[:, 0]
    np.testing.assert_allclose(values, law.ppf(stats.norm.cdf(u)), atol=1e-8)
    assert stats.kstest(field.sample(2000, rng=0).ravel(), law.cdf).pvalue > 0.001


def test_rejection_and_inversion_agree_in_distribution_and_keep_the_envelope():
    field = bounded((lambda x: -0.3 * dome(x), dome))
    drawn = field.sample(3000, rng=0)
    inverted = field.evaluate(np.random.default_rng(1).standard_normal((3000, field.dimension)))
    top = dome(SQUARE.points[:, :2].T)
    for values in (drawn, inverted):
        assert (values >= -0.3 * top - 1e-15).all()
        assert (values <= top + 1e-15).all()
    for summary in (lambda w: w[:, 60], lambda w: w[:, 13] - w[:, 14], lambda w: w.max(axis=1)):
        assert stats.ks_2samp(summary(drawn), summary(inverted)).pvalue > 0.001


def test_an_envelope_that_closes_at_both_ends_gives_the_brownian_bridge():
    high = np.r_[0, np.full(19, np.inf), 0]
    x = LINE.points[:, 0]
    bridge = covariance(bounded((-high, high), LINE, Wiener()))
    np.testing.assert_allclose(bridge, np.minimum.outer(x, x) - np.outer(x, x), atol=1e-5)


@pytest.mark.parametrize("marginal", [sfem.LogNormal(30, cv=0.2), sfem.Variable(stats.gamma(30))])
def test_bounds_are_in_the_fields_units(marginal):
    values = bounded((25, 33), LINE, marginal=marginal).sample(500, rng=0)
    assert 25 <= values.min() < 25.05
    assert 32.95 < values.max() <= 33
    assert np.mean((values == 25) | (values == 33)) == 0


def test_gradients_through_the_envelope_and_a_random_length():
    assert_gradient(bounded((lambda x: -0.3 * dome(x), dome), kernel=Matern(0.3)) @ np.arange(121))
    field = bounded((-1, 2), LINE, Matern(sfem.LogNormal(0.3, cv=0.2)))
    assert_gradient(field.rescaled(sfem.Uniform(1, 2)) @ np.arange(21))


def test_a_reliability_method_agrees_with_rejection_sampling():
    field = bounded((-0.5, 2), LINE)
    drawn = field.sample(40_000, rng=0).mean(axis=1) > 1.6
    result = sfem.importance_sampling(field @ np.full(21, 1 / 21) > 1.6, cv=0.03, rng=0)
    error = np.hypot(result.cv * result.pf, drawn.std() / 200)
    assert abs(result.pf - drawn.mean()) < 3 * error


def test_a_random_length_mixes_the_kernels():
    length = sfem.Uniform(0.1, 1, name="l")
    field = sfem.RandomField(LINE, UNIT, Exponential(length), name="w")
    assert field.dimension == 22
    for u_length in (-1.0, 2.0):
        A = field.evaluate(np.c_[np.eye(21), np.full(21, u_length)])
        K = Exponential(length.evaluate([u_length]))(LINE.points, LINE.points)
        np.testing.assert_allclose(A.T @ A, K, atol=1e-6)
    with pytest.raises(sfem.InputError, match="use Conditional"):
        sfem.RandomField(LINE, UNIT, Exponential(length), sfem.KarhunenLoeve())
    with pytest.raises(sfem.UnsolvableError, match="must be positive"):
        sfem.RandomField(LINE, UNIT, Matern(sfem.Normal(1, std=1))).evaluate(np.full(22, -2.0))


def test_nominal_and_perturbation_see_the_truncation():
    field = bounded((27, 40), marginal=sfem.LogNormal(30, cv=0.15))
    mean = field @ np.full(121, 1 / 121)
    sampled = field.sample(5000, rng=0)
    np.testing.assert_allclose(field.nominal(), sampled.mean(axis=0), rtol=0.01)
    assert sfem.perturbation(mean).std == pytest.approx(sampled.mean(axis=1).std(), rel=0.05)
    between = sfem.field_values(field, [(0.33, 0.57)])
    values = between.sample(5000, rng=0)
    assert values.min() >= 27
    assert between.nominal() == pytest.approx(values.mean(), rel=0.01)
    assert sfem.perturbation(between).std == pytest.approx(values.std(), rel=0.05)
    assert not bounded((-1, 1)).nominal().any()


def test_coincident_nodes_and_a_very_smooth_kernel():
    twice = sfem.Mesh(
        np.vstack([SQUARE.points, SQUARE.points]),
        {"quad": np.vstack([SQUARE.cells["quad"], SQUARE.cells["quad"] + 121])},
    )
    kernel = SquaredExponential(5.0)
    field = bounded(None, twice, kernel)
    np.testing.assert_allclose(covariance(field), kernel(twice.points, twice.points), atol=1e-4)
    values = bounded((-0.1, 0.1), twice, kernel).sample(50, rng=0)
    assert np.array_equal(values[:, :121], values[:, 121:])
    assert np.abs(values).max() <= 0.1
    assert_gradient(field @ np.arange(242))


def test_a_wild_envelope_does_not_hang():
    low = 5 * (-1.0) ** np.arange(121)
    values = bounded((low, low + 1e-9), kernel=SquaredExponential(3.0)).sample(100, rng=0)
    assert (values >= low).all()
    assert (values <= low + 1e-9).all()


@pytest.mark.parametrize("cells", [(24, 16), (12, 48)])
def test_the_long_waves_survive_between_the_nodes(cells):
    kernel = Matern(1.0)
    field = bounded(None, sfem.Mesh.rectangle(6, 4, cells=cells), kernel)
    values = sfem.field_values(field, "integration")
    x, w = values.points, values.weights
    total = values.evaluate(np.eye(field.dimension)) @ w
    assert np.linalg.norm(total) == pytest.approx(np.sqrt(w @ kernel(x, x) @ w), rel=0.005)


def test_the_slab_has_its_reference_index():
    mesh, method = sfem.Mesh.rectangle(6, 4, cells=(24, 16)), sfem.Conditional()
    E = sfem.RandomField(mesh, sfem.LogNormal(31.6e9, cv=0.15), Matern(1.5), method)
    t = sfem.RandomField(mesh, sfem.LogNormal(0.16, cv=0.05), Matern(1.0), method)
    supports, loads = [sfem.Pinned("boundary")], [sfem.Pressure(8e3)]
    slab = sfem.Plate(mesh, E=E, nu=0.2, thickness=t, supports=supports, loads=loads)
    w = cloudpickle.loads(cloudpickle.dumps(slab.deflection(at=(3, 2))))
    assert sfem.form(w > 2.3e-3).beta == pytest.approx(4.1554, abs=0.005)


def test_rescaling_reaches_the_peak():
    peak = sfem.Uniform(0, 10)
    w = bounded((-3, 3), LINE).rescaled(peak)
    u = np.random.default_rng(0).standard_normal((5, 22))
    np.testing.assert_allclose(np.abs(w.evaluate(u)).max(axis=1), peak.evaluate(u[:, 21:]))
    assert not w.nominal().any()
    assert sfem.perturbation(w[7]).std == pytest.approx(w.sample(5000, rng=0)[:, 7].std(), rel=0.05)
    with pytest.raises(sfem.UnsolvableError, match="no design point"):
        w[7].gradient(np.zeros(22))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bounded((1, -1)), "crossed"),
        (lambda: bounded((0.5, dome)), r"crossed.*at \(0, 0, 0\)"),
        (lambda: bounded((0, np.ones(5))), "each of the 121 nodes"),
        (lambda: bounded((np.nan, 1)), "NaN"),
        (lambda: bounded(3), "pair"),
        (lambda: bounded((-2, -1), marginal=sfem.LogNormal(1, cv=0.1)), "outside the range"),
        (lambda: sfem.Conditional(neighbours=0), "neighbours"),
        (lambda: bounded(None).sample(10**12), "GB of memory"),
        (lambda: bounded(None).rescaled(-1), "positive"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(sfem.InputError, match=message):
        make()
