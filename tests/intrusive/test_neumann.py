import cloudpickle
import numpy as np
import pytest
from checks import assert_gradient
from plates import make_mesh, plate

import sfem
from sfem.kernels import SquaredExponential

MESH, POINT = make_mesh("square", "mixed", 50), (0.4, 0.5)


def random_plate():
    t = sfem.RandomField(MESH, sfem.LogNormal(1, cv=0.05), SquaredExponential(0.5))
    return plate(MESH, thickness=t, density=1, loads=sfem.SelfWeight(sfem.Gumbel(1, cv=0.1)))


@pytest.mark.parametrize("order", [0, 1, 2, 7])
def test_partial_sums_of_the_geometric_series(order):
    w = plate(MESH, E=sfem.Normal(1, std=0.3)).deflection(POINT)
    r = np.array([-0.9, -0.3, 0, 0.6])
    expected = w.nominal() * (1 - (-r) ** (order + 1)) / (1 + r)
    np.testing.assert_allclose(sfem.neumann(w, order).evaluate(r[:, None] / 0.3), expected)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_reaches_the_tolerance(tolerance):
    moment = random_plate().moment(component="xx")
    series = cloudpickle.loads(cloudpickle.dumps(sfem.neumann(moment, tolerance=tolerance)))
    u = np.random.default_rng(0).standard_normal((10, moment.dimension))
    exact = moment.evaluate(u)
    np.testing.assert_allclose(series.evaluate(u), exact, atol=3 * tolerance * exact.max())


@pytest.mark.parametrize("order", [0, 1, 3])
def test_gradient_is_that_of_the_truncated_series(order):
    assert_gradient(sfem.neumann(random_plate().deflection(POINT), order))


@pytest.mark.parametrize("order", [None, 1])
def test_divergence_is_caught_even_in_one_small_part(order):
    E = sfem.Normal(1, std=1)
    for stiffness in (E, {...: 1, (lambda x: (abs(x - 0.3) < 0.12).all(axis=0)): E}):
        series = sfem.neumann(plate(MESH, E=stiffness).deflection(POINT), order)
        assert series.evaluate([0.9]) > 0
        with pytest.raises(sfem.UnsolvableError, match="diverges"):
            series.evaluate([1.3])


def test_a_settlement_keeps_the_order_of_each_term():
    supports = [sfem.Fixed("left"), sfem.Pinned("right", settlement=sfem.Normal(1, cv=0.1))]
    model = plate(MESH, E=sfem.Normal(1, std=0.1), supports=supports, loads=[])
    # The shape does not depend on a uniform modulus, so every later term vanishes.
    force, u = model.reaction("right"), np.ones((1, 2))
    for order in (0, 1, 2, None):
        assert sfem.neumann(force, order).evaluate(u) == pytest.approx(force.evaluate(u))
    t = sfem.RandomField(MESH, sfem.LogNormal(1, cv=0.05), SquaredExponential(0.5))
    assert_gradient(sfem.neumann(plate(MESH, thickness=t, supports=supports).deflection(POINT), 2))


def test_bad_input():
    with pytest.raises(sfem.InputError, match="stiffness is random"):
        sfem.neumann(plate(MESH).deflection(POINT))
    with pytest.raises(sfem.InputError, match="order"):
        sfem.neumann(random_plate().deflection(POINT), -1)
