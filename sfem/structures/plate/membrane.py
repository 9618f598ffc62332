"""Plane stress in a plate, which gives the prestress that it buckles under."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from sfem.core.arrays import Array
from sfem.core.elementwise import Elementwise
from sfem.core.errors import InputError, UnsolvableError
from sfem.core.node import Pass
from sfem.core.response import Response
from sfem.solvers.system import System
from sfem.structures.plate.matrices import Elasticity, pattern_of, spring_terms
from sfem.structures.plate.restraints import Held, Hold
from sfem.structures.plate.statics import Statics
from sfem.structures.plate.surface import Surface
from sfem.structures.supports import Restraints

_CURE = "Hold it in its plane by naming those dofs, as in Fixed('left', 'ux uy')."
# Far above the quadrature error of loads that balance.
_IMBALANCE = 1e-3


def stretching(
    surface: Surface, law: Elasticity, supports: Sequence[Held], forces: Sequence[Response]
) -> Statics:
    """Set up the in-plane problem. Where supports leave it free, the loads must balance."""
    count = len(surface.xy)
    restraints = Restraints(count, 2)
    for direction in np.eye(2):
        restraints.add(np.flatnonzero(~surface.used), direction)
    for held in supports:
        for hold in () if held.spring else held.in_plane:
            restraints.add(*hold)
    motions = _rigid_motions(surface, [hold for held in supports for hold in held.in_plane])
    if motions.size:
        # As many more restraints as there are motions: they carry no force.
        anchors = linalg.qr(motions.T, mode="r", pivoting=True)[1][: motions.shape[1]]
        restraints.add(anchors // 2, np.eye(2)[anchors % 2])
        if forces:
            forces = [_Balanced(sum(forces[1:], forces[0]), motions)]
            try:
                forces[0].nominal()
            except UnsolvableError as error:
                raise InputError(error.cause) from None

    springs = [hold for held in supports if held.spring for hold in held.in_plane]
    pattern = pattern_of(surface, "strain", 2 * count, springs)
    system = System(pattern, restraints.free(), np.repeat(surface.mesh.points, 2, axis=0))
    statics = Statics(
        system, law.terms(), spring_terms(surface, springs), forces, restraints.imposed()
    )
    system.prepare(statics.stiffness.nominal(), _CURE, order_by=np.repeat(surface.xy, 2, axis=0))
    return statics


def _rigid_motions(surface: Surface, holds: Sequence[Hold]) -> Array:
    """Return the motions (2 * nodes, r) of each connected part that nothing resists."""
    count = len(surface.xy)
    links = sparse.csr_array((np.ones(len(surface.edges)), surface.edges.T), (count, count))
    labels = connected_components(links, directed=False)[1]
    columns = []
    for label in np.unique(labels[surface.used]):
        inside = labels == label
        x, y = (surface.plane - surface.plane[inside].mean(axis=0)).T / np.ptp(surface.xy[inside])
        motions = np.transpose([[x**0, 0 * x, -y], [0 * x, x**0, x]], (2, 0, 1))
        motions = motions * inside[:, None, None]
        work = [np.einsum("na,nar->nr", h.rows, motions[h.nodes]) for h in holds]
        resisted = np.vstack([np.zeros((1, 3)), *work])
        values, vectors = np.linalg.eigh(resisted.T @ resisted)
        columns.append(motions.reshape(-1, 3) @ vectors[:, values < 1e-10])
    return np.hstack(columns)


class _Balanced(Elementwise):
    """Nodal forces; a sample in which they do work on one of `motions` is unsolvable."""

    def __init__(self, forces: Response, motions: Array) -> None:
        super().__init__(forces)
        self._motions = motions

    def _formula(self, run: Pass, *x: Array) -> tuple[Array, Callable[[int], Any]]:
        excess = np.abs(x[0] @ self._motions).max(axis=1) > _IMBALANCE * np.abs(x[0]).sum(axis=1)
        for row in np.flatnonzero(excess):
            message = f"The loads in the plate's plane do not balance. {_CURE}"
            run.fail(row, UnsolvableError(message))
        return x[0], lambda i: 1.0
