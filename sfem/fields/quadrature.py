"""An integration rule over a mesh whose size follows the field, not the mesh."""

from __future__ import annotations

import numpy as np

from sfem.core.arrays import Array
from sfem.mesh.cells import CELLS
from sfem.mesh.geometry import integration
from sfem.mesh.mesh import Mesh


def even_rule(mesh: Mesh, size: int) -> tuple[Array, Array]:
    """Return at least about `size` points (n, 3) and weights (n,), spread evenly by measure.

    A large cell gets many Gauss points, so a graded mesh does as well as a uniform one.
    """
    points, weights = [], []
    for kind, nodes in mesh._domain.items():
        cell, x = CELLS[kind], mesh.points[nodes]
        share = integration(cell, x, 1)[1][:, 0] / mesh.measure
        order = np.ceil((share * size) ** (1 / cell.dim) - 0.2).clip(1).astype(int)
        for n in np.unique(order):
            p, w = integration(cell, x[order == n], n)
            points.append(p.reshape(-1, 3))
            weights.append(w.ravel())
    total = np.concatenate(weights)
    return np.concatenate(points), total * (mesh.measure / total.sum())
