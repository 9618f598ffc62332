"""Loads. On a beam or a plate each is a scalar, and a positive one gives a positive deflection."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from sfem.core.response import Quantity
from sfem.mesh.mesh import Place


@dataclass(frozen=True, eq=False)
class Pressure:
    """A force per unit area.

    Parameters
    ----------
    p : float, function of position, variable or field
    on : str or predicate, optional
        The loaded cells; all by default.
    """

    p: Quantity
    _: KW_ONLY
    on: Place | None = None


@dataclass(frozen=True, eq=False)
class Force:
    """A point force.

    Parameters
    ----------
    f : float or variable
    at : point
        Anywhere on the mesh. With several points, or a group, each point or node gets `f`.
    """

    f: Quantity
    at: Place
