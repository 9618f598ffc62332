"""Eigenvalues of the five-point Laplacian, which are known and often repeated."""

import numpy as np
import pytest
from checks import assert_gradient
from scipy import sparse
from scipy.linalg import eigh

import sfem
from sfem.core.elementwise import Constant
from sfem.solvers.assembly import Pattern
from sfem.solvers.eigen import BucklingFactor, Frequency
from sfem.solvers.errors import NoBucklingError
from sfem.solvers.system import System


def grid(n, copies=1):
    """Return the system, and the entries of the two second differences and of the identity."""
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    one = sparse.eye_array(n)
    parts = [sparse.kron(line, one), sparse.kron(one, line), sparse.kron(one, one)]
    parts = [sparse.block_diag([part] * copies).tocsr() for part in parts]
    size = copies * n * n
    pattern = Pattern(size, [np.transpose(sparse.tril(parts[0] + parts[1], -1).nonzero())])
    xx, yy, mass = (part[pattern.rows, pattern.cols] for part in parts)
    system = System(pattern, sparse.eye_array(size), np.transpose(np.divmod(np.arange(size), n)))
    system.prepare(xx + yy, "")
    return system, xx, yy, mass


@pytest.mark.parametrize(("n", "copies"), [(5, 1), (20, 1), (12, 3)])
def test_no_mode_is_missed(n, copies):
    system, xx, yy, mass = grid(n, copies)
    line = 2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))
    exact = np.sort(np.repeat(line[:, None] + line, copies))
    for mode in (1, 2, 3, 4, 7, 12):
        f = Frequency(system, Constant(xx + yy), Constant(mass), mode)
        assert (2 * np.pi * f.nominal()) ** 2 == pytest.approx(exact[mode - 1], rel=1e-10)
        shape = f.vector().nominal()
        assert shape.max() == pytest.approx(1, abs=1e-3)
        residual = system.pattern.matrix(xx + yy) @ shape - exact[mode - 1] * shape
        assert np.abs(residual).max() < 1e-7


@pytest.mark.parametrize("n", [5, 16])
@pytest.mark.parametrize("tension", [0, 1, 1e3, 1e6])
def test_slight_compression_among_much_tension(n, tension):
    system, xx, yy, mass = grid(n)
    G = mass * np.where(system.pattern.rows < 2, -1, tension)
    theta = eigh(*(system.pattern.matrix(x).toarray() for x in (-G, xx + yy)))[0]
    for mode in (1, 2):
        factor = BucklingFactor(system, Constant(xx + yy), Constant(G), mode).nominal()
        assert factor == pytest.approx(1 / theta[-mode], rel=1e-7)
    with pytest.raises(NoBucklingError, match="only 2"):
        BucklingFactor(system, Constant(xx + yy), Constant(G), 3).nominal()


@pytest.mark.parametrize("n", [5, 16])
def test_no_compression(n):
    system, xx, yy, mass = grid(n)
    K, x = Constant(xx + yy), Constant(np.ones(n * n))
    for G in (xx, 0 * xx, mass * (system.pattern.rows < 3), -1e-15 * xx):
        with pytest.raises(NoBucklingError, match="no compression"):
            BucklingFactor(system, K, Constant(G), displacement=x).nominal()


@pytest.mark.parametrize("n", [5, 16])
def test_gradients(n):
    system, xx, yy, mass = grid(n)
    a, b, c = (sfem.LogNormal(1, cv=0.2) for _ in range(3))
    assert_gradient(Frequency(system, a * xx + b * yy, c * mass, 2))
    assert_gradient(BucklingFactor(system, a * xx + yy + mass, c * yy / 3 - b * xx))
    # These inputs keep the second and third modes equal.
    assert_gradient(Frequency(system, a * (xx + yy) + b * mass, c * mass, 2))


def test_a_repeated_mode_that_splits_warns():
    system, xx, yy, mass = grid(16)
    f = Frequency(system, sfem.Normal(1, std=0.1) * xx + yy, Constant(mass), 2)
    with pytest.warns(sfem.SfemWarning, match="repeated"):
        assert f.gradient([0.0])[0] == pytest.approx(0.1 * f.nominal() / 4)
