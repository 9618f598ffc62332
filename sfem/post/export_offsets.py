"""How an imperfection moves the nodes of a mesh that is written: just as in a structure."""

from __future__ import annotations

from typing import Any

import numpy as np

from sfem.core.arrays import Array
from sfem.core.errors import MeshError
from sfem.mesh.cells import CELLS
from sfem.mesh.mesh import Mesh
from sfem.structures.imperfection import offsets
from sfem.structures.shell.surface import Surface


def normals(mesh: Mesh) -> Array:
    """Return the motion (nodes, 3) that offsets a surface by one, folds and junctions included."""
    if CELLS[next(iter(mesh._domain))].dim != 2:
        raise MeshError("Only a surface has a normal. Give the imperfection a direction.")
    return Surface(mesh, None).mitres


def nominal_offsets(mesh: Mesh, imperfection: Any) -> Array:
    """Return the vectors (nodes, 3) by which a formula of modes and functions moves the nodes."""
    try:
        unit, fault = normals(mesh), None
    except MeshError as error:
        unit, fault = np.zeros_like(mesh.points), error

    def along(unit: Array) -> Array:
        return np.column_stack([x.nominal() for x in offsets(imperfection, mesh._sites, unit)])

    # Modes keep their own directions, and so need no normal.
    if fault and not np.array_equal(along(unit), along(unit + 1)):
        raise fault
    return along(unit)
