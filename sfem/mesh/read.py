"""`read_mesh`: meshes from files."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import numpy as np

from sfem.core.errors import MeshError
from sfem.mesh.convert import from_meshio
from sfem.mesh.mesh import Mesh, Selection


def read_mesh(path: str | PathLike[str]) -> Mesh:
    """Read a Gmsh file (2.2 or 4.1, text or binary) with its physical groups.

    Nodes that belong to no cell are dropped.

    Parameters
    ----------
    path : path-like

    Raises
    ------
    MeshError
        If the file is missing or cannot be read.
    """
    import meshio

    path = Path(path)
    if path.suffix.lower() != ".msh":
        raise MeshError(f"Cannot read {path}: only Gmsh's .msh files are supported.")
    try:
        # Not meshio.read, which ends the process when a file is bad.
        raw = meshio.gmsh.read(path)
    except Exception as error:
        raise MeshError(f"Cannot read {path} as a Gmsh 2.2 or 4.1 file: {error!r}") from error
    return _without_unused_nodes(from_meshio(raw))


def _without_unused_nodes(mesh: Mesh) -> Mesh:
    used = np.zeros(len(mesh.points), bool)
    for nodes in mesh.cells.values():
        used[nodes] = True
    row = np.cumsum(used) - 1
    groups = {k: Selection(row[g.nodes[used[g.nodes]]], g.cells) for k, g in mesh.groups.items()}
    return Mesh(mesh.points[used], {kind: row[nodes] for kind, nodes in mesh.cells.items()}, groups)
