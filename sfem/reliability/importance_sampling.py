"""`importance_sampling`: samples drawn where failure is likeliest, and weighted back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sfem.core.arrays import Array, Seed, positive
from sfem.core.errors import InputError
from sfem.core.event import Event, require_event
from sfem.core.graph import points
from sfem.execution.method import method
from sfem.execution.runner import Runner, RunOptions
from sfem.reliability.fitting import fit
from sfem.reliability.form import locate
from sfem.reliability.mixture import Blob, Mixture
from sfem.reliability.result import Estimate, ReliabilityResult, Row, conclude
from sfem.reliability.side import Side
from sfem.reliability.survey import Survey
from sfem.reliability.tally import Tally


@method
def importance_sampling(
    event: Event,
    *,
    centres: ArrayLike | None = None,
    adaptive: bool = False,
    cv: float = 0.05,
    rng: Seed = None,
    max_calls: int = 100_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Sample normals centred on the design points, and weight the failures.

    A failure region far from every centre goes unseen, and is missing from the interval too.

    Parameters
    ----------
    event : Event
    centres : array_like, shape (k, d) or (d,), optional
        Points of u; by default the design points that `form` finds.
    adaptive : bool
        Fit the normals' number, means and spreads to the failures seen so far: the
        cross-entropy method of Rubinstein (1997). It needs no design point and no gradient.
    cv, rng, max_calls, **options
        As for `monte_carlo`.

    Examples
    --------
    >>> import sfem
    >>> result = sfem.importance_sampling(abs(sfem.Normal(0, std=1)) > 4, rng=0)
    >>> len(result.design_points), f"{result.pf:.0e}"
    (2, '6e-05')
    """
    event, cv, generator = require_event(event), positive(cv, "cv"), np.random.default_rng(rng)
    given = None if centres is None else list(points(centres, event.dimension))
    if given is not None and not given:
        raise InputError("centres= is empty. Give at least one point, or leave it out.")
    name = "Adaptive importance sampling" if adaptive else "Importance sampling"
    with Runner(event.limit_state, "importance_sampling", max_calls, options) as runner:
        found = None if given else locate(runner, event, generator, probes=40, most=16)
        if found and found.trouble and not adaptive:
            return conclude(runner, name, Estimate(trouble=found.trouble))
        side = found.side if found else Side(runner)
        anchors = given or [point.u for point in (found.points if found else ())]
        sampler = Sampler(side, generator, [] if found and adaptive else anchors)
        if found and adaptive:
            sampler.consult(found.survey)
        if adaptive:
            if not anchors:
                sampler.approach()
            sampler.adapt(cv)
        else:
            sampler.run(cv)
        estimate = sampler.estimate()
        if found:
            estimate = found.describe(estimate)
        return conclude(runner, name, side.finish(estimate), sampler.doubts())


def around(
    runner: Runner,
    centres: Sequence[Array],
    cv: float,
    rng: np.random.Generator,
    origin_fails: bool = False,
) -> Estimate:
    """Sample a mixture of unit normals. If the origin fails, the safe side is the rare one."""
    sampler = Sampler(side := Side(runner, safe=origin_fails), rng, centres)
    sampler.run(cv)
    return side.finish(sampler.estimate())


