"""Supports, and the displacements that they leave free."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sfem.core.arrays import Array
from sfem.mesh.mesh import Place


@dataclass(frozen=True, eq=False)
class Fixed:
    """Hold degrees of freedom at zero.

    Parameters
    ----------
    place : str, point, predicate, or a list of these
        See `Mesh.select`.
    dofs : str or sequence of str, optional
        All by default. A plate has "uz" (also called "w"), "rx" and "ry".
    """

    place: Place
    dofs: str | Sequence[str] | None = None


@dataclass(frozen=True, eq=False)
class Pinned:
    """Hold the translations at a place and leave the rotations free: a simple support."""

    place: Place


class Restraints:
    """Conditions c · x = 0, each on the k degrees of freedom x of one node."""

    def __init__(self, nodes: int, k: int) -> None:
        self._gram = np.zeros((nodes, k, k))

    def add(self, nodes: Array, directions: Array) -> None:
        """Restrain `nodes` (n,) along unit `directions`, (k,) or (n, k)."""
        np.add.at(self._gram, nodes, directions[..., :, None] * directions[..., None, :])

    def free(self) -> sparse.csr_array:
        """Return T (nodes * k, free), whose orthonormal columns span what is left."""
        nodes, k, _ = self._gram.shape
        values = np.einsum("nii->ni", self._gram).copy()
        vectors = np.tile(np.eye(k), (nodes, 1, 1))
        oblique = np.abs(self._gram * (1 - np.eye(k))).max(axis=(1, 2)) > 1e-12
        values[oblique], vectors[oblique] = np.linalg.eigh(self._gram[oblique])
        node, column = np.nonzero(values < 1e-9)
        entries = vectors[node, :, column]
        j, i = np.nonzero(np.abs(entries) > 1e-12)
        return sparse.csr_array((entries[j, i], (node[j] * k + i, j)), (nodes * k, len(node)))
