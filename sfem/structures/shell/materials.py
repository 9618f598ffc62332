"""Plies and laminates, as the user states them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from sfem.core.arrays import finite, positive
from sfem.core.errors import InputError
from sfem.core.response import Quantity

STRENGTHS = ("Xt", "Xc", "Yt", "Yc", "S")
POISSON = "An Orthotropic's nu12² E2 / E1"


@dataclass(frozen=True, eq=False, kw_only=True)
class Orthotropic:
    """The elastic material of a ply: 1 is along the fibres, 2 across them, 3 the normal.

    Every value may be a float, a function of position, a variable or a field.

    Parameters
    ----------
    E1, E2, nu12, G12
    G13, G23 : optional
        The transverse shear moduli; `G12` by default.
    density : optional
        Mass per volume, for frequencies and weight.
    Xt, Xc, Yt, Yc, S : optional
        Strengths, all positive: in tension and compression along the fibres, the same across
        them, and in shear. They serve first-ply failure.

    Raises
    ------
    InputError
        If no material can have these values.
    """

    E1: Quantity
    E2: Quantity
    nu12: Quantity
    G12: Quantity
    G13: Quantity | None = None
    G23: Quantity | None = None
    density: Quantity | None = None
    Xt: Quantity | None = None
    Xc: Quantity | None = None
    Yt: Quantity | None = None
    Yc: Quantity | None = None
    S: Quantity | None = None

    def __post_init__(self) -> None:
        numbers = {
            f.name: (finite if f.name == "nu12" else positive)(value, f"An Orthotropic's {f.name}")
            for f in fields(self)
            if np.isscalar(value := getattr(self, f.name))
        }
        if {"E1", "E2", "nu12"} <= set(numbers):
            limit = np.sqrt(numbers["E1"] / numbers["E2"])
            if abs(numbers["nu12"]) >= limit:
                raise InputError(
                    f"No material has nu12 = {numbers['nu12']:g} with these moduli: its stiffness "
                    f"is positive only for |nu12| < √(E1 / E2) = {limit:.4g}."
                )


@dataclass(frozen=True, eq=False)
class Laminate:
    """A stack of plies, centred on the mesh.

    Parameters
    ----------
    material : Orthotropic, or one for each ply
    angles : sequence of float, function of position, variable or field
        In degrees, anticlockwise about the normal from the shell's `axis`. All plies are listed,
        from the bottom up; the normal points up.
    ply_thickness : float, function of position, variable or field, or a list with one for each ply

    Examples
    --------
    >>> carbon = Orthotropic(E1=130e3, E2=10e3, nu12=0.3, G12=5e3)
    >>> len(Laminate(carbon, [0, 90, 90, 0], ply_thickness=0.125).plies)
    4
    """

    material: Orthotropic | Sequence[Orthotropic]
    angles: Sequence[Quantity]
    _: KW_ONLY
    ply_thickness: Quantity | Sequence[Quantity]

    def __post_init__(self) -> None:
        if not isinstance(self.angles, list | tuple | np.ndarray) or not len(self.angles):
            raise InputError(f"angles must list one angle for each ply, not {self.angles!r}.")
        count = len(self.angles)
        for name in ("material", "angles", "ply_thickness"):
            value: Any = getattr(self, name)
            if isinstance(value, list | tuple | np.ndarray):
                if len(value) != count:
                    raise InputError(
                        f"The laminate has {count} angles, but {len(value)} of {name}."
                    )
                object.__setattr__(self, name, tuple(value))
        for material, angle, thickness in self.plies:
            if not isinstance(material, Orthotropic):
                raise InputError(f"A ply's material must be an Orthotropic, not {material!r}.")
            if np.isscalar(angle):
                finite(angle, "A ply's angle")
            if np.isscalar(thickness):
                positive(thickness, "ply_thickness")

    @property
    def plies(self) -> list[tuple[Any, Any, Any]]:
        """The material, angle and thickness of each ply, from the bottom up."""
        columns = (self.material, self.angles, self.ply_thickness)
        count = len(self.angles)
        return list(
            zip(*(c if isinstance(c, tuple) else [c] * count for c in columns), strict=True)
        )
