import numpy as np
import pytest
from checks import normals
from scipy import special, stats

import sfem
from sfem.core.operations import Stack

DESIGNS = ["crude", "stratified", "latin", "sobol", "antithetic"]


@pytest.mark.parametrize("design", DESIGNS)
def test_intervals_hold_the_mean(design):
    # One call gives 100 independent problems, each on two axes of its own.
    x = normals(200)
    y = Stack([np.exp(0.3 * a) + np.sin(a + b) for a, b in zip(x[::2], x[1::2], strict=True)])
    low, high = sfem.sample(y, 301, design=design, rng=0).interval
    assert 88 <= np.sum((low < np.exp(0.045)) & (np.exp(0.045) < high)) <= 99


@pytest.mark.parametrize("design", DESIGNS[1:])
def test_designs_beat_crude_sampling(design):
    y = sfem.LogNormal(1, cv=0.1) * sfem.Uniform(1, 2)
    result = sfem.sample(y, 1024, design=design, rng=0)
    assert result.standard_error < 0.3 * result.std / 32
    assert result.mean == pytest.approx(1.5, abs=4 * result.standard_error)
    np.testing.assert_array_equal(y.evaluate(result.u), result.values)


@pytest.mark.parametrize("design", ["stratified", "latin"])
def test_one_replicate_fills_every_stratum(design):
    result = sfem.sample(sfem.Uniform(0, 37), 37, design=design, replicates=1, rng=0)
    assert sorted(result.values.astype(int)) == list(range(37))
    assert result.interval is None


def mast(k2, phi, psi):
    """The first limit load of a bar held by two guys."""
    k, x0 = np.array([1 + 0 * k2, k2]), np.sin(phi) * np.array([np.sin(psi), -np.cos(psi)])
    grid = x0[..., None] + np.linspace(0, 1, 1001)[1:] ** 2
    force = k[..., None] * (1 - np.sqrt((1 + x0[..., None]) / (1 + grid))) / grid
    loads = []
    for x, f in zip(grid.swapaxes(0, 1), force.swapaxes(0, 1), strict=True):
        m = f.max(axis=1).min() * (1 - np.linspace(0, 0.7, 500) ** 2)
        lean = [np.interp(m, np.maximum.accumulate(b), a, 0) for a, b in zip(x, f, strict=True)]
        weak = f.max(axis=1).argmin()
        lean[weak][0] = x[weak, f[weak].argmax()]
        loads.append((m * np.sqrt(1 - lean[0] ** 2 - lean[1] ** 2)).max())
    return np.array(loads)


@pytest.mark.parametrize(
    ("n", "moments"), [(27, (0.194775, 0.094422, 0.1807)), (125, (0.194993, 0.097750, 0.1700))]
)
def test_cell_centres_of_the_spatial_mast(n, moments):
    bounds = (0.075, 1), (1e-7, np.pi / 32), (21 * np.pi / 40, 39 * np.pi / 40)
    load = sfem.function(mast, *(sfem.Uniform(*b) for b in bounds), vectorized=True)
    result = sfem.sample(load, n, design="grid")
    assert (result.mean, result.std) == pytest.approx(moments[:2], abs=1e-5)
    assert result.skewness == pytest.approx(moments[2], abs=2e-4)


def test_running_moments():
    result = sfem.sample(1e6 + sfem.Gumbel(0, std=1), 500, rng=0)
    running = result.running
    for k in (20, -1):
        head = result.values[: running.n[k]]
        expected = head.mean(), head.std(ddof=1), stats.skew(head)
        assert [row[k] for row in running[1:]] == pytest.approx(expected, rel=1e-7)
    assert (result.mean, result.std, result.skewness) == pytest.approx(expected, rel=1e-7)


def test_infinite_values_are_reported():
    with pytest.warns(sfem.SfemWarning, match="infinite"):
        assert sfem.sample(np.exp(sfem.Normal(0, 1000)), 50, rng=0).mean == np.inf


def test_unsolvable_points_are_left_out():
    result = sfem.sample(np.sqrt(sfem.Normal(1, 1)), 320, design="latin", unsolved="skip", rng=0)
    assert result.unsolved == 320 - len(result.values) == pytest.approx(320 * special.ndtr(-1), 0.2)
    np.testing.assert_allclose(result.values**2, 1 + result.u[:, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"design": "halton"}, "one of"),
        ({"replicates": 4}, "stratified"),
        ({"design": "latin", "replicates": 11}, "cannot make"),
        ({"design": "grid"}, "S\\*\\*2"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(sfem.InputError, match=cause):
        sfem.sample(sum(normals(2)), 10, **options)
