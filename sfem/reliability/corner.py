"""Tangent planes of g, and design points at which several of them meet."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sfem.core.arrays import Array
from sfem.execution.runner import Runner

_TOLERANCE = 1e-3
_FRESH = 0.05  # how near to the corner each plane must have been taken


class Tangent(NamedTuple):
    """g to first order at u, which is zero on the plane ``alpha @ v == distance``."""

    u: Array
    g: float
    slope: float
    alpha: Array
    calls: int

    @property
    def gradient(self) -> Array:
        """The gradient of g."""
        return -self.slope * self.alpha

    @property
    def gap(self) -> float:
        """How far the plane lies beyond u."""
        return self.g / self.slope

    @property
    def distance(self) -> float:
        """The plane's signed distance from the origin."""
        return float(self.alpha @ self.u) + self.gap


def tangent(runner: Runner, u: Array, *, central: bool = False) -> Tangent | None:
    """Linearise g at u; None if it is level or unsolvable there."""
    (g,), (gradient,) = runner.gradient(u[None], central=central)
    size = float(np.abs(gradient).max())
    if not (np.isfinite(g) and 0 < size < np.inf and abs(g) * 1e-100 < size):
        return None
    slope = size * float(np.linalg.norm(gradient / size))
    return Tangent(u, float(g), slope, -gradient / slope, runner.calls)


def settle(
    runner: Runner, planes: Sequence[Tangent], side: int
) -> tuple[Array, tuple[Tangent, ...]] | None:
    """Find a corner and its planes by Kelley's cutting planes, or None if there is none.

    `side` is −1 if the origin fails. A plane taken far away may cut off the true corner, so
    each one that bears on the answer is taken again, just on its own side of the kink.
    """
    planes, before, rests = list(planes), planes[-1].u, 0
    for _ in range(min(15 + 2 * runner.dimension, 60)):
        while (found := _nearest(planes, side)) is None and len(planes) > 1:
            del planes[0]
        if found is None:
            return None
        u, active = found
        move = float(np.linalg.norm(u - before))
        rests = rests + 1 if move < _TOLERANCE else 0
        if move > 3:
            u = before + 3 / move * (u - before)
        here, before = tangent(runner, u), u
        if here is None or rests > 2:
            return None
        if side * here.gap > _TOLERANCE or move > 3:
            planes.append(here)
            continue
        stale = [np.linalg.norm(planes[j].u - u) > _FRESH for j in active]
        planes = [planes[j] for j in active]
        if not any(stale) and abs(here.gap) > _TOLERANCE:
            return None
        dual = np.linalg.pinv([side * plane.alpha for plane in planes])
        for j in np.flatnonzero(stale) if any(stale) else range(len(planes)):
            step = dual.sum(axis=1) - 2 * dual[:, j]
            planes[j] = tangent(runner, u + 0.005 * step / np.linalg.norm(step)) or here
        if not any(stale):
            # Taken this near, the planes of a smooth surface coincide.
            return u, _distinct(planes)
    return None


def _nearest(planes: Sequence[Tangent], side: int) -> tuple[Array, Array] | None:
    """Return the nearest point beyond all the planes, and those it lies on (Lawson and Hanson)."""
    from scipy.optimize import nnls

    E = side * np.array([[*plane.alpha, plane.distance] for plane in planes]).T
    last = np.r_[np.zeros(len(E) - 1), 1]
    try:
        multipliers = nnls(E, last)[0]
    except RuntimeError:
        return None
    residual = E @ multipliers - last
    # The last residual is −1/(1 + |u|²): zero if the planes leave no room.
    if residual[-1] > -5e-4 or not multipliers.any():
        return None
    return -residual[:-1] / residual[-1], np.flatnonzero(multipliers)


def _distinct(planes: Sequence[Tangent]) -> tuple[Tangent, ...]:
    kept: list[Tangent] = []
    for plane in planes:
        if all(plane.alpha @ other.alpha < 0.99 for other in kept):
            kept.append(plane)
    return tuple(kept)
