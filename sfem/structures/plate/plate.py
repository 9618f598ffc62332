"""`Plate`: a thin elastic plate under transverse load."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sfem.core.elementwise import Constant, as_response
from sfem.core.errors import InputError
from sfem.core.node import Map
from sfem.core.operations import Linear, Take
from sfem.core.response import Quantity, Response
from sfem.core.sites import Sites
from sfem.mesh.convert import as_mesh
from sfem.mesh.mesh import Mesh, Place
from sfem.solvers.assembly import Assembled, Pattern, Term
from sfem.solvers.system import Solution, System
from sfem.structures.base import Structure, checked, listed
from sfem.structures.loads import Force, Pressure
from sfem.structures.plate.restraints import free_motions
from sfem.structures.plate.surface import Surface
from sfem.structures.supports import Fixed, Pinned

# The moments are D (_PLAIN + ν _POISSON) times the curvatures (w_xx, w_yy, 2 w_xy).
_PLAIN = np.diag([1, 1, 0.5])
_POISSON = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -0.5]])


class Plate(Structure):
    """A Kirchhoff plate on a flat mesh of triangles, quads or both.

    A grid of rectangles, at any angle, gets bicubic Hermite cells; any other mesh gets
    discrete Kirchhoff cells.

    Parameters
    ----------
    mesh : Mesh, or a scikit-fem, meshio or pyvista mesh
    E, nu, thickness : float, function of position, variable, field, or a formula of these
    supports : sequence of Fixed or Pinned
    loads : sequence of Pressure or Force

    Raises
    ------
    MechanismError
        If the supports let some part move as a rigid body.
    MeshError
        If the mesh is not flat, has degenerate cells, or lacks a named place.

    Examples
    --------
    >>> import sfem
    >>> plate = sfem.Plate(sfem.Mesh.rectangle(1, 1), E=10.92, nu=0.3, thickness=1,
    ...                    supports=[sfem.Pinned("boundary")], loads=[sfem.Pressure(1)])
    >>> round(plate.deflection(at=(0.5, 0.5)).nominal(), 7)
    0.0040624
    """

    mesh: Mesh
    supports: tuple[Fixed | Pinned, ...]
    loads: tuple[Pressure | Force, ...]

    def __init__(
        self,
        mesh: Any,
        *,
        E: Quantity,
        nu: Quantity,
        thickness: Quantity,
        supports: Sequence[Fixed | Pinned] = (),
        loads: Sequence[Pressure | Force] = (),
    ) -> None:
        self._publish(
            mesh=as_mesh(mesh),
            E=E,
            nu=nu,
            thickness=thickness,
            supports=listed(supports, (Fixed, Pinned), "A Plate's supports="),
            loads=listed(loads, (Pressure, Force), "A Plate's loads="),
        )
        surface = self._surface = Surface(self.mesh)
        free = free_motions(surface, self.supports)
        poisson = checked(surface.sites, nu, "nu", -1, 0.5 + 1e-12)
        modulus = checked(surface.sites, E, "E")
        rigidity = (
            modulus / (12 * (1 - poisson**2)) * checked(surface.sites, thickness, "thickness") ** 3
        )
        stiffness = self._stiffness(rigidity, poisson)

        load: Response = Constant(np.zeros(surface.size))
        for item in self.loads:
            load = load + self._forces(item)

        system = System(stiffness.pattern, free, np.repeat(self.mesh.points, surface.per_node, 0))
        system.prepare(
            stiffness.nominal(),
            "Add supports: each part of a plate needs three points not in line, or a clamp.",
            order_by=np.repeat(surface.xy, surface.per_node, axis=0),
        )
        roles = {"E": E, "nu": nu, "thickness": thickness}
        for number, item in enumerate(self.loads, start=1):
            label = "load" if len(self.loads) == 1 else f"load {number}"
            roles[label] = item.p if isinstance(item, Pressure) else item.f
        named = {role: as_response(value) for role, value in roles.items()}
        self._solution = Solution(system, stiffness, load, named, self._maps)

    def deflection(self, at: Place | None = None) -> Response:
        """Return the deflection, positive in the direction of a positive load.

        Parameters
        ----------
        at : point, list of points, group or predicate, optional
            One point gives a scalar, several a vector. By default every node, (nodes,).
        """
        if not self.loads:
            raise InputError("The plate has no loads, so it does not deflect. Give loads=.")
        if at is None:
            w = np.arange(0, self._surface.size, self._surface.per_node)
            return Take(self._solution, w, mesh=self.mesh)
        probe = self._surface.probe(self.mesh._points(at))
        return Linear(probe.toarray()[0] if probe.shape[0] == 1 else probe, self._solution)

    def _stiffness(self, rigidity: Response, nu: Response) -> Assembled:
        surface = self._surface
        pattern = Pattern(surface.size, [block.dofs for block in surface.blocks.values()])
        if nu._random or nu.shape:
            parts = [(_PLAIN, rigidity), (_POISSON, rigidity * nu)]
        else:
            parts = [(_PLAIN + nu.nominal() * _POISSON, rigidity)]
        terms = []
        for number, block in enumerate(surface.blocks.values()):
            x, weights = surface.distinct(block)
            B = block.element.curvature(x, block.xi)
            i, j = pattern.packing(B.shape[-1])
            for C, coefficient in parts:
                matrices = (B.swapaxes(2, 3) @ (C @ B))[..., i, j] * weights[..., None]
                if coefficient.shape and len(surface.blocks) > 1:
                    coefficient = coefficient[block.span]
                terms.append(Term(number, np.ascontiguousarray(matrices), coefficient))
        return Assembled(pattern, terms)

    def _forces(self, load: Pressure | Force) -> Response:
        surface = self._surface
        if isinstance(load, Pressure):
            return Linear(surface.area_load(load.on), surface.sites.of(load.p))
        points = self.mesh._points(load.at)
        return Linear(surface.probe(points).T, Sites(self.mesh, points).of(load.f))

    def _maps(self) -> list[Map]:
        w = self.deflection()
        # Loads act against the normal, so that a floor sags in its picture.
        down = sparse.kron(sparse.eye_array(w.shape[0]), -self._surface.axes[2][:, None], "csr")
        return [
            Map("deflection", self.mesh, w, "output"),
            Map("displacement", self.mesh, Linear(down, w), "displacement"),
        ]
