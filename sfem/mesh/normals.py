"""The normals of a surface at its nodes."""

from __future__ import annotations

import numpy as np

from sfem.core.arrays import Array, point_text
from sfem.core.errors import MeshError
from sfem.mesh.cells import CELLS
from sfem.mesh.coincident import components, first_copies
from sfem.mesh.geometry import oriented_measure
from sfem.mesh.mesh import Mesh

_HINT = "Give the imperfection as vectors, or with a direction."


def nodal_normals(mesh: Mesh) -> Array:
    """Return unit normals (nodes, 3), and zeros at nodes that are on no surface.

    They follow the right-hand rule of the cells; those that run against most of their piece
    count as turned over.
    """
    if CELLS[next(iter(mesh._domain))].dim != 2:
        raise MeshError(f"Only a surface has a normal. {_HINT}")
    total, start = np.zeros_like(mesh.points), 0
    signs = _signs(mesh)
    for kind, nodes in mesh._domain.items():
        areas = oriented_measure(CELLS[kind], mesh.points[nodes], CELLS[kind].nodes)
        np.add.at(total, nodes, areas * signs[start : start + len(nodes), None, None])
        start += len(nodes)
    length = np.linalg.norm(total, axis=1, keepdims=True)
    return np.asarray(total / np.where(length > 0, length, 1))


def sides(mesh: Mesh) -> tuple[Array, Array]:
    """Return the sides (n, 2) of a surface's cells as they run, and the cell of each."""
    edges, owners, start = [], [], 0
    for kind, nodes in mesh._domain.items():
        edges.append(nodes[:, CELLS[kind].facets].reshape(-1, 2))
        owners.append(start + np.repeat(np.arange(len(nodes)), CELLS[kind].corners))
        start += len(nodes)
    ends, cells = np.concatenate(edges), np.concatenate(owners)
    real = ends[:, 0] != ends[:, 1]
    return ends[real], cells[real]


def _signs(mesh: Mesh) -> Array:
    """Return ±1 for each cell, so that neighbours run along their shared edge in opposite ways."""
    ends, cells = sides(mesh)
    first = first_copies(np.sort(ends))
    if len(junctions := np.flatnonzero(np.bincount(first) > 2)):
        raise MeshError(
            f"{len(junctions)} edge(s) join three or more cells, as at "
            f"{point_text(mesh.points[ends[junctions[0], 0]])}, so there is no single normal. "
            + _HINT
        )
    # Each cell has two faces, n apart. Faces that continue one another fall in one piece.
    n = sum(map(len, mesh._domain.values()))
    second = np.flatnonzero(first != np.arange(len(first)))
    a, b = cells[first[second]], cells[second] + n * (ends[second, 0] == ends[first[second], 0])
    piece = components(2 * n, np.r_[a, a + n], np.r_[b, (b + n) % (2 * n)])
    front, back = piece[:n], piece[n:]
    if (front == back).any():
        raise MeshError(f"The surface has only one side, so there is no single normal. {_HINT}")
    votes = np.bincount(front, minlength=2 * n) - np.arange(2 * n) / (4 * n)  # No ties.
    return np.where(votes[front] > votes[back], 1.0, -1.0)
