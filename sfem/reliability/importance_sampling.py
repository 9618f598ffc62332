"""`importance_sampling`: samples centred on design points, weighted back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from scipy import special

from sfem.core.arrays import Array, Seed, positive
from sfem.core.event import Event, require_event
from sfem.execution.runner import Runner, RunOptions
from sfem.reliability.result import Estimate, ReliabilityResult, conclude
from sfem.reliability.search import search
from sfem.reliability.tally import Tally


def importance_sampling(
    event: Event,
    *,
    cv: float = 0.05,
    rng: Seed = None,
    max_calls: int = 100_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Find the design point, then sample a unit normal centred on it.

    A failure region far from that point goes unseen. The parameters are those of `monte_carlo`.
    """
    event, cv = require_event(event), positive(cv, "cv")
    with Runner(event.limit_state, "importance_sampling", max_calls, options) as runner:
        point = search(runner)
        if point.trouble:
            return conclude(runner, "Importance sampling", Estimate(trouble=point.trouble))
        estimate = around(runner, [point.u], cv, np.random.default_rng(rng), point.beta < 0)
    notes = ["The samples surround only one of this system's modes."] if event._parts else []
    return conclude(runner, "Importance sampling", estimate, notes)


def around(
    runner: Runner,
    centres: Sequence[Array],
    cv: float,
    rng: np.random.Generator,
    origin_fails: bool = False,
) -> Estimate:
    """Sample a mixture of unit normals. If the origin fails, the safe side is the rare one."""
    c = np.array(centres)
    radii = np.linalg.norm(c, axis=1)
    shares = special.softmax(special.log_ndtr(-radii))
    tally = Tally(cv, least=200)
    while not tally.done and runner.remaining:
        for u in runner.draws(rng, min(tally.wanted, runner.remaining)):
            u += c[rng.choice(len(c), len(u), p=shares)]
            weights = np.exp(-special.logsumexp(u @ c.T - radii**2 / 2, b=shares, axis=1))
            tally.add(weights * ((runner.evaluate(u) <= 0) != origin_fails))
    estimate = tally.estimate(c[radii.argmin()], complement=origin_fails)
    return estimate._replace(weights=shares @ c**2)
