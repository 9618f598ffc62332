"""Meshes of named members."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from sfem.core.arrays import point_text
from sfem.core.errors import MeshError
from sfem.mesh.mesh import Mesh, Selection, in_space, is_point

_LISTS = (list, tuple, np.ndarray)


def frame_mesh(members: Mapping[str, Any]) -> Mesh:
    """Make a mesh of lines from named chains of points.

    Members are joined wherever a point of one lies on another. Those that merely cross, as
    braces do, are not.

    Parameters
    ----------
    members : mapping of str to a list of points, or to a list of such lists
        Each name becomes a group.

    Examples
    --------
    >>> frame_mesh({"columns": [[(0, 0), (0, 3)], [(5, 0), (5, 3)]], "beam": [(0, 3), (5, 3)]})
    <Mesh of 4 nodes; 3 line; groups ['columns', 'beam']>
    """
    names: list[str] = []
    pairs: list[Any] = []
    for name, chains in members.items() if isinstance(members, Mapping) else ():
        several = isinstance(chains, _LISTS) and len(chains) and not is_point(chains[0])
        for chain in chains if several else [chains]:
            if not isinstance(chain, _LISTS) or len(chain) < 2 or not all(map(is_point, chain)):
                raise MeshError(f"Each member of {name!r} must be a list of two or more points.")
            points = np.vstack([in_space(np.array(point, float, ndmin=2)) for point in chain])
            pairs += pairwise(points)
            names += [name] * (len(points) - 1)
    if not pairs:
        raise MeshError("frame_mesh takes {name: [point, point, ...]} with at least one member.")

    points = np.reshape(pairs, (-1, 3))
    slack = 1e-6 * np.ptp(points, axis=0).max()
    twin = [min(near) for near in KDTree(points).query_ball_point(points, slack)]
    kept, node = np.unique(twin, return_inverse=True)
    points = points[kept]
    cells: dict[frozenset[int], tuple[int, int]] = {}
    rows: dict[frozenset[int], int] = {}
    groups: dict[str, list[int]] = {name: [] for name in members}
    for name, (a, b) in zip(names, node.reshape(-1, 2), strict=True):
        if a == b:
            raise MeshError(f"A member of {name!r} has zero length, at {point_text(points[a])}.")
        chord, offset = points[b] - points[a], points - points[a]
        t = np.clip(offset @ chord / (chord @ chord), 0, 1)
        on = np.flatnonzero(np.linalg.norm(offset - np.outer(t, chord), axis=1) <= slack)
        for cell in pairwise(on[np.argsort(t[on])]):
            cells.setdefault(frozenset(cell), cell)
            groups[name].append(rows.setdefault(frozenset(cell), len(rows)))
    selections = {name: Selection(cells={"line": np.array(own)}) for name, own in groups.items()}
    return Mesh(points, {"line": list(cells.values())}, selections)
