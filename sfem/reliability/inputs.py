"""A design point in terms of the user's inputs: their values, cosines and derivatives of β."""

from __future__ import annotations

import copy
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from sfem.core.arrays import Array
from sfem.core.graph import Graph
from sfem.core.layout import Layout, ordered
from sfem.core.node import Germ, Node
from sfem.core.operations import Stack
from sfem.execution.runner import Runner
from sfem.reliability.search import DesignPoint
from sfem.variables.variable import Law, Marginal


def marginals(graph: Graph) -> dict[str, list[Marginal]]:
    """Return each input's nodes by name: first itself, then a field's copies at models' points."""
    labels = dict(zip(graph.layout.slices, graph.layout.inputs, strict=True))
    groups: dict[Any, list[Marginal]] = {}
    for node in graph.nodes:
        if isinstance(node, Marginal):
            whole = next((m.response for m in node._maps() if m.role == "input"), node)
            groups.setdefault(whole, [whole]).append(node)  # type: ignore[list-item]
    named: dict[str, list[Marginal]] = {}
    for whole, nodes in groups.items():
        # Of correlated inputs, each brings in one germ more than the one before.
        own = [labels[x] for x in ordered([whole], random_only=True) if isinstance(x, Germ)]
        given = getattr(whole, "name", None)
        name = given if given in own and given not in named else own[-1]
        while name in named:
            name += "'"
        named[name] = nodes
    return named


def discrete(graph: Graph) -> bool:
    """Tell whether an input takes separate values, which gradients do not see."""
    laws = (node._law for node in graph.nodes if isinstance(node, Marginal))
    return any(getattr(law, "discrete", False) for law in laws)


def values(graph: Graph, u: Array) -> dict[str, Any]:
    """Return the inputs' values at u (d,)."""
    named = {name: nodes[0] for name, nodes in marginals(graph).items()}
    if not named:
        return {}
    stack = Stack(list(named.values()))
    row = Graph(stack, graph.layout, linear=graph.linear).run(u[None]).values[0]
    row.flags.writeable = False
    parts = zip(named.items(), np.split(row, stack._ends[:-1]), strict=True)
    return {name: x if node.shape else float(x[0]) for (name, node), x in parts}


def cosines(layout: Layout, alpha: Array) -> dict[str, float]:
    """Return the entry of the unit vector `alpha` for each variable; for a field, its length."""
    parts = {name: alpha[block] for name, block in layout.inputs.items()}
    return {name: float(x[0] if len(x) == 1 else np.linalg.norm(x)) for name, x in parts.items()}


def derivatives(runner: Runner, point: DesignPoint) -> dict[str, tuple[float, float]]:
    """Return ∂β/∂mean and ∂β/∂std of each input: the change of g at the point over its slope.

    At a corner each plane counts by its Lagrange multiplier.
    """
    at = np.array([plane.u for plane in point.corner] or [point.u])
    slopes = [plane.slope for plane in point.corner] or [float(np.linalg.norm(point.gradient))]
    factors = np.linalg.lstsq(point.normals.T, point.alpha, rcond=None)[0] / slopes
    found = {}
    for name, nodes in marginals(runner.graph).items():
        law, pair = nodes[0]._law, []
        h = 1e-3 * min(law.std, 10 * abs(law.mean) or np.inf)
        for step in np.array([[h, 0], [0, h]]) if np.isfinite(law.std) else ():
            laws = (_moved(law, *(np.r_[law.mean, law.std] + s)) for s in (step, -step))
            ahead, behind = (runner.view(_rebuilt(runner, nodes, x)).attempt(at) for x in laws)
            pair.append(float(factors @ (ahead - behind)) / (2 * h))
        found[name] = (pair[0], pair[1]) if pair else (np.nan, np.nan)
    return found


def _moved(law: Law, mean: float, std: float) -> Any:
    """Return the law of the same family with other moments; failing that, shift and stretch it."""
    if hasattr(law, "with_moments"):
        return law.with_moments(mean, std)
    return _Stretched(law, mean, std)


class _Stretched(NamedTuple):
    law: Law
    mean: float
    std: float

    def value(self, z: Array) -> Array:
        return self.mean + self.std / self.law.std * (self.law.value(z) - self.law.mean)


def _rebuilt(runner: Runner, changed: Collection[Marginal], law: Law) -> Any:
    """Copy the part of the expression that depends on some nodes, giving those another law."""
    copies: dict[Node, Any] = {}
    for node in runner.graph.nodes:
        target = any(node is x for x in changed)
        if target or any(x in copies for x in node._inputs):
            copies[node] = twin = copy.copy(node)
            vars(twin).pop("_graph", None)
            twin._inputs = tuple(copies.get(x, x) for x in node._inputs)
            if target:
                vars(twin)["_law"] = law
    return copies[runner.response]
