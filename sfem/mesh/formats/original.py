"""Matching a mesh to the deck that it was read from."""

from __future__ import annotations

import numpy as np

from sfem.core.arrays import Array
from sfem.core.errors import InputError
from sfem.mesh.formats.draft import Draft, Numbering
from sfem.mesh.mesh import Mesh


def moved(draft: Draft, mesh: Mesh, points: Array) -> Array:
    """Return all the deck's nodes, with those of the mesh at `points`."""
    rows = Numbering(draft.files, "node", draft.numbers).find(mesh.node_numbers)
    if (rows < 0).any() or not np.array_equal(draft.points[rows], mesh._source.points):
        raise InputError(f"{draft.files.paths[0]} has changed since the mesh was read from it.")
    if len(rows) + len(mesh._source.spare_numbers) != len(draft.numbers):
        raise InputError("The mesh was merged, and no longer fits its deck; use deck=False.")
    placed = draft.points.copy()
    placed[rows] = points
    return placed
