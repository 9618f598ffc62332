import numpy as np
import pytest
import skfem
from scipy import sparse
from skfem.models import laplace, mass

import sfem
from sfem.solvers.factor import Banded, Sparse


@pytest.mark.parametrize("banded", [True, False])
def test_solves_and_refuses_an_indefinite_matrix(banded):
    basis = skfem.Basis(skfem.MeshTri.init_circle(3), skfem.ElementTriP1())
    K, M = laplace.assemble(basis), mass.assemble(basis)
    lower = sparse.tril(K + M).tocoo()
    rows, cols = lower.row, lower.col
    if banded:
        factoriser = Banded(rows, cols, basis.doflocs.T)
    else:
        factoriser = Sparse(rows, cols, basis.N, symmetric=True, definite=True)
    b = np.random.default_rng(0).standard_normal((basis.N, 2))
    np.testing.assert_allclose((K + M) @ factoriser(lower.data)(b), b, atol=1e-10)
    with pytest.raises(sfem.UnsolvableError, match="positive"):
        factoriser((K - M).toarray()[rows, cols])
