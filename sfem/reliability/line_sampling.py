"""`line_sampling`: the exact probability along each of many parallel lines."""

from __future__ import annotations

from typing import Unpack

import numpy as np
from scipy import special

from sfem.core.arrays import Array, Seed, positive
from sfem.core.event import Event, require_event
from sfem.execution.runner import BudgetExhausted, Runner, RunOptions
from sfem.reliability.result import Estimate, ReliabilityResult, conclude
from sfem.reliability.search import DesignPoint, search
from sfem.reliability.tally import Tally


def line_sampling(
    event: Event,
    *,
    cv: float = 0.05,
    rng: Seed = None,
    max_calls: int = 100_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Find the design point, then where random lines along its direction enter failure.

    The method of Koutsourelakis, Pradlwarter and Schuëller (2004). It needs very few calls for a
    nearly flat limit state in any dimension, and assumes that each line crosses it once. The
    parameters are those of `monte_carlo`.
    """
    event, cv = require_event(event), positive(cv, "cv")
    with Runner(event.limit_state, "line_sampling", max_calls, options) as runner:
        point = search(runner)
        if point.trouble:
            return conclude(runner, "Line sampling", Estimate(trouble=point.trouble))
        estimate = along(runner, point, cv, np.random.default_rng(rng))
    notes = ["The lines follow only one of this system's modes."] if event._parts else []
    return conclude(runner, "Line sampling", estimate, notes)


def along(runner: Runner, point: DesignPoint, cv: float, rng: np.random.Generator) -> Estimate:
    """Average Φ(−c) over lines parallel to α, c being where a line meets g = 0."""
    tally, sign = Tally(cv, least=50), -1 if point.beta < 0 else 1
    try:
        while not tally.done:
            for u in runner.draws(rng, min(tally.wanted, max(runner.remaining // 4, 1))):
                feet = u - np.outer(u @ point.alpha, point.alpha)
                tally.add(special.ndtr(-sign * _crossings(runner, feet, point)))
    except BudgetExhausted:
        pass
    return tally.estimate(point.u, complement=sign < 0)._replace(weights=point.alpha**2)


def _crossings(runner: Runner, feet: Array, point: DesignPoint) -> Array:
    """Find each line's root by secant steps, kept inside the bracket known so far."""
    n, far = len(feet), abs(point.beta) + 6
    c, slope = np.full(n, point.beta), np.full(n, -np.linalg.norm(point.gradient))
    safe, failed = np.full(n, -np.inf), np.full(n, np.inf)
    before, g_before = np.full(n, np.nan), np.full(n, np.nan)
    # Whether the bracket's failing end is only a point that could not be solved.
    blind = np.zeros(n, bool)
    i = np.arange(n)
    for step in range(60):
        g = runner.attempt(feet[i] + np.outer(c[i], point.alpha))
        safe[i], failed[i] = np.where(g > 0, c[i], safe[i]), np.where(g > 0, failed[i], c[i])
        blind[i] = np.where(g > 0, blind[i], np.isnan(g))
        with np.errstate(all="ignore"):
            secant = (g - g_before[i]) / (c[i] - before[i])
            slope[i] = np.where(np.isfinite(secant), secant, slope[i])
            guess = c[i] + np.clip(-g / slope[i], -3, 3)
            middle = (safe[i] + failed[i]) / 2
        trusted = (slope[i] < 0) & (safe[i] <= guess) & (guess <= failed[i]) & (step < 8)
        blindly = np.where(np.isfinite(middle), middle, c[i] + np.where(g > 0, 2, -2))
        new = np.where(trusted, guess, blindly).clip(-far, far)
        # A secant step's error is far smaller than the step, but the first slope is borrowed.
        close = trusted & (np.abs(new - c[i]) < (1e-5 if step == 0 else 2e-3))
        ended = (failed[i] - safe[i] < 2e-4) | (safe[i] >= far) | (failed[i] <= -far)
        before[i], g_before[i], c[i] = c[i], g, new
        if len(stuck := i[ended & ~close & blind[i]]):
            # No root lies before the unsolvable point, so the user's rule decides.
            runner.evaluate(feet[stuck] + np.outer(failed[stuck], point.alpha))
        if not len(i := i[~(close | ended)]):
            break
    return np.where(safe >= far, np.inf, np.where(failed <= -far, -np.inf, c))
