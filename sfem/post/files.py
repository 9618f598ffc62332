"""Results as pyvista grids and .vtu files."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sfem.core.errors import InputError
from sfem.core.result import Result
from sfem.mesh.convert import VTK_TYPES
from sfem.mesh.mesh import Mesh
from sfem.post.nodal import Nodal, nodal_values


def grid(mesh: Mesh, arrays: Sequence[Nodal] = ()) -> Any:
    """Return the mesh's domain as a pyvista grid; values from other meshes are interpolated."""
    import pyvista

    blocks = mesh._domain.items()
    cells = [np.c_[np.full(len(nodes), nodes.shape[1]), nodes].ravel() for _, nodes in blocks]
    types = [np.full(len(nodes), VTK_TYPES[kind], np.uint8) for kind, nodes in blocks]
    result = pyvista.UnstructuredGrid(
        np.concatenate(cells), np.concatenate(types), mesh.points.copy()
    )
    for array in arrays:
        same = np.array_equal(array.mesh.points, mesh.points)
        values = array.values if same else mesh._sites.interpolation(array.mesh) @ array.values
        result.point_data[array.name] = np.array(values)
    return result


def write(result: Result, path: str | PathLike[str]) -> None:
    """See `Result.write`."""
    path = target(path, ".vtu")
    arrays = nodal_values(result)
    if not arrays:
        raise InputError(
            "This result has nothing on a mesh to write. That takes a design point of a model "
            "with a mesh, or the moments of a whole field such as plate.deflection()."
        )
    grid(arrays[-1].mesh, arrays).save(path)


def target(path: str | PathLike[str], *suffixes: str) -> Path:
    """Check the ending of a file to write, and make its folder."""
    path = Path(path)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path.name}: the name must end in {' or '.join(suffixes)}.")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path
