"""What a plate's supports hold."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sfem.core.arrays import Array
from sfem.core.errors import InputError
from sfem.mesh.geometry import first_order
from sfem.mesh.mesh import Place, is_point
from sfem.structures.plate.surface import Surface
from sfem.structures.supports import Fixed, Pinned, Restraints

# In terms of (w, w_x, w_y): a rotation about x is a slope along y.
_DOFS = {"uz": (1, 0, 0), "w": (1, 0, 0), "rx": (0, 0, 1), "ry": (0, 1, 0)}


def free_motions(surface: Surface, supports: Sequence[Fixed | Pinned]) -> Any:
    """Return the sparse matrix T whose columns span the deflections that the supports allow."""
    k = surface.per_node
    held = Restraints(len(surface.xy), k)
    for direction in np.eye(k):
        held.add(np.flatnonzero(~surface.used), direction)
    for support in supports:
        rows = np.array([_DOFS[name] for name in _names(support)], dtype=float)
        rows[:, 1:] = rows[:, 1:] @ surface.turn.T
        for place in _parts(support.place):
            nodes = surface.nodes(place)
            for row in rows:
                held.add(nodes, np.pad(row, (0, k - 3)))
            if surface.hermite:
                _hold_between(held, surface, _edges(surface, place, nodes), rows)
    return held.free()


def _hold_between(held: Restraints, surface: Surface, edges: Array, rows: Array) -> None:
    """Hold Hermite cells between the nodes too: what vanishes on an edge has no slope along it."""
    along = np.abs(surface.xy[edges[:, 1]] - surface.xy[edges[:, 0]]).argmax(axis=1)
    for axis in (0, 1):
        nodes = edges[along == axis].ravel()
        conditions = list(rows)
        if rows[:, 0].any():
            conditions.append(np.eye(3)[1 + axis])
            held.add(nodes, np.eye(4)[1 + axis])
        rank = np.linalg.matrix_rank(np.array(conditions), tol=1e-6)
        if np.linalg.matrix_rank(np.array([*conditions, np.eye(3)[2 - axis]]), tol=1e-6) == rank:
            held.add(nodes, np.eye(4)[3])


def _edges(surface: Surface, place: Place, nodes: Array) -> Array:
    mesh = surface.mesh
    if isinstance(place, str):
        cells = {kind: mesh.cells[kind][rows] for kind, rows in mesh.select(place).cells.items()}
        if cells and set(cells) <= {"line", "line3", "vertex"}:
            return first_order(cells).get("line", np.empty((0, 2), int))
    edges = surface.edges()
    edges = edges[np.isin(edges, nodes).all(axis=1)]
    if callable(place) and len(edges):
        edges = edges[mesh._holds(place, mesh.points[edges].mean(axis=1))]
    return edges


def _names(support: Fixed | Pinned) -> Sequence[str]:
    if isinstance(support, Pinned):
        return ["uz"]
    dofs = ["uz", "rx", "ry"] if support.dofs is None else support.dofs
    names = dofs.replace(",", " ").split() if isinstance(dofs, str) else list(dofs)
    if not names or any(name not in _DOFS for name in names):
        raise InputError(f"A plate's dofs are 'uz' (or 'w'), 'rx' and 'ry', not {support.dofs!r}.")
    return names


def _parts(place: Place) -> Iterator[Place]:
    if isinstance(place, str) or callable(place) or is_point(place):
        yield place
    else:
        for part in place:
            yield from _parts(part)
