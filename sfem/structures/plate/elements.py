"""Kirchhoff plate cells. Each node has w and its slopes along the cells' axes."""

from __future__ import annotations

from functools import cache
from typing import Protocol

import numpy as np

from sfem.core.arrays import Array
from sfem.mesh.cells import CELLS


class Element(Protocol):
    """Cells of one kind, with corners x (cells, corners, 2) in anticlockwise order."""

    per_node: int
    order: int  # Gauss points a direction

    def deflection(self, x: Array, xi: Array) -> Array:
        """Return the shape functions of w at xi (cells or 1, q, 2), as (cells, q, k)."""

    def curvature(self, x: Array, xi: Array) -> Array:
        """Return those of (w_xx, w_yy, 2 w_xy) at xi (q, 2), as (cells, q, 3, k)."""


class Hermite:
    """The bicubic rectangle of Bogner, Fox and Schmit (1965), whose nodes also have w_xy.

    scikit-fem's element is taken on the unit square and stretched: in global coordinates it
    loses all accuracy a few widths from the origin.
    """

    per_node, order = 4, 4

    def deflection(self, x: Array, xi: Array) -> Array:
        """See `Element`."""
        unit = _bicubic(xi.reshape(-1, 2), 0, 0).reshape(*xi.shape[:2], 16)
        return np.asarray(unit * self._stretch(x)[2][:, None])

    def curvature(self, x: Array, xi: Array) -> Array:
        """See `Element`."""
        a, b, scale = self._stretch(x)
        unit = np.stack([_bicubic(xi, 2, 0), _bicubic(xi, 0, 2), 2 * _bicubic(xi, 1, 1)], axis=1)
        chain = 1 / np.column_stack([a * a, b * b, a * b])
        return np.asarray(unit * chain[:, None, :, None] * scale[:, None, None])

    @staticmethod
    def _stretch(x: Array) -> tuple[Array, Array, Array]:
        a, b = (x[:, 2] - x[:, 0]).T
        return a, b, np.tile(np.column_stack([np.ones_like(a), a, b, a * b]), 4)


class DiscreteKirchhoff:
    """The DKT of Batoz, Bathe and Ho (1980) and the DKQ of Batoz and Ben Tahar (1982).

    The slopes are quadratic, and tied to w along each edge. The two kinds fit together.
    """

    per_node, order = 3, 2

    def __init__(self, kind: str) -> None:
        self._linear = CELLS[kind]
        self._quadratic = CELLS["triangle6" if kind == "triangle" else "quad8"]

    def deflection(self, x: Array, xi: Array) -> Array:
        """See `Element`. w = Σ N (w + ½ ∇w · (x − x_node)) is exact for every quadratic."""
        shape = self._linear.shape(xi.reshape(-1, 2)).reshape(*xi.shape[:2], -1)
        offset = (shape @ x)[:, :, None] - x[:, None]
        nodal = np.concatenate([np.ones_like(offset[..., :1]), offset / 2], axis=-1)
        return np.asarray((shape[..., None] * nodal).reshape(len(x), xi.shape[1], -1))

    def curvature(self, x: Array, xi: Array) -> Array:
        """See `Element`."""
        cells, n, _ = x.shape
        # The slopes at the corners and mid-sides, from the corners' (w, w_x, w_y).
        slopes = np.zeros((cells, 2 * n, 2, n, 3))
        for i in range(n):
            j = (i + 1) % n
            side = x[:, j] - x[:, i]
            over_square = side / np.sum(side**2, axis=1, keepdims=True)
            blend = np.eye(2) / 2 - 0.75 * side[:, :, None] * over_square[:, None]
            slopes[:, i, :, i, 1:] = np.eye(2)
            slopes[:, n + i, :, i, 1:] = slopes[:, n + i, :, j, 1:] = blend
            slopes[:, n + i, :, i, 0] = -1.5 * over_square
            slopes[:, n + i, :, j, 0] = 1.5 * over_square
        jacobian = self._linear.slopes(xi) @ (x - x[:, :1])[:, None]
        gradients = np.linalg.inv(jacobian) @ self._quadratic.slopes(xi)
        g = (gradients @ slopes.reshape(cells, 1, 2 * n, -1)).reshape(cells, len(xi), 2, 2, 3 * n)
        return np.stack([g[:, :, 0, 0], g[:, :, 1, 1], g[:, :, 0, 1] + g[:, :, 1, 0]], axis=2)


def _bicubic(xi: Array, dx: int, dy: int) -> Array:
    """Return a derivative of the 16 shape functions of the unit square, (q, 16)."""
    c = np.polynomial.polynomial.polyder(_coefficients(), dx, axis=0)
    c = np.polynomial.polynomial.polyder(c, dy, axis=1)
    return np.asarray(np.polynomial.polynomial.polyval2d(xi[:, 0], xi[:, 1], c).T)


@cache
def _coefficients() -> Array:
    """Return the monomial coefficients (4, 4, 16) of scikit-fem's basis on the unit square."""
    import skfem

    square = skfem.MeshQuad(CELLS["quad"].nodes.T.copy(), np.arange(4)[:, None])
    xi, weights = CELLS["quad"].quadrature(4)
    basis = skfem.Basis(square, skfem.ElementQuadBFS(), quadrature=(xi.T.copy(), weights))
    values = np.array([np.asarray(function[0])[0] for function in basis.basis]).T
    monomials = np.polynomial.polynomial.polyvander2d(xi[:, 0], xi[:, 1], [3, 3])
    # They are whole numbers, and rounding keeps rigid motions free of strain.
    return np.round(np.linalg.solve(monomials, values)).reshape(4, 4, 16)
