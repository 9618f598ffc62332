"""The values on meshes that a result has to show."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sfem.core.arrays import Array
from sfem.core.graph import Graph
from sfem.core.layout import Layout, ordered
from sfem.core.node import Map
from sfem.core.operations import Stack
from sfem.core.result import Result
from sfem.mesh.mesh import Mesh
from sfem.propagation.result import MomentResult
from sfem.reliability.result import ReliabilityResult


class Nodal(NamedTuple):
    """Values (nodes,), or displacements (nodes, 3), on a mesh. See `Map` for the roles."""

    name: str
    mesh: Mesh
    values: Array
    role: str


def nodal_values(result: Result) -> list[Nodal]:
    """Return the fields and outputs at the design point, or the maps of mean and deviation."""
    response = result._response
    if response is None:
        return []
    if isinstance(result, MomentResult) and response.mesh is not None:
        return [
            Nodal(name, response.mesh, getattr(result, name), "output") for name in ("mean", "std")
        ]
    if not isinstance(result, ReliabilityResult) or result.design_point is None:
        return []

    layout = Layout(response)
    found = [m for node in ordered([response]) for m in node._maps()]
    maps: list[Map] = []
    for m in dict.fromkeys(found):
        # An output may depend on inputs that the event does not, such as another load.
        if Layout(m.response).slices.keys() <= layout.slices.keys():
            maps.append(m)
    if not maps:
        return []
    stack = Stack([m.response for m in maps])
    values = np.split(Graph(stack, layout).evaluate(result.design_point[None])[0], stack._ends[:-1])
    labels = dict(zip(layout.slices, layout.inputs, strict=True))
    shown: dict[str, Nodal] = {}
    for m, v in zip(maps, values, strict=True):
        name = stem = m.name or labels[next(iter(Layout(m.response).slices))]
        while name in shown:
            name = f"{stem} ({len(shown) + 1})" if name == stem else name + "'"
        shown[name] = Nodal(
            name, m.mesh, v.reshape(-1, 3) if m.role == "displacement" else v, m.role
        )
    return list(shown.values())
