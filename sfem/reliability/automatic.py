"""`failure_probability`: choose the method for the user."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from sfem.core.arrays import Array, Seed, positive
from sfem.core.event import Event, require_event
from sfem.execution.runner import BudgetExhausted, Runner, RunOptions
from sfem.reliability.importance_sampling import around
from sfem.reliability.line_sampling import along
from sfem.reliability.monte_carlo import Crude
from sfem.reliability.result import ReliabilityResult, conclude
from sfem.reliability.search import DesignPoint, search


def failure_probability(
    event: Event,
    *,
    cv: float = 0.05,
    rng: Seed = None,
    max_calls: int = 1_000_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Estimate the probability of an event, with a 95 % interval.

    A common event is counted by Monte Carlo. For a rare one, FORM finds the design point and
    scattered trial points look for others; then line sampling follows one design point, or
    importance sampling surrounds several. If a search fails, Monte Carlo takes over.

    Parameters
    ----------
    event : Event
    cv : float
        The coefficient of variation of Pf at which to stop.
    rng : int or numpy.random.Generator, optional
    max_calls : int
    **options
        See `RunOptions`.

    Examples
    --------
    >>> import sfem
    >>> result = sfem.failure_probability(sfem.Normal(0, std=1) > 4, rng=0)
    >>> round(result.beta, 3)
    4.0
    """
    event, cv, generator = require_event(event), positive(cv, "cv"), np.random.default_rng(rng)
    with Runner(event.limit_state, "failure_probability", max_calls, options) as runner:
        crude = Crude(runner, cv, generator)
        crude.draw(50)
        points = _design_points(runner, generator) if crude.tally.hits < 4 else []
        if not points:
            return conclude(runner, "Monte Carlo", crude.finish())
        if len(points) == 1 and not event._parts:
            return conclude(
                runner, "FORM and line sampling", along(runner, points[0], cv, generator)
            )
        estimate = around(runner, [point.u for point in points], cv, generator)
        return conclude(runner, "FORM and importance sampling", estimate)


def _design_points(runner: Runner, rng: np.random.Generator) -> list[DesignPoint]:
    """Return the design points found, or none if they cannot be trusted to cover the failures."""
    first = search(runner)
    if first.trouble or first.beta <= 0:
        return []
    points = [first]
    trials = rng.standard_normal((60, runner.dimension))
    trials *= np.maximum((first.beta + 1.5) / np.linalg.norm(trials, axis=1, keepdims=True), 1)
    trials = np.vstack([-first.u * (1 + 1 / first.beta), trials])
    try:
        failing = trials[runner.attempt(trials) <= 0]
    except BudgetExhausted:
        return []

    def explained(u: Array) -> bool:
        return any(point.alpha @ u > point.beta - 0.3 for point in points)

    for u in failing:
        if not explained(u):
            point = search(runner, u)
            if point.trouble or point.beta <= 0:
                return []
            if all(np.linalg.norm(point.u - known.u) > 0.1 for known in points):
                points.append(point)
    return points
