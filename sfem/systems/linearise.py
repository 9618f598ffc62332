"""A system's modes as planes in u, by FORM."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sfem.core.arrays import Array
from sfem.core.errors import SfemError
from sfem.core.event import Event
from sfem.execution.runner import BudgetExhausted, Runner
from sfem.reliability.search import search
from sfem.systems.compose import GivenMargin
from sfem.systems.logic import Gate, Logic, Modes, minimal_cut_sets
from sfem.variables.multinormal import Planes

# With more parallel cut sets than this, each mode keeps the plane of its own design point.
MAX_JOINT_POINTS = 30
_NEVER = 20.0


class NoDesignPoint(SfemError):
    """A search failed, so the system has no first-order model."""


class Tangent(NamedTuple):
    """The plane α·u ≥ β that stands for a mode, taken at the point `u`."""

    mode: int
    u: Array
    alpha: Array
    beta: float


def planes_of(tangents: Sequence[Tangent]) -> Planes:
    """Stack tangent planes."""
    return Planes(np.array([t.alpha for t in tangents]), np.array([t.beta for t in tangents]))


def own_tangents(runner: Runner, modes: Modes, starts: Sequence[Tangent] = ()) -> list[Tangent]:
    """Return each mode's plane at its own design point; `starts` are those of a similar model."""
    tangents = []
    for k, (event, name) in enumerate(zip(modes.events, modes.names, strict=True)):
        g, alpha = event.limit_state, np.zeros(runner.dimension)
        if isinstance(g, GivenMargin):
            alpha[runner.layout.slices[g.germ]] = g.alpha
            tangents.append(Tangent(k, np.clip(g.beta, -38, 38) * alpha, alpha, g.beta))
            continue
        view = runner.view(g)
        warm = starts[k].u if starts and np.isfinite(starts[k].beta) else None
        point = search(view, warm, tolerance=1e-4)
        if not point.trouble:
            tangents.append(Tangent(k, point.u, point.alpha, point.beta))
        elif np.linalg.norm(point.u) > _NEVER or not g.dimension:
            # Such a mode is certain, one way or the other, and needs no direction.
            alpha[0], safe = 1, view.attempt(np.zeros((1, runner.dimension)))[0] > 0
            tangents.append(Tangent(k, 0 * alpha, alpha, np.inf if safe else -np.inf))
        else:
            raise NoDesignPoint(f"FORM failed on {name}. {point.trouble} Try method='simulation'.")
    return tangents


def joint_tangents(
    runner: Runner, modes: Modes, logic: Logic, own: Sequence[Tangent]
) -> tuple[Logic, list[Tangent]]:
    """Take each cut set's modes where they fail together; return the logic of those planes."""
    cuts = minimal_cut_sets(logic) or []

    def needs_point(cut: tuple[int, ...]) -> bool:
        betas = [own[k].beta for k in cut]
        given = all(isinstance(modes.events[k].limit_state, GivenMargin) for k in cut)
        return len(cut) > 1 and not given and 0 < max(betas) < np.inf

    tangents, gates = list(own), []
    if sum(map(needs_point, cuts)) > MAX_JOINT_POINTS:
        return logic, tangents
    for cut in cuts:
        rows = list(cut)
        if needs_point(cut):
            together = Event._gate([modes.events[k] for k in cut], "all")
            point = search(runner.view(together.limit_state), tolerance=1e-4)
            if point.trouble and np.linalg.norm(point.u) <= _NEVER:
                names = " and ".join(modes.names[k] for k in cut)
                raise NoDesignPoint(
                    f"FORM failed on {names} together. {point.trouble} Try method='simulation'."
                )
            for i, k in enumerate(cut):
                moved = _tangent(runner.view(modes.events[k].limit_state), k, point.u)
                gap = np.linalg.norm(moved.alpha - own[k].alpha) + abs(moved.beta - own[k].beta)
                # A plane mode keeps its one plane, which keeps the integration small.
                if np.isfinite(gap) and gap > 1e-3:
                    rows[i] = len(tangents)
                    tangents.append(moved)
        gates.append(Gate(len(rows), tuple(rows)))
    return (logic if len(tangents) == len(own) else Gate(1, tuple(gates))), tangents


def _tangent(runner: Runner, mode: int, u: Array) -> Tangent:
    (g,), (gradient,) = runner.gradient(u[None])
    with np.errstate(all="ignore"):
        slope = np.linalg.norm(gradient)
        return Tangent(mode, u, -gradient / slope, float((g - gradient @ u) / slope))


FAILURES = (NoDesignPoint, BudgetExhausted)
