"""Reference cells: shape functions and quadrature, with meshio's names and node order."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sfem.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Reference:
    """A Lagrange cell on the unit simplex, the unit box, or a product of the two.

    Attributes
    ----------
    nodes : ndarray, shape (k, dim)
    powers : ndarray, shape (k, dim)
        The monomials that the shape functions span.
    simplex : int
        How many of the leading coordinates add to at most one.
    corners : int
        The corner nodes come first.
    facets : the corner nodes of each end, edge or face, in order around it
    merge : ndarray, optional
        Sums the shape functions of nodes that collapse into one, as at a pyramid's apex.
    """

    nodes: Array
    powers: Array
    simplex: int
    corners: int
    facets: Sequence[Sequence[int]]
    merge: Array | None = None

    @property
    def dim(self) -> int:
        """The number of reference coordinates."""
        return int(self.nodes.shape[1])

    @property
    def size(self) -> int:
        """The number of nodes."""
        return int(self._coefficients.shape[1])

    @property
    def centre(self) -> Array:
        """The centroid, (dim,)."""
        return self.quadrature(1)[0][0]  # type: ignore[no-any-return]

    @cached_property
    def _coefficients(self) -> Array:
        inverse = np.linalg.inv(np.prod(self.nodes[:, None] ** self.powers, axis=-1))
        return inverse if self.merge is None else inverse @ self.merge

    def _monomials(self, xi: Array, powers: Array) -> Array:
        table = np.stack([np.ones_like(xi), xi, xi * xi], axis=-1)
        result = np.ones((len(xi), len(powers)))
        for axis in range(self.dim):
            result *= table[:, axis, powers[:, axis]]
        return result

    def shape(self, xi: Array) -> Array:
        """Evaluate the shape functions: (q, dim) to (q, k)."""
        return np.asarray(self._monomials(xi, self.powers) @ self._coefficients)

    def slopes(self, xi: Array) -> Array:
        """Differentiate the shape functions: (q, dim) to (q, dim, k)."""
        rows = [
            self.powers[:, axis] * self._monomials(xi, np.maximum(self.powers - step, 0))
            for axis, step in enumerate(np.eye(self.dim, dtype=int))
        ]
        return np.asarray(np.stack(rows, axis=1) @ self._coefficients)

    def quadrature(self, n: int) -> tuple[Array, Array]:
        """Return points (n**dim, dim) and weights that are exact to degree 2n − 1."""
        # Stroud's conical product: a simplex is a box collapsed axis by axis.
        exponents = [max(self.simplex - 1 - axis, 0) for axis in range(self.dim)]
        rules = [special.roots_jacobi(n, a, 0) for a in exponents]
        xi = np.array(list(itertools.product(*((x + 1) / 2 for x, _ in rules))))
        scaled = (w / 2 ** (a + 1) for (_, w), a in zip(rules, exponents, strict=True))
        weights = np.prod(list(itertools.product(*scaled)), axis=1)
        for axis in range(1, self.simplex):
            xi[:, axis] *= 1 - xi[:, :axis].sum(axis=1)
        return xi, weights

    def clamp(self, xi: Array) -> Array:
        """Move points (q, dim) into the cell."""
        xi = np.clip(xi, 0, 1)
        xi[:, : self.simplex] /= np.maximum(xi[:, : self.simplex].sum(axis=1, keepdims=True), 1)
        return xi


def _indices(text: str) -> list[tuple[int, ...]]:
    return [tuple(map(int, word)) for word in text.split()]


def _cell(
    corners: str, simplex: int, facets: str, middles: str = "", full: bool = False
) -> Reference:
    """Build a cell from its corners, and the corners that each further node lies between."""
    vertices = np.array(_indices(corners), dtype=float)
    nodes = np.array([*vertices, *(vertices[list(m)].mean(axis=0) for m in _indices(middles))])
    degree = 2 if middles else 1
    powers = []
    for p in itertools.product(range(degree + 1), repeat=vertices.shape[1]):
        degrees = [sum(p[:simplex]), *p[simplex:]]
        # A serendipity cell is quadratic in only one factor at a time.
        if max(degrees) <= degree and (full or degrees.count(2) <= 1):
            powers.append(p)
    return Reference(nodes, np.array(powers), simplex, len(vertices), _indices(facets))


_LINE = "0 1", 0, "0 1"
_TRIANGLE = "00 10 01", 2, "01 12 20"
_QUAD = "00 10 11 01", 0, "01 12 23 30"
_TETRA = "000 100 010 001", 3, "021 013 123 203"
_WEDGE = "000 100 010 001 101 011", 2, "021 345 0143 1254 2035"
_HEX = "000 100 110 010 001 101 111 011", 0, "0321 4567 0154 1265 2376 3047"
_WEDGE_EDGES = "01 12 20 34 45 53 03 14 25"
_HEX_EDGES = "01 12 23 30 45 56 67 74 04 15 26 37"
_BOX = _cell(*_HEX)

CELLS = {
    "vertex": Reference(np.empty((1, 0)), np.empty((1, 0), int), 0, 1, ()),
    "line": _cell(*_LINE),
    "line3": _cell(*_LINE, "01"),
    "triangle": _cell(*_TRIANGLE),
    "triangle6": _cell(*_TRIANGLE, "01 12 20"),
    "quad": _cell(*_QUAD),
    "quad8": _cell(*_QUAD, "01 12 23 30"),
    "quad9": _cell(*_QUAD, "01 12 23 30 0123", full=True),
    "tetra": _cell(*_TETRA),
    "tetra10": _cell(*_TETRA, "01 12 02 03 13 23"),
    "wedge": _cell(*_WEDGE),
    "wedge15": _cell(*_WEDGE, _WEDGE_EDGES),
    "wedge18": _cell(*_WEDGE, _WEDGE_EDGES + " 0143 1254 2035", full=True),
    "hexahedron": _BOX,
    "hexahedron20": _cell(*_HEX, _HEX_EDGES),
    "hexahedron27": _cell(*_HEX, _HEX_EDGES + " 0374 1265 0154 3267 0123 4567 01234567", full=True),
    "pyramid": Reference(
        _BOX.nodes,
        _BOX.powers,
        0,
        5,
        _indices("0321 014 124 234 304"),
        merge=np.eye(5)[[0, 1, 2, 3, 4, 4, 4, 4]],
    ),
}

# Second-order lines and surfaces as first-order cells on the same nodes.
SPLITS = {
    "line3": {"line": _indices("02 21")},
    "triangle6": {"triangle": _indices("035 314 542 345")},
    "quad8": {"triangle": _indices("047 154 265 376"), "quad": _indices("4567")},
    "quad9": {"quad": _indices("0487 4158 8526 7863")},
}
