"""`monte_carlo`: count the failures among random samples."""

from __future__ import annotations

from typing import Unpack

import numpy as np
from scipy import special

from sfem.core.arrays import Array, Seed, positive
from sfem.core.errors import InputError
from sfem.core.event import Event, require_event
from sfem.execution.method import method
from sfem.execution.runner import Runner, RunOptions
from sfem.propagation.designs import Design, axis_order, replicate, require_design
from sfem.reliability.result import Estimate, ReliabilityResult, Row, conclude
from sfem.reliability.tally import Tally


@method
def monte_carlo(
    event: Event,
    *,
    design: Design = "crude",
    cv: float = 0.05,
    rng: Seed = None,
    max_calls: int = 1_000_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Estimate a probability by counting failures, which assumes nothing about the model.

    It takes about 1/(cv² Pf) calls. The interval is Clopper and Pearson's. If nothing fails,
    the result is not converged, and its interval gives an upper bound.

    Parameters
    ----------
    event : Event
    design : {"crude", "stratified", "latin", "sobol", "antithetic"}
        The others spread the points more evenly, and save calls if few inputs matter and Pf is
        not small. They are drawn as independent replicates, whose scatter gives the error.
    cv : float
        The coefficient of variation of Pf at which to stop.
    rng : int or numpy.random.Generator, optional
    max_calls : int
    **options
        See `RunOptions`.
    """
    event, cv, generator = require_event(event), positive(cv, "cv"), np.random.default_rng(rng)
    require_design(design)
    if design == "grid":
        raise InputError("A grid never reaches the tails, so it cannot give a probability.")
    with Runner(event.limit_state, "monte_carlo", max_calls, options) as runner:
        if design == "crude":
            return conclude(runner, "Monte Carlo", Crude(runner, cv, generator).finish())
        estimate = _Replicated(runner, cv, generator, design).finish()
        return conclude(runner, f"Monte Carlo ({design})", estimate)


class Crude:
    """A crude Monte Carlo run that can be looked at, and then continued."""

    def __init__(self, runner: Runner, cv: float, rng: np.random.Generator) -> None:
        self.runner, self.rng, self.tally = runner, rng, Tally(cv, least=100)
        self._sums = np.zeros((2, runner.dimension))
        self._nearest: Array | None = None
        self._history: list[Row] = []

    def draw(self, n: int) -> None:
        """Add `n` samples, or as many as the budget allows."""
        for u in self.runner.draws(self.rng, min(n, self.runner.remaining)):
            self._count(u)
            self._record()

    @property
    def cv(self) -> float:
        """The coefficient of variation of the estimate."""
        return self.tally.cv

    @property
    def done(self) -> bool:
        """Whether the target is reached."""
        return self.tally.done

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % interval."""
        return _clopper_pearson(self.tally.hits, self.tally.n)

    def finish(self) -> Estimate:
        """Sample until the target or the budget is reached."""
        while not self.done and self.runner.remaining:
            self.draw(self.tally.wanted)
            self.runner.expect(self.runner.calls + self.tally.needed - self.tally.n)
        return self.estimate()

    def estimate(self) -> Estimate:
        """Return the estimate so far."""
        tally = self.tally
        n, k = tally.n, tally.hits
        if not n:
            return Estimate(trouble=tally.shortfall())
        trouble = None if self.done else tally.shortfall(self.cv)
        if not k:
            trouble = (
                f"None of {n:,} samples failed, so only an upper bound is known: "
                f"Pf < {self.interval[1]:.3g}. Raise max_calls, or use a method for rare events."
            )
        # The squared mean of the failing u, less the part that noise alone would give.
        weights = (self._sums[0] ** 2 - self._sums[1]) / max(k * (k - 1), 1)
        for block in self.runner.layout.slices.values():
            weights[block] = max(weights[block].mean(), 0)
        estimate = Estimate(k / n, self.interval, self.cv, self._nearest, weights, trouble)
        return estimate._replace(history=tuple(self._history))

    def _count(self, u: Array) -> Array:
        g = self.runner.evaluate(u)
        self.tally.add((g <= 0).astype(float))
        self._sums += u[g <= 0].sum(axis=0), np.sum(u[g <= 0] ** 2, axis=0)
        solved = u[(g <= 0) & np.isfinite(g)]
        known = solved if self._nearest is None else np.vstack([solved, self._nearest])
        if len(known):
            self._nearest = known[np.linalg.norm(known, axis=1).argmin()].copy()
        return np.asarray(g <= 0)

    def _record(self) -> None:
        self._history.append((self.runner.calls, self.tally.mean, *self.interval))


class _Replicated(Crude):
    """Independent replicates of a design, which grow with the run so that it stays even."""

    def __init__(self, runner: Runner, cv: float, rng: np.random.Generator, design: Design) -> None:
        super().__init__(runner, cv, rng)
        self.design, self._order = design, axis_order(runner.layout)
        self._counts = np.empty((0, 2))  # each replicate's failures and size

    def draw(self, n: int) -> None:
        """Add eight replicates, each a power of two near a twentieth of the run so far."""
        runner = self.runner
        largest = max(500_000 // runner.dimension, 2)
        size = 2 ** int(np.log2(min(max(self.tally.n / 20, 8), largest)))
        sizes = [size] * min(8, runner.remaining // size) or [runner.remaining]
        u = np.vstack([replicate(self.design, self.rng, m, self._order) for m in sizes])
        hits = self._count(u).reshape(len(sizes), -1).sum(axis=1)
        self._counts = np.vstack([self._counts, np.c_[hits, sizes]])
        self._record()

    @property
    def cv(self) -> float:
        """From the replicates' scatter, and two counts more, since they may all agree by chance."""
        (hits, sizes), k = self._counts.T, self.tally.hits
        if len(hits) < 16 or not k:
            return self.tally.cv
        squares = np.sum((hits - self.tally.mean * sizes) ** 2) * len(hits) / (len(hits) - 1)
        return float(np.sqrt(squares + 2) / k)

    @property
    def done(self) -> bool:
        """Whether the target is reached."""
        return len(self._counts) >= 24 and self.cv <= min(self.tally.target, 0.2)

    @property
    def interval(self) -> tuple[float, float]:
        """That of the crude sample with the same error (Korn and Graubard, 1998)."""
        p, sizes = self.tally.mean, self._counts[:, 1]
        if not 0 < p < 1 or len(sizes) < 16:
            return super().interval
        freedom = sizes.sum() ** 2 / (sizes @ sizes)
        n = (1 - p) / p * (1.96 / special.stdtrit(freedom, 0.975) / self.cv) ** 2
        return _clopper_pearson(p * n, n)


def _clopper_pearson(k: float, n: float) -> tuple[float, float]:
    low = special.betaincinv(k, n - k + 1, 0.025) if k else 0.0
    high = special.betaincinv(k + 1, n - k, 0.975) if k < n else 1.0
    return float(low), float(high)
