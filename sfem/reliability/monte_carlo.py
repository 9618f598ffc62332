"""`monte_carlo`: count the failures among random samples."""

from __future__ import annotations

from typing import Unpack

import numpy as np
from scipy import special

from sfem.core.arrays import Array, Seed, positive
from sfem.core.event import Event, require_event
from sfem.execution.method import method
from sfem.execution.runner import Runner, RunOptions
from sfem.reliability.result import Estimate, ReliabilityResult, Row, conclude
from sfem.reliability.tally import Tally


@method
def monte_carlo(
    event: Event,
    *,
    cv: float = 0.05,
    rng: Seed = None,
    max_calls: int = 1_000_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Estimate a probability by crude sampling, which assumes nothing about the model.

    It takes about 1/(cv² Pf) calls. The interval is Clopper and Pearson's. If nothing fails,
    the result is not converged, and its interval gives an upper bound.

    Parameters
    ----------
    event : Event
    cv : float
        The coefficient of variation of Pf at which to stop.
    rng : int or numpy.random.Generator, optional
    max_calls : int
    **options
        See `RunOptions`.
    """
    with Runner(require_event(event).limit_state, "monte_carlo", max_calls, options) as runner:
        crude = Crude(runner, positive(cv, "cv"), np.random.default_rng(rng))
        return conclude(runner, "Monte Carlo", crude.finish())


class Crude:
    """A crude Monte Carlo run that can be looked at, and then continued."""

    def __init__(self, runner: Runner, cv: float, rng: np.random.Generator) -> None:
        self.runner, self.rng, self.tally = runner, rng, Tally(cv, least=100)
        self._sums = np.zeros((2, runner.dimension))
        self._nearest: Array | None = None
        self._history: list[Row] = []
        self.failures: list[Array] = []  # the first few

    def draw(self, n: int) -> None:
        """Add `n` samples, or as many as the budget allows."""
        for u in self.runner.draws(self.rng, min(n, self.runner.remaining)):
            g = self.runner.evaluate(u)
            self.tally.add((g <= 0).astype(float))
            self._sums += u[g <= 0].sum(axis=0), np.sum(u[g <= 0] ** 2, axis=0)
            self._history.append((self.runner.calls, self.tally.mean, *self.interval))
            self.failures += list(u[g <= 0][: 50 - len(self.failures)])
            solved = u[(g <= 0) & np.isfinite(g)]
            known = solved if self._nearest is None else np.vstack([solved, self._nearest])
            if len(known):
                self._nearest = known[np.linalg.norm(known, axis=1).argmin()].copy()

    @property
    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's 95 % interval."""
        n, k = self.tally.n, self.tally.hits
        low = special.betaincinv(k, n - k + 1, 0.025) if k else 0.0
        high = special.betaincinv(k + 1, n - k, 0.975) if k < n else 1.0
        return float(low), float(high)

    def finish(self) -> Estimate:
        """Sample until the target or the budget is reached."""
        while not self.tally.done and self.runner.remaining:
            self.draw(self.tally.wanted)
            self.runner.expect(self.runner.calls + self.tally.needed - self.tally.n)
        return self.estimate()

    def estimate(self) -> Estimate:
        """Return the estimate so far."""
        tally = self.tally
        n, k = tally.n, tally.hits
        if not n:
            return Estimate(trouble=tally.shortfall())
        trouble = None if tally.done else tally.shortfall()
        if not k:
            trouble = (
                f"None of {n:,} samples failed, so only an upper bound is known: "
                f"Pf < {self.interval[1]:.3g}. Raise max_calls, or use a method for rare events."
            )
        # The squared mean of the failing u, less the part that noise alone would give.
        weights = (self._sums[0] ** 2 - self._sums[1]) / max(k * (k - 1), 1)
        for block in self.runner.layout.slices.values():
            weights[block] = max(weights[block].mean(), 0)
        history = tuple(self._history)
        return Estimate(
            k / n, self.interval, tally.cv, self._nearest, weights, trouble, history=history
        )
