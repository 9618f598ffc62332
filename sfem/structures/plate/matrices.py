"""The matrices of a plate, as sums over its integration points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sfem.core.arrays import Array
from sfem.core.operations import Linear, Take
from sfem.core.response import Response
from sfem.solvers.assembly import Pattern, Term
from sfem.structures.plate.restraints import Hold
from sfem.structures.plate.surface import Kinematic, Surface

# The resultants are D (_PLAIN + ν _POISSON) times the strains (xx, yy, 2 xy).
_PLAIN = np.diag([1, 1, 0.5])
_POISSON = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -0.5]])


def pattern_of(surface: Surface, of: Kinematic, size: int, springs: Sequence[Hold]) -> Pattern:
    """Return the pattern with a block for each kind of cell, and then one for each spring."""
    stride = 2 if of == "strain" else surface.per_node
    nodal = [stride * s.nodes[:, None] + np.arange(s.rows.shape[1]) for s in springs]
    return Pattern(size, [*(block.unknowns(of) for block in surface.blocks), *nodal])


def integral(
    surface: Surface, of: Kinematic, coefficient: Response, C: Array | None = None
) -> list[Term]:
    """Return ∫ coefficient Bᵀ C B dA, for the shape functions B of a quantity."""
    terms = []
    for number, block in enumerate(surface.blocks):
        B, weights = surface.functions(block, of)
        i, j = np.tril_indices(B.shape[-1])
        matrices = (B.swapaxes(2, 3) @ (B if C is None else C @ B))[..., i, j] * weights[..., None]
        whole = not coefficient.shape or len(surface.blocks) == 1
        part = coefficient if whole else coefficient[block.span]
        terms.append(Term(number, np.ascontiguousarray(matrices), part))
    return terms


def spring_terms(surface: Surface, springs: Sequence[Hold]) -> list[Term]:
    """Return the stiffness of the springs that were given to `pattern_of`."""
    terms = []
    for number, (_, rows, k) in enumerate(springs, start=len(surface.blocks)):
        assert k is not None
        i, j = np.tril_indices(rows.shape[1])
        terms.append(Term(number, (rows[:, i] * rows[:, j])[:, None], k))
    return terms


class Elasticity:
    """Plane stress of a strain: curvature with the rigidity D, or stretch with E t/(1 − ν²)."""

    def __init__(self, surface: Surface, of: Kinematic, rigidity: Response, nu: Response) -> None:
        self._surface, self._of = surface, of
        enter = surface.properties.entering
        if nu._random or nu.shape:
            self._parts = [(_PLAIN, enter(rigidity)), (_POISSON, enter(rigidity * nu))]
        else:
            self._parts = [(_PLAIN + nu.nominal() * _POISSON, enter(rigidity))]

    def terms(self) -> list[Term]:
        """Return the stiffness."""
        return [term for C, c in self._parts for term in integral(self._surface, self._of, c, C)]

    def resultants(self, x: Response, sites: Array | None = None) -> list[Response]:
        """Return the xx, yy and xy that the unknowns x give at some sites, or at all."""
        strains = self._surface.operators(self._of)
        if sites is not None:
            strains = [matrix[sites] for matrix in strains]
        parts = [
            [
                Linear(sum(entry * matrix for entry, matrix in zip(row, strains, strict=True)), x)
                * (c if sites is None or not c.shape else Take(c, sites))
                for row in C
            ]
            for C, c in self._parts
        ]
        return [sum(rest, first) for first, *rest in zip(*parts, strict=True)]
