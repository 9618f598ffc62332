"""`response_surface`: a quadratic fitted near the design point stands in for the model."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from sfem.core.arrays import Array, Seed, positive
from sfem.core.event import Event, require_event
from sfem.core.layout import Layout
from sfem.core.node import Pass, Step
from sfem.core.operations import standard_normals
from sfem.core.response import Response
from sfem.execution.runner import BudgetExhausted, Runner, RunOptions
from sfem.reliability.importance_sampling import around
from sfem.reliability.result import Estimate, ReliabilityResult, conclude
from sfem.reliability.search import search

_FULL = 10


def response_surface(
    event: Event,
    *,
    cv: float = 0.01,
    rng: Seed = None,
    max_calls: int = 100_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Fit a quadratic in u about a centre that moves to the design point, and sample the fit.

    The moving centre follows Bucher and Bourgund (1990). Cross terms are fitted in up to ten
    dimensions. The fit's own error is unknown, so the result has no interval; it holds the fit
    as `surface`. The parameters are those of `monte_carlo`.
    """
    event, cv = require_event(event), positive(cv, "cv")
    name, generator = "Response surface", np.random.default_rng(rng)
    with Runner(event.limit_state, "response_surface", max_calls, options) as runner:
        centre = np.zeros(runner.dimension)
        for _ in range(20):
            try:
                surface = _fit(runner, centre)
            except BudgetExhausted as error:
                return conclude(runner, name, Estimate(trouble=str(error)))
            with Runner(surface, name, 10**6, {"progress": False}) as cheap:
                point = search(cheap, centre if centre.any() else None)
                if not point.trouble and np.linalg.norm(point.u - centre) < 0.02:
                    found = around(cheap, [point.u], cv, generator, point.beta < 0)
                    fitted = found._replace(interval=None, cv=None, surface=surface)
                    return conclude(runner, name, fitted)
            step = surface.newton_step() if point.trouble else point.u - centre
            if not np.isfinite(step).all():
                break
            centre = centre + step * min(1.0, 3 / max(float(np.linalg.norm(step)), 1e-12))
    return conclude(runner, name, Estimate(trouble="The surface's centre did not settle."))


class Quadratic(Response):
    """c + bᵀy + yᵀ A y, where y = (u − centre) Q for an orthogonal Q."""

    def __init__(
        self, layout: Layout, centre: Array, Q: Array, c: float, b: Array, A: Array
    ) -> None:
        super().__init__([standard_normals(layout)])
        self._centre, self._c, self._b, self._A = centre, c, Q @ b, Q @ A @ Q.T

    def newton_step(self) -> Array:
        """Return the step from the centre to the design point of the tangent plane."""
        with np.errstate(all="ignore"):
            return np.asarray(
                (self._b @ self._centre - self._c) / (self._b @ self._b) * self._b - self._centre
            )

    def _forward(self, run: Pass, /, *inputs: Array) -> Step:
        y = inputs[0] - self._centre
        bend = y @ self._A
        value = self._c + np.sum(y * (self._b + bend), axis=1)
        return value, lambda bar: [bar[:, None] * (self._b + 2 * bend)]


def _fit(runner: Runner, centre: Array) -> Quadratic:
    d = runner.dimension
    # One axis follows the centre's direction, along which most of the nonlinearity lies.
    Q = np.linalg.qr(np.column_stack([centre, np.eye(d)]))[0] if centre.any() else np.eye(d)
    i, j = np.triu_indices(d if d <= _FULL else 0, 1)
    design = np.vstack([np.zeros(d), Q.T, -Q.T, Q.T[i] + Q.T[j], -Q.T[i] - Q.T[j]])
    for h in (1.0, 0.3, 0.1):
        g = runner.attempt(centre + h * design)
        if np.isfinite(g).all():
            break
    else:
        raise runner.last_error or BudgetExhausted("The limit state is infinite near the centre.")
    ahead, behind, both, neither = np.split(g[1:] - g[0], np.cumsum([d, d, len(i)]))
    A = np.diag(ahead + behind) / (2 * h * h)
    A[i, j] = A[j, i] = ((both + neither) / (2 * h * h) - A[i, i] - A[j, j]) / 2
    return Quadratic(runner.layout, centre, Q, g[0], (ahead - behind) / (2 * h), A)
