"""`subset_simulation` and `splitting`: a rare event as a chain of common ones."""

from __future__ import annotations

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from sfem.core.arrays import Seed, finite, positive
from sfem.core.errors import InputError
from sfem.core.event import Event, require_event
from sfem.execution.method import method
from sfem.execution.runner import Runner, RunOptions
from sfem.reliability.balance import balanced
from sfem.reliability.levels import Rules, descend_until
from sfem.reliability.result import ReliabilityResult, conclude
from sfem.reliability.side import Side


@method
def subset_simulation(
    event: Event,
    *,
    share: float = 0.1,
    cv: float = 0.1,
    rng: Seed = None,
    max_calls: int = 1_000_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Reach a rare event through falling levels of g, by Markov chains (Au and Beck, 2001).

    It needs no gradient and works in any dimension, but takes tens of thousands of calls. It
    misses a region towards which g does not fall. The interval comes from the scatter between the
    families of the first points, so it includes all the correlation that the chains bring.

    Parameters
    ----------
    event : Event
    share : float
        The share of the points that each level keeps, from 0.01 to 0.5.
    cv, rng, max_calls, **options
        As for `monte_carlo`.
    """
    rules = Rules(_within(share, "share", 0.01, 0.5))
    return _run("subset_simulation", "Subset simulation", event, rules, cv, rng, max_calls, options)


@method
def splitting(
    event: Event,
    *,
    levels: ArrayLike | None = None,
    copies: int = 5,
    survival: float = 0.05,
    cv: float = 0.1,
    rng: Seed = None,
    max_calls: int = 1_000_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Split the points below each level of g, and play Russian roulette with those above it.

    A survivor of the roulette carries the weight of those that died, so the mean is kept, and
    unlike in `subset_simulation` a path that starts uphill is not cut off. Markov steps move the
    copies apart. The population keeps its size.

    Parameters
    ----------
    event : Event
    levels : array_like, shape (k,), optional
        Falling positive values of ``event.limit_state``. By default each level keeps one point
        in `copies`.
    copies : int
        Into how many a surviving point is split, from 2 to 100.
    survival : float
        The chance of a point above a level to survive it, against one below; 0 to 0.5.
    cv, rng, max_calls, **options
        As for `monte_carlo`.
    """
    if _within(copies, "copies", 2, 100) % 1:
        raise InputError(f"copies must be a whole number, not {copies!r}.")
    fixed = None if levels is None else [finite(x, "Each level") for x in np.ravel(levels)]
    if fixed is not None and not np.all(np.diff([*fixed, 0]) < 0):
        raise InputError(f"levels must be positive values of g that fall, not {fixed}.")
    rules = Rules(1 / copies, _within(survival, "survival", 0, 0.5), fixed)
    name = "Russian roulette and splitting"
    return _run("splitting", name, event, rules, cv, rng, max_calls, options)


def _run(
    label: str,
    name: str,
    event: Event,
    rules: Rules,
    cv: float,
    rng: Seed,
    max_calls: int,
    options: RunOptions,
) -> ReliabilityResult:
    cv, generator = positive(cv, "cv"), np.random.default_rng(rng)
    with Runner(require_event(event).limit_state, label, max_calls, options) as runner:
        # The user's own levels are values of g as it was written.
        side = Side(runner if rules.levels is not None else balanced(runner, event)[0])
        return conclude(runner, name, descend_until(side, cv, rules, generator))


def _within(value: float, what: str, low: float, high: float) -> float:
    if not low <= finite(value, what) <= high:
        raise InputError(f"{what} must lie between {low:g} and {high:g}, not {value!r}.")
    return float(value)
