"""A supported linear problem of a plate: its bending, or its stretching."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from sfem.core.elementwise import Constant
from sfem.core.node import Map, Node
from sfem.core.response import Response
from sfem.solvers.assembly import Assembled, Product, Term
from sfem.solvers.system import Solution, System


class Statics:
    """K x = f, with x = x0 + T y. `terms` and `springs` make up K; `imposed` is x0.

    Attributes
    ----------
    system : System
    stiffness : Assembled
    loaded : bool
    """

    def __init__(
        self,
        system: System,
        terms: Sequence[Term],
        springs: Sequence[Term],
        forces: Sequence[Response],
        imposed: Response | None,
    ) -> None:
        self.system, self._springs, self._imposed = system, springs, imposed
        self.stiffness = Assembled(system.pattern, [*terms, *springs])
        self.loaded = bool(forces) or imposed is not None
        zero = Constant(np.zeros(system.pattern.size))
        self._load = sum(forces[1:], forces[0]) if forces else zero

    def solve(self, roles: Mapping[str, Node], maps: Callable[[], Sequence[Map]]) -> None:
        """Set `x`, the response that holds every unknown, once the system is prepared."""
        load, x0 = self._load, self._imposed
        if x0 is not None:
            load = load - Product(self.system.pattern, self.stiffness, x0)
        solution = Solution(self.system, self.stiffness, load, roles, maps)
        self.x: Response = solution if x0 is None else solution + x0

    @cached_property
    def reactions(self) -> Response:
        """What the supports and the springs exert on each unknown."""
        pattern = self.system.pattern
        forces = Product(pattern, self.stiffness, self.x) - self._load
        if not self._springs:
            return forces
        return forces - Product(pattern, Assembled(pattern, self._springs), self.x)