class Sampler:
    """Importance sampling from a mixture that may learn from its own failures.

    Only samples drawn since the mixture last changed enter the estimate, so the fit adds no bias.
    """

    def __init__(self, side: Side, rng: np.random.Generator, anchors: Sequence[Array]) -> None:
        self.side, self.runner, self.rng, self.anchors = side, side.runner, rng, list(anchors)
        # What is known from outside keeps a share for good, lest a region be forgotten.
        self._sources = [Mixture.about(anchors)] if len(anchors) else []
        self.mixture = Mixture.about(self.anchors or [np.zeros(side.dimension)])
        self.tally = self._previous = Tally(1, least=200)
        self._history: list[Row] = []
        self._batches: list[tuple[Array, Array]] = []  # earlier failures, with weights
        self._failures: list[tuple[Array, Array]] = []  # those of the present mixture
        self._nearest: Array | None = None
        self._size, self._fitted = 200, False
        self._active: Array | None = None
        self.worst = 0.0  # the greatest relative variance of any earlier mixture

    def consult(self, survey: Survey) -> None:
        """Start from all that a survey knows of the region's shape."""
        points = [point for point in survey.points if point.beta < survey.beta + 4]
        feet = [foot for foot in survey.feet if np.linalg.norm(foot) < survey.beta + 1.5]
        if not points:
            return
        self.anchors = [point.u for point in points] + feet
        shares = Mixture.about(self.anchors[: len(points)]).shares
        shaped = Mixture([Blob.beyond(point) for point in points], shares)
        self._sources.append(Mixture.blend([shaped, Mixture.about(self.anchors)], [0.4, 0.6]))
        if survey.many or survey.crowded:
            # Failure may lie all round, where one wide normal does better than many narrow ones.
            d = self.side.dimension
            wide = Blob.unit(np.zeros(d))._replace(rest=max(survey.beta**2 / d, 1 + 1 / d**0.5))
            self.anchors.append(wide.mean)
            self._sources.append(Mixture([wide], np.ones(1)))
        self.mixture = Mixture.blend(self._sources)
        normals = [point.normals for point in points] + [x / np.linalg.norm(x) for x in feet]
        _, sizes, V = np.linalg.svd(np.vstack(normals), full_matrices=False)
        self._active = V[sizes > 0.05][:12]

    def learn(self, u: Array, worth: float = 1.0) -> None:
        """Also sample about failing points (n, d) that came from elsewhere."""
        anchors = [*filter(np.any, self.anchors), np.zeros(self.side.dimension)]
        self._sources.append(fit(u, np.ones(len(u)), anchors, self._active, worth))
        self.mixture = Mixture.blend(self._sources + [self.mixture] * self._fitted)
        self._batches, self._fitted = [], False
        self._restart()

    def approach(self) -> None:
        """Move the mixture from the origin to the failures, a tenth of the samples at a time."""
        n, before = int(np.clip(20 * self.side.dimension, 400, 4000)), np.inf
        for _ in range(30):
            if self.runner.remaining < 2 * n:
                return
            u = self.mixture.place(self.rng.standard_normal((n, self.side.dimension)), self.rng)
            g = self.side.probe(u)
            level = max(np.sort(g)[n // 10], 0)
            if level >= before and not np.any(g <= 0):
                # On a plateau g shows no way, so the samples spread out instead.
                blobs = [b._replace(rest=1.5 * b.rest) for b in self.mixture.blobs]
                self.mixture = self.mixture._replace(blobs=blobs)
                continue
            elite = u[g <= (level if level < before else 0)]
            self.mixture, before = fit(elite, _tempered(self.mixture.weights(elite))), level
            if np.all(g[g < before] <= 0):
                self._sources.append(self.mixture)
                return

    def run(self, cv: float) -> None:
        """Sample the mixture as it is, until the target or the budget is reached."""
        self.tally.target = cv
        while not self.tally.done and self.runner.remaining:
            self._draw(self.tally.wanted)

    def adapt(self, cv: float, patience: float = np.inf) -> bool:
        """Sample, refitting while that pays. Tell whether `cv` was reached in `patience` calls."""
        last = self.runner.calls + patience
        while self.runner.remaining:
            tally = self.tally
            tally.target, tally.least = cv, max(self._size, 10 * len(self.anchors))
            while self.runner.remaining and tally.n < tally.least:
                self._draw(tally.least - tally.n)
            while self.runner.remaining and not tally.done and self._worth_going_on():
                if self.runner.calls > last:
                    return False
                self._draw(tally.wanted)
            if (tally.done and self._fitted) or not self.runner.remaining:
                break
            if self.runner.calls + 2 * self._size > last:
                return False
            self._refit()
        return self.tally.done

    def estimate(self) -> Estimate:
        """Return the estimate; that of the mixture before, if the budget cut this one short."""
        tally = self.tally
        if not tally.done and self._previous.cv < tally.cv:
            tally = self._previous
        point = min(filter(np.any, self.anchors), key=np.linalg.norm, default=self._nearest)
        estimate = tally.estimate(point)
        if not self.tally.done:
            estimate = estimate._replace(trouble=tally.shortfall())
        return estimate._replace(
            weights=self.mixture.shares @ np.array([b.mean for b in self.mixture.blobs]) ** 2,
            history=(*self._history, *self.tally.history),
        )

    def doubts(self) -> list[str]:
        """Warn of weights so uneven that the rare large ones may be missing."""
        if not 50 < self.tally.spread < np.inf:
            return []
        return [
            "The weights are very uneven, so the samples may miss part of the failure region "
            "and the interval may be too low. Use failure_probability."
        ]

    def _worth_going_on(self) -> bool:
        tally = self.tally
        hopeless = tally.needed > self.runner.remaining and self.runner.remaining < tally.n
        settled = tally.n > 1000 and 0.7 * self._previous.spread < tally.spread < 15
        good = tally.spread < 3 or tally.needed < 4 * tally.n or settled
        return hopeless or (self._fitted and good)

    def _draw(self, n: int) -> None:
        for z in self.runner.draws(self.rng, min(n, self.runner.remaining, 20_000)):
            u = self.mixture.place(z, self.rng)
            weights = self.mixture.weights(u)
            guess = self.tally.mean or self._previous.mean or self._guess(weights)
            g = self.side.evaluate(u, weights < 0.1 * min(self.tally.target, 0.1) * guess)
            self.tally.add(weights * (g <= 0), self.runner.calls)
            self.runner.expect(self.runner.calls + self.tally.needed - self.tally.n)
            failing = (g <= 0) & (weights > 0)
            if failing.any() and sum(x.size for x, _ in self._failures) < 4_000_000:
                self._failures.append((u[failing], weights[failing]))
            known = [] if self._nearest is None else [self._nearest]
            if len(solved := np.vstack([u[failing & np.isfinite(g)], *known])):
                self._nearest = solved[np.linalg.norm(solved, axis=1).argmin()].copy()

    def _guess(self, weights: Array) -> float:
        """Return a low guess of the probability, before any sample has failed."""
        radii = [np.linalg.norm(anchor) for anchor in self.anchors if anchor.any()]
        return float(max(np.quantile(weights, 0.25), special.ndtr(-min(radii, default=40)) / 10))

    def _refit(self) -> None:
        if self._failures:
            u, w = (np.concatenate(x) for x in zip(*self._failures, strict=True))
            w = _tempered(w)
            # Each batch counts by the number of equal points it is worth.
            self._batches = [*self._batches[-2:], (u, w * w.sum() / (w @ w))]
            u, w = (np.concatenate(x) for x in zip(*self._batches, strict=True))
            heaviest = np.argsort(w)[-1500:]
            heaviest = heaviest[w[heaviest] > 1e-6 * w.max()]
            fitted = fit(u[heaviest], w[heaviest], self.anchors, self._active)
            known = [Mixture.blend(self._sources)] if self._sources else [self.mixture]
            self.mixture = Mixture.blend([fitted, *known], [0.75, 0.25])
        poor = self.tally.spread > 10
        self._size = int(self._size * (2 if poor else 1.5))
        self._fitted = True
        self._restart()

    def _restart(self) -> None:
        self._history += self.tally.history
        if self.tally.hits:
            self._previous, self.worst = self.tally, max(self.worst, self.tally.spread)
        self.tally, self._failures = Tally(self.tally.target, self._size), []


def _tempered(weights: Array) -> Array:
    """Flatten the weights, if need be, until they are worth a few equal points."""
    w = weights / weights.max()
    while w.sum() ** 2 / (w @ w) < min(8, np.count_nonzero(w) / 2):
        w = w**0.8
    return np.asarray(w)
