"""The Karhunen-Loève expansion, by a low-rank Nyström method."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sfem.core.arrays import Array, count, finite
from sfem.core.errors import InputError
from sfem.core.node import Germ, Pass, Step
from sfem.core.operations import Linear
from sfem.core.response import Response
from sfem.core.sites import Sites
from sfem.fields.kernels import Kernel
from sfem.fields.quadrature import even_rule
from sfem.mesh.mesh import Mesh

DEFAULT_TERMS = 500
MAX_TERMS = 2000


@dataclass(frozen=True, kw_only=True)
class KarhunenLoeve:
    """Expand a field in the eigenfunctions of its kernel, weighted by the cells' measures.

    The default keeps 99 % of the variance, in at most 500 terms. The truncated field is not
    rescaled: that would move the lost short waves into the long ones, which structures feel.

    Parameters
    ----------
    terms : int, optional
        How many terms to keep, at most 2,000. A very smooth kernel may have fewer.
    variance : float, optional
        The share of the variance to keep, in at most 2,000 terms.
    """

    terms: int | None = None
    variance: float | None = None

    def __post_init__(self) -> None:
        if self.terms is not None and self.variance is not None:
            raise InputError("KarhunenLoeve takes terms= or variance=, not both.")
        if self.terms is not None and count(self.terms, "terms") > MAX_TERMS:
            raise InputError(f"KarhunenLoeve keeps at most {MAX_TERMS} terms, not {self.terms}.")
        if self.variance is not None and not 0 < finite(self.variance, "variance") < 1:
            raise InputError(f"variance is a share between 0 and 1, not {self.variance}.")

    def _build(self, mesh: Mesh, kernel: Kernel, name: str | None) -> Expansion:
        share = self.variance or 0.99
        most = int(self.terms or (MAX_TERMS if self.variance else DEFAULT_TERMS))
        cap = max(1500, 2 * most)
        # The rule needs several points for each landmark, or it overlooks what they miss.
        for size, limit in ((max(3000, 4 * most), 1000), (4 * cap, cap)):
            points, weights = even_rule(mesh, size)
            limit = min(max(limit, len(points) // 4), cap)
            low = _low_rank(kernel, points, weights, limit, self.terms, share)
            if low.settled or limit == cap:
                break

        # With K ≈ F Fᵀ, the eigenproblem shrinks to that of Fᵀ W F.
        scaled = low.factor * np.sqrt(weights)
        values, vectors = linalg.eigh(scaled @ scaled.T, driver="evd")
        values, vectors = values[::-1], vectors[:, ::-1]
        kept = np.cumsum(values) / low.total
        wanted = most if self.terms else min(int(np.searchsorted(kept, share)) + 1, most)
        terms = min(wanted, int(np.sum(values > 1e-14 * values[0])))
        vectors = vectors[:, :terms]

        # A lopsided test function fixes the signs, even of a symmetric domain's odd modes.
        unit = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()
        test = weights / (0.05 + unit @ np.array([1.0, 0.61, 0.37]))
        vectors = vectors * np.where(low.factor @ test @ vectors < 0, -1, 1)
        triangle = low.factor[:, low.pivots]
        coefficients = linalg.solve_triangular(triangle, vectors, check_finite=False)

        field = Expansion(mesh, kernel, points[low.pivots], coefficients, values[:terms], name)
        field.variance_kept = float(kept[terms - 1])
        if field.variance_kept < (self.variance or 0.9):
            field._notes = (
                f"The {terms} Karhunen-Loève terms of {name or 'a field'} keep only "
                f"{field.variance_kept:.1%} of its variance, so local effects are understated. "
                "Ask for more with KarhunenLoeve(terms=).",
            )
        return field


class Expansion(Response):
    """A unit Gaussian field Σ √λ φ(x) u, whose modes are kernels centred on landmarks."""

    variance_kept = 1.0

    def __init__(
        self,
        mesh: Mesh,
        kernel: Kernel,
        landmarks: Array,
        coefficients: Array,
        eigenvalues: Array,
        name: str | None,
    ) -> None:
        super().__init__([Germ(len(eigenvalues), name)], (len(mesh.points),))
        self.mesh, self.eigenvalues = mesh, eigenvalues
        self._kernel, self._landmarks, self._coefficients = kernel, landmarks, coefficients

    def modes(self, points: Array) -> Array:
        """Return √λ φ at `points` (k, 3), as (k, terms)."""
        # Stored mode by mode, the quicker layout for u @ modes.T.
        modes = np.empty((len(self.eigenvalues), len(points))).T
        step = max(200_000 // len(self._landmarks), 1)
        for start in range(0, len(points), step):
            rows = slice(start, start + step)
            modes[rows] = self._kernel._matrix(points[rows], self._landmarks) @ self._coefficients
        return modes

    @cached_property
    def _nodal(self) -> Linear:
        return Linear(self.modes(self.mesh.points), self._inputs[0])

    def _forward(self, run: Pass, /, *inputs: Array) -> Step:
        return self._nodal._forward(run, *inputs)

    def _at(self, sites: Sites) -> Response:
        if sites.mesh is not self.mesh and not np.array_equal(sites.mesh.points, self.mesh.points):
            # Raises if the sites lie outside the field's domain, where the modes fade away.
            sites.interpolation(self.mesh)
        there = Linear(self.modes(sites.points), self._inputs[0])
        there._notes = self._notes
        return there


class _LowRank(NamedTuple):
    factor: Array  # (rank, points)
    pivots: Array
    total: float
    settled: bool


def _low_rank(
    kernel: Kernel, points: Array, weights: Array, limit: int, terms: int | None, share: float
) -> _LowRank:
    """Factor the kernel by blocked pivoted Cholesky, until what is left no longer matters.

    Candidates are drawn in proportion to the variance left (Chen, Epperly, Tropp and Webber,
    2022), and taken greedily.
    """
    left = np.array(kernel._pairs(points, points), dtype=float)
    total, scale = float(weights @ left), left.max()
    factor = np.empty((limit, len(points)))
    pivots = np.empty(0, int)
    # With terms= the target follows from the variance that so many landmarks leave.
    target = 0.0 if terms else 0.25 * (1 - share) * total
    rng = np.random.default_rng(0)
    while (rank := len(pivots)) < limit:
        mass = weights * left.clip(0)
        if terms and not target and rank >= terms:
            target = min(0.03 * mass.sum(), 1e-3 * total)
        if (mass.sum() <= target and rank >= 32) or left.max() <= 1e-12 * scale:
            return _LowRank(factor[:rank], pivots, total, True)
        block = min(max(rank // 4, 16), 128, limit - rank)
        drawn = np.unique([left.argmax(), *rng.choice(len(points), 4 * block, p=mass / mass.sum())])
        known = factor[:rank, drawn]
        residual = kernel._matrix(points[drawn], points[drawn]) - known.T @ known
        triangle, order, found, _ = linalg.lapack.dpstrf(residual, tol=0.02 * left.max(), lower=1)
        found = min(found, block)
        new = drawn[order[:found] - 1]
        rows = kernel._matrix(points[new], points) - factor[:rank, new].T @ factor[:rank]
        rows = linalg.solve_triangular(triangle[:found, :found], rows, lower=True)
        factor[rank : rank + found] = rows
        left -= np.einsum("kn,kn->n", rows, rows)
        pivots = np.concatenate([pivots, new])
        if left.min() < -1e-6 * scale or not found:
            raise InputError("The kernel is not positive semidefinite on this mesh.")
    return _LowRank(factor, pivots, total, False)
