"""The search for a design point: the point of g = 0 nearest the origin of u."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sfem.core.arrays import Array
from sfem.execution.runner import BudgetExhausted, Runner

_LONGEST_STEP = 8.0


class DesignPoint(NamedTuple):
    """The end of a search. `trouble` says why it is no design point, if it is none."""

    u: Array
    gradient: Array
    trouble: str | None = None

    @property
    def alpha(self) -> Array:
        """The unit normal that points into the failure region."""
        return np.asarray(-self.gradient / np.linalg.norm(self.gradient))

    @property
    def beta(self) -> float:
        """The signed distance: negative if the origin fails."""
        return float(self.alpha @ self.u)


def search(
    runner: Runner, start: Array | None = None, *, tolerance: float = 1e-3, iterations: int = 100
) -> DesignPoint:
    """Run HL-RF steps, shortened until a merit function falls (Zhang and Der Kiureghian, 1995)."""
    u = np.zeros(runner.dimension) if start is None else start
    gradient = np.zeros(runner.dimension)
    try:
        (g,), (gradient,) = runner.gradient(u[None])
        if runner.last_error and np.isnan(g) and start is None:
            raise runner.last_error
        if start is None and not _usable(g, gradient):
            # A symmetric problem is level at the origin; any point nearby has a slope.
            u = np.random.default_rng(0).standard_normal(len(u)) / np.sqrt(len(u))
            (g,), (gradient,) = runner.gradient(u[None])

        penalty = 0.0
        for _ in range(iterations):
            if not _usable(g, gradient):
                return DesignPoint(u, gradient, "The limit state has no slope to follow.")
            slope = float(np.linalg.norm(gradient))
            alpha, gap = -gradient / slope, g / slope
            target = (alpha @ u + gap) * alpha
            sideways = np.linalg.norm(u - (alpha @ u) * alpha)
            # β is off by the gap, but only by the square of the sideways distance.
            if abs(gap) <= tolerance and sideways <= 3 * tolerance * np.linalg.norm(u).clip(1):
                return DesignPoint(u + gap * alpha, gradient)
            if np.linalg.norm(u) > 38:
                return DesignPoint(u, gradient, "No limit state was found within β = 38.")

            step = target - u
            reach = float(np.linalg.norm([u, target], axis=1).max())
            penalty = max(2 * reach / slope, penalty / 2)
            merit, descent = u @ u / 2 + penalty * abs(g), u @ step - penalty * abs(g)
            length = min(1.0, _LONGEST_STEP / float(np.linalg.norm(step)))
            for _ in range(20):
                trial = u + length * step
                (value,) = runner.attempt(trial[None])
                # NaN fails this test, so an unsolvable point is a step too long.
                if trial @ trial / 2 + penalty * abs(value) <= merit + 0.1 * length * descent:
                    break
                length /= 2
            else:
                return DesignPoint(u, gradient, "The search stalled, as at a kink or a jump.")
            u = trial
            (g,), (gradient,) = runner.gradient(u[None])
    except BudgetExhausted as error:
        return DesignPoint(u, gradient, f"{error} The design point was not reached.")
    return DesignPoint(u, gradient, f"No design point was found in {iterations} iterations.")


def _usable(g: float, gradient: Array) -> bool:
    slope = np.linalg.norm(gradient)
    return bool(np.isfinite(g) and np.isfinite(slope) and slope > 0)
