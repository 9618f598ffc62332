"""The order of a cell's nodes in each file format, and which way out a solid is."""

from __future__ import annotations

import numpy as np

from sfem.core.arrays import Array
from sfem.mesh.cells import CELLS
from sfem.mesh.geometry import oriented_measure

_GMSH_HEX = "0 1 2 3 4 5 6 7 01 03 04 12 15 23 26 37 45 47 56 67"
_GMSH_WEDGE = "0 1 2 3 4 5 01 02 03 12 14 25 34 35 45"

# Each word lists the corners that a node lies between. Kinds left out are ordered as ours.
_LAYOUTS = {
    "gmsh": {
        "tetra10": "0 1 2 3 01 12 02 03 23 13",
        "wedge15": _GMSH_WEDGE,
        "wedge18": _GMSH_WEDGE + " 0134 0235 1245",
        "hexahedron20": _GMSH_HEX,
        "hexahedron27": _GMSH_HEX + " 0123 0145 0347 1256 2367 4567 01234567",
    },
    "abaqus": {"line3": "0 01 1"},
    "nastran": {
        "wedge15": "0 1 2 3 4 5 01 12 20 03 14 25 34 45 53",
        "hexahedron20": "0 1 2 3 4 5 6 7 01 12 23 30 04 15 26 37 45 56 67 74",
    },
    # MED's solids are also mirrored, which `right_handed` undoes.
    "med": {
        "hexahedron27": "0 1 2 3 4 5 6 7 01 12 23 30 45 56 67 74 04 15 26 37 "
        "0123 0145 1256 2367 0347 4567 01234567"
    },
}


def to_file(format: str, kind: str) -> Array:
    """Return the columns of our cells in the order that a format lists them."""
    cell = CELLS[kind]
    if kind not in _LAYOUTS[format]:
        return np.arange(cell.size)
    words = _LAYOUTS[format][kind].split()
    return _matching(kind, np.array([cell.nodes[list(map(int, w))].mean(axis=0) for w in words]))


def from_file(format: str, kind: str) -> Array:
    """Return the columns of a format's cells in our order."""
    return np.argsort(to_file(format, kind))


def inside_out(kind: str, points: Array, nodes: Array) -> Array:
    """Flag the solids (cells, k) whose Jacobian is negative."""
    linear = CELLS[kind.rstrip("0123456789")]
    if linear.dim < 3:
        return np.zeros(len(nodes), bool)
    parts = np.array_split(nodes[:, : linear.size], len(nodes) // 50_000 + 1)
    volumes = [oriented_measure(linear, points[part], linear.centre[None]) for part in parts]
    return np.asarray(np.concatenate(volumes).ravel() < 0)


def right_handed(kind: str, points: Array, nodes: Array) -> Array:
    """Mirror a block of solids if most are inside out.

    That is a convention, as in MED and in the wedges of older VTK. A few among many are a fault.
    """
    most = 2 * inside_out(kind, points, nodes).sum() > len(nodes)
    return mirrored(kind, nodes) if most else nodes


def mirrored(kind: str, nodes: Array) -> Array:
    """Turn solids (cells, k) inside out."""
    if kind == "pyramid":
        return nodes[:, [0, 3, 2, 1, 4]]
    return nodes[:, _matching(kind, CELLS[kind].nodes[:, [1, 0, 2]])]


def _matching(kind: str, places: Array) -> Array:
    return np.asarray(np.abs(places[:, None] - CELLS[kind].nodes).sum(axis=2).argmin(axis=1))
