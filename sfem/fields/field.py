"""`RandomField`: a quantity that varies at random over a mesh."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sfem.core.arrays import Array, Seed, count
from sfem.core.errors import InputError, warn
from sfem.core.node import Map
from sfem.fields.karhunen_loeve import KarhunenLoeve
from sfem.fields.kernels import Kernel
from sfem.mesh.cells import CELLS
from sfem.mesh.convert import as_mesh
from sfem.variables.variable import Marginal, Variable


class RandomField(Marginal):
    """The field F⁻¹(Φ(z(x))), where z is a unit Gaussian field with the given kernel.

    As a response it is the vector of nodal values. A structure evaluates it, and any formula
    of it, at its own integration points, and may have a different mesh of the same domain.

    Parameters
    ----------
    mesh : Mesh, or a scikit-fem, meshio or pyvista mesh
        The field lives on its cells of the highest dimension.
    marginal : Variable
        Gives the distribution F at each point; its own randomness is not used.
    kernel : Kernel
        The correlation of z; see `sfem.kernels`.
    method : KarhunenLoeve, optional
    name : str, optional
        The label in results; by default the marginal's.

    Examples
    --------
    >>> import sfem
    >>> mesh = sfem.Mesh.line(1, cells=10)
    >>> E = sfem.RandomField(mesh, sfem.LogNormal(30, cv=0.1), sfem.kernels.Matern(0.5))
    >>> E.sample(3, rng=0).shape
    (3, 11)
    """

    def __init__(
        self,
        mesh: Any,
        marginal: Variable,
        kernel: Kernel,
        method: KarhunenLoeve | None = None,
        *,
        name: str | None = None,
    ) -> None:
        mesh = as_mesh(mesh)
        mesh._require_sound()
        if not isinstance(marginal, Variable):
            raise InputError("The marginal must be a variable, such as sfem.LogNormal(1, cv=0.1).")
        if not isinstance(kernel, Kernel):
            raise InputError("The kernel must come from sfem.kernels, such as Matern(length=1).")
        self.name = name or marginal.name
        self.marginal, self.kernel, self.method = marginal, kernel, method or KarhunenLoeve()
        self._gaussian = self.method._build(mesh, kernel, self.name)
        super().__init__(marginal._law, self._gaussian)
        self._notes = (*marginal._notes, *self._coarseness())
        for note in (*self._gaussian._notes, *self._notes):
            warn(note)
        # Copies of this node at integration points still draw the nodal field.
        self._map = Map(self.name or "", mesh, self, "input")

    @property
    def eigenvalues(self) -> Array:
        """The Karhunen-Loève eigenvalues of the unit-variance kernel, falling, (dimension,)."""
        return self._gaussian.eigenvalues.copy()

    @property
    def variance_kept(self) -> float:
        """The share of the Gaussian field's variance that the expansion keeps."""
        return self._gaussian.variance_kept

    def sample(self, n: int, *, rng: Seed = None) -> Array:
        """Draw `n` realisations at the nodes, (n, nodes). `rng` is a seed or a generator."""
        u = np.random.default_rng(rng).standard_normal((count(n, "n"), self.dimension))
        return self.evaluate(u)

    def __repr__(self) -> str:
        return f"<RandomField {self.name or ''} of {self.marginal!r}, {self.kernel!r}>"

    def _maps(self) -> Sequence[Map]:
        return [self._map]

    def _coarseness(self) -> tuple[str, ...]:
        weak = []
        for kind, nodes in self.mesh._domain.items():
            x = self.mesh.points[nodes[:: len(nodes) // 5000 + 1, : CELLS[kind].corners]]
            sides = [(0, 1)] if CELLS[kind].dim == 1 else [f[:2] for f in CELLS[kind].facets]
            along = [self.kernel._pairs(x[:, i], x[:, j]) for i, j in sides]
            weak.append(np.min(along, axis=0) < np.exp(-1) - 1e-9)
        if (share := np.concatenate(weak).mean()) <= 0.1:
            return ()
        return (
            f"The mesh is too coarse for {self.name or 'a field'}: {share:.0%} of the cells are "
            "longer than its correlation length. Refine the mesh.",
        )
