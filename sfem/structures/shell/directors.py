"""The normals of the smooth surface that a mesh stands for, from the positions of its nodes."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sfem.core.arrays import Array
from sfem.structures.shell.sheets import incidence
from sfem.structures.shell.tape import apply
from sfem.structures.shell.vectors import cross, unit

# Decides what the neighbours cannot, such as the curvature across a strip one cell wide.
_RIDGE = 1e-4
# The curvature tensors of the three quadratic terms.
_FORMS = np.array([[[2, 0], [0, 0]], [[0, 2**0.5], [2**0.5, 0]], [[0, 0], [0, 2]]])


class Directors:
    """Fits a quadratic to the neighbours of each sector; exact for cylinders and spheres.

    Called with positions (3, nodes) near the mesh's own, tracked or not, it returns the unit
    normals (3, sectors).

    Parameters
    ----------
    points : ndarray, shape (nodes, 3)
    home : ndarray, shape (sectors,)
        The node of each sector.
    normal : ndarray, shape (3, sectors)
        A first guess.
    row, node : ndarray
        Each pair of a sector and a node near it.
    """

    def __init__(self, points: Array, home: Array, normal: Array, row: Array, node: Array) -> None:
        keep = node != home[row]
        self._row, node = row[keep], node[keep]
        self._total = incidence(self._row)
        self._offsets = (points[node] - points[home[self._row]]).T
        for _ in range(6):
            before, (normal, weights) = normal, self._improve(normal)
            if np.abs(normal - before).max() < 1e-4:
                break
        at = np.tile(self._row, 2), np.r_[node, home[self._row]]
        self._tangents = [
            sparse.csr_array((np.r_[w, -w], at), (len(home), len(points))) for w in weights
        ]
        # Tangents that are linear in the positions follow an imperfection; the rest is fixed.
        self._rest = normal - self._linear(points.T)

    def __call__(self, x: Array) -> Array:
        """See the class."""
        return unit(self._linear(x) + self._rest)

    def _linear(self, x: Array) -> Array:
        return unit(cross(*(apply(matrix, x) for matrix in self._tangents)))

    def _moments(self, a: Array, b: Array) -> Array:
        products = (a[:, None] * b).reshape(-1, a.shape[1])
        return np.asarray(self._total @ products.T).reshape(-1, len(a), len(b))

    def _improve(self, normal: Array) -> tuple[Array, Array]:
        """Fit over the plane of `normal`; return the next normal, and the tangents' weights."""
        row = self._row
        e1 = unit(cross(normal, np.eye(3)[:, np.abs(normal).argmin(axis=0)]))
        axes = np.stack([e1, cross(normal, e1), normal])
        local = np.einsum("ain,in->an", axes[:, :, row], self._offsets)
        plane, height = local[:2], local[2:]

        # In coordinates that make long cells square, so that the weights and the ridge suit them.
        spread = self._moments(plane, plane) / self._total.sum(axis=1)[:, None, None]
        whiten = np.linalg.inv(np.linalg.cholesky(spread))
        x, y = np.einsum("nab,bn->an", whiten[row], plane)
        terms = np.stack([x, y, x * x, 2**0.5 * x * y, y * y])
        weighted = terms / (x * x + y * y + 1e-6) ** 2
        forms = (whiten.swapaxes(1, 2)[:, None] @ _FORMS @ whiten[:, None]).reshape(-1, 3, 4)
        ridge = np.pad(forms @ forms.swapaxes(1, 2), ((0, 0), (2, 0), (2, 0)))
        ridge *= _RIDGE / np.einsum("nii->n", ridge)[:, None, None]
        inverse = np.linalg.inv(self._moments(terms, weighted) + ridge)

        def fit(values: Array) -> Array:
            first = inverse @ self._moments(weighted, values)
            # One more step takes back the ridge's pull on what the neighbours do decide.
            return np.asarray(first + inverse @ (ridge @ first))[..., 0]

        # A circle of curvature κ obeys h = κ (x² + h²) / 2, where a parabola lacks the h².
        both = [fit(height), fit(height**2 / 2)]
        c = both[0]
        for _ in range(3):
            a, b, _, d = np.einsum("nk,nkf->fn", c[:, 2:], forms)
            # The greater principal curvature; it fades on a saddle, which favours neither sign.
            radius = np.hypot((a - d) / 2, b)
            kappa = (a + d) / 2 * (1 + np.minimum(radius / (np.abs(a + d) / 2 + 1e-300), 1))
            c = both[0] - kappa[:, None] * both[1]
        slope = np.einsum("na,nab,bin->in", c[:, :2], whiten, axes[:2])
        return unit(normal - slope), np.einsum("nab,bn->an", inverse[row, :2], weighted)
