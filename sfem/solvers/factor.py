"""Factorisations of many matrices with one pattern: the ordering is found once."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from sfem.core.arrays import Array
from sfem.core.errors import UnsolvableError

NOT_DEFINITE = (
    "The stiffness matrix is not positive definite: some stiffness is zero or negative. "
    "Give such inputs a positive distribution, such as LogNormal."
)
# LAPACK's banded Cholesky does this many operations in the time SuperLU does one.
_BAND_ADVANTAGE = 12


class Factor(Protocol):
    """Solves K x = b, or Kᵀ x = b, for b of shape (n,) or (n, m)."""

    def __call__(self, b: Array, transpose: bool = False) -> Array:
        """Return x."""


class Factoriser(Protocol):
    """Factors matrices of one pattern; `held` is the floats that each factor keeps."""

    held: int

    def __call__(self, data: Array) -> Factor:
        """Factor the matrix with entries `data` (nnz,), or raise `UnsolvableError`."""


class Banded:
    """Cholesky factors in band storage, for the lower triangle given by `rows` and `cols`."""

    def __init__(self, rows: Array, cols: Array, coordinates: Array) -> None:
        n = len(coordinates)
        graph = sparse.csr_array((np.ones(len(rows)), (rows, cols)), (n, n))
        # On regular grids a sweep along an axis has half the band of Cuthill-McKee's order.
        x = np.round((coordinates - coordinates[0]) / (np.ptp(coordinates, axis=0).max() or 1), 7).T
        orders = [np.lexsort(np.roll(x, shift, axis=0)) for shift in range(len(x))]
        orders.append(reverse_cuthill_mckee((graph + graph.T).tocsr(), symmetric_mode=True))
        ranks = [np.argsort(order) for order in orders]
        widths = [int(np.abs(rank[rows] - rank[cols]).max()) + 1 for rank in ranks]
        best = int(np.argmin(widths))
        self._order, self._rank, self._width = orders[best], ranks[best], widths[best]
        i, j = self._rank[rows], self._rank[cols]
        self._slots = np.minimum(i, j) * self._width + np.abs(i - j)
        self.held = n * self._width
        self.operations = float(n) * self._width**2

    def __call__(self, data: Array) -> Factor:
        """See `Factoriser`."""
        flat = np.zeros(self.held)
        flat[self._slots] = data
        band, info = lapack.dpbtrf(flat.reshape(-1, self._width).T, lower=1, overwrite_ab=1)
        if info:
            raise UnsolvableError(NOT_DEFINITE)

        def solve(b: Array, transpose: bool = False) -> Array:
            return np.asarray(lapack.dpbtrs(band, b[self._order], lower=1)[0][self._rank])

        return solve


class Sparse:
    """SuperLU factors in a minimum-degree order; with `definite`, without pivoting."""

    def __init__(
        self, rows: Array, cols: Array, n: int, *, symmetric: bool, definite: bool
    ) -> None:
        source = np.arange(len(rows))
        if symmetric:
            off = rows != cols
            rows, cols = np.r_[rows, cols[off]], np.r_[cols, rows[off]]
            source = np.r_[source, source[off]]
        # A diagonally dominant stand-in gives the order, and the work that it leads to.
        graph = sparse.csc_array((np.ones(len(rows)), (rows, cols)), (n, n))
        trial = _superlu((graph + 2.0 * n * sparse.eye_array(n)).tocsc(), "MMD_AT_PLUS_A", 0.0)
        self._rank, self._order = trial.perm_c.copy(), np.argsort(trial.perm_c)
        self.held = 2 * int(trial.nnz)
        self.operations = 2 * float(np.sum(np.diff(trial.L.indptr).astype(float) ** 2))
        self._template = sparse.csc_array(
            (source + 1, (self._rank[rows], self._rank[cols])), (n, n)
        )
        self._template.sort_indices()
        self._definite = definite

    def inertia(self, data: Array) -> tuple[Factor, int]:
        """Factor a symmetric matrix without pivoting, and count its negative eigenvalues."""
        t = self._template
        matrix = sparse.csc_array((data[t.data - 1], t.indices, t.indptr), t.shape)
        try:
            lu = _superlu(matrix, "NATURAL", 0.0)
        except RuntimeError:
            shifted = data * (1 + 1e-14 * np.cos(np.arange(len(data))))
            return self.inertia(shifted + 1e-20 * np.abs(data).max())

        def solve(b: Array, transpose: bool = False) -> Array:
            return np.asarray(lu.solve(b[self._order])[self._rank])

        return solve, int(np.sum(lu.U.diagonal() < 0))

    def __call__(self, data: Array) -> Factor:
        """See `Factoriser`."""
        t = self._template
        matrix = sparse.csc_array((data[t.data - 1], t.indices, t.indptr), t.shape)
        try:
            lu = _superlu(matrix, "NATURAL", 0.0 if self._definite else 0.1)
        except RuntimeError:
            raise UnsolvableError("The system matrix is singular.") from None
        if self._definite and ((lu.perm_r != lu.perm_c).any() or not (lu.U.diagonal() > 0).all()):
            raise UnsolvableError(NOT_DEFINITE)

        def solve(b: Array, transpose: bool = False) -> Array:
            return np.asarray(lu.solve(b[self._order], "T" if transpose else "N")[self._rank])

        return solve


def cholesky(rows: Array, cols: Array, coordinates: Array) -> Factoriser:
    """Choose the quicker factoriser for a positive definite pattern, by counting operations."""
    band = Banded(rows, cols, coordinates)
    if band.operations < 1e4 * len(rows):
        return band
    general = Sparse(rows, cols, len(coordinates), symmetric=True, definite=True)
    return band if band.operations < _BAND_ADVANTAGE * general.operations else general


def _superlu(matrix: Any, order: str, threshold: float) -> Any:
    return splu(matrix, order, diag_pivot_thresh=threshold, options={"SymmetricMode": True})
