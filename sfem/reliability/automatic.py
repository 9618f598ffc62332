"""`failure_probability`: choose the methods for the user, and check them against each other."""

from __future__ import annotations

from typing import Unpack

import numpy as np
from scipy import special

from sfem.core.arrays import Array, Seed, positive
from sfem.core.event import Event, require_event
from sfem.execution.method import method
from sfem.execution.runner import BudgetExhausted, Runner, RunOptions
from sfem.reliability import inputs
from sfem.reliability.balance import balanced
from sfem.reliability.exploration import Exploration
from sfem.reliability.importance_sampling import Sampler
from sfem.reliability.levels import Descent, Rules, descend, descend_until, nothing_found, relax
from sfem.reliability.line_sampling import Lines
from sfem.reliability.monte_carlo import Crude
from sfem.reliability.result import Estimate, ReliabilityResult, conclude
from sfem.reliability.side import Side
from sfem.reliability.survey import Survey

_FLAT = 0.35  # the c.o.v. between lines up to which they are believed
_EVEN = 12.0  # the weights' relative variance up to which they need no second opinion
_UNEVEN = 60.0  # and that beyond which they are not believed at all


@method
def failure_probability(
    event: Event,
    *,
    cv: float = 0.05,
    rng: Seed = None,
    max_calls: int = 1_000_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Estimate the probability of an event, with a 95 % interval.

    A common event is counted by Monte Carlo. For a rare one, searches and scattered trial points
    look for every failure region. Line sampling follows if there is one flat region, and adaptive
    importance sampling otherwise. Where that could be missing something, subset simulation checks
    it, and takes over if it is. The result's `steps` say what was done, and why.

    Parameters
    ----------
    event : Event
    cv : float
        The coefficient of variation at which to stop: of Pf, or of 1 − Pf if that is small.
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
        return conclude(runner, *analyse(runner, cv, generator, event))


def analyse(
    runner: Runner, cv: float, rng: np.random.Generator, event: Event | None = None
) -> tuple[str, Estimate]:
    """Do all of `failure_probability` on an open runner; return the method's name and estimate.

    `event`, whose limit state the runner must have, tells the modes of a system.
    """
    crude = Crude(runner, cv, rng)
    crude.draw(30)
    tally = crude.tally
    if min(tally.hits, tally.n - tally.hits) >= 2:
        crude.draw(min(170, runner.remaining // 4))
    p, seen = tally.mean, f"{tally.hits or 'None'} of {tally.n} random samples failed"
    if (0 < p <= 0.9 and (p > 0.3 or tally.needed < 1500)) or runner.remaining < 10:
        return "Monte Carlo", crude.finish()._replace(steps=(f"{seen}, so they were counted.",))
    runner, event = balanced(runner, Event(runner.response) if event is None else event)
    analysis = _Analysis(Side(runner, safe=p > 0.9), crude, event)
    analysis.say(f"{seen}, so {'safety' if p > 0.9 else 'failure'} is rare.")
    return analysis.run()


class _Analysis:
    """The analysis of a rare side, from the cheapest method to the one that assumes least."""

    def __init__(self, side: Side, crude: Crude, event: Event) -> None:
        self.side, self.runner, self.crude, self.event = side, side.runner, crude, event
        self.cv, self.rng = crude.tally.target, crude.rng
        calls = min(3000 + 80 * self.runner.graph.gradient_calls(False), self.runner.remaining // 3)
        self.survey = Survey(side, self.rng, most=100, calls=calls)
        self.steps: list[str] = []
        self.sampler: Sampler | None = None
        self.witnesses = np.empty((0, side.dimension))

    def say(self, step: str) -> None:
        self.steps.append(step)

    def run(self) -> tuple[str, Estimate]:
        try:
            name, estimate = self._choose()
        except BudgetExhausted:
            name, estimate = self._what_is_known()
        if name != "Monte Carlo":
            estimate = self.side.finish(self.survey.describe(estimate))
        return name, estimate._replace(steps=(*self.steps, *estimate.steps))

    def _choose(self) -> tuple[str, Estimate]:
        survey, side = self.survey, self.side
        exploration, stepped = Exploration(survey, self.event), inputs.discrete(self.runner.graph)
        exploration.until(quiet=4)
        if survey.complete and not stepped and survey.flat and (estimate := self._lines()):
            return "FORM and line sampling", estimate
        # What follows costs more, so more probes are worth their while.
        exploration.until(quiet=8)
        self.say(survey.summary())
        smooth = survey.complete and not stepped
        tally = self.crude.tally
        if not side.safe and tally.hits >= 5 and tally.needed < (2000 if smooth else 5000):
            self.say("Enough random samples fail to count them.")
            return "Monte Carlo", self.crude.finish()

        sampler = self.sampler = Sampler(side, self.rng, [])
        sampler.consult(survey)
        if survey.strays:
            steps = int(min(12 + 4 * np.sqrt(side.dimension), 60))
            strays = relax(side, np.array(survey.strays), steps, self.rng)
            if side.dimension > 20:
                # So few points can be fitted without learning their region, so some are kept back.
                self.witnesses, strays = strays[3::4], np.delete(strays, np.s_[3::4], axis=0)
            sampler.learn(strays)
        if survey.crowded and survey.points:
            if len(failures := self._descent().failures):
                sampler.learn(failures, worth=0.1)
        elif not (survey.points or survey.strays):
            self.say("Subset simulation looked for failures.")
            descent = self._descent()
            if len(descent.failures):
                sampler.learn(descent.failures, worth=0.1)
            elif (lucky := self._by_chance(descent)) is None:
                return self._bound(descent)
            else:
                sampler.learn(lucky)
        return self._weighted(sampler, smooth)

    def _lines(self) -> Estimate | None:
        lines = Lines(self.side, self.survey.points[0], self.cv, self.rng, least=30)
        if not lines.run(roughest=_FLAT):
            self.say("Lines through the design point showed that the limit state is not flat.")
            return None
        if lines.tally.n < 2:
            raise BudgetExhausted
        self.say(self.survey.summary())
        self.say(f"The limit state is nearly flat, so {lines.tally.n:,} lines measured it.")
        return lines.estimate()

    def _weighted(self, sampler: Sampler, smooth: bool) -> tuple[str, Estimate]:
        """Sample by importance, if independent failures agree that nothing is missed."""
        name, owed = "Adaptive importance sampling", 1
        for turn in range(5):
            reached = sampler.adapt(max(self.cv, 0.1), patience=15_000)
            if not self.runner.remaining:
                return self._what_is_known()
            even = reached and sampler.tally.spread < _UNEVEN
            if even and not turn and self._evident(sampler, smooth):
                self.say("Importance sampling, fitted to the failures, measured them.")
                break
            descent = self._descent()
            if even and descent.cut_short:
                why = "max_calls ran out before the estimate could be checked. Raise it."
                return name, sampler.estimate()._replace(trouble=why)
            missed = _missed(sampler, descent) if even else descent.failures
            # A sampler that has once been caught out must pass twice.
            if even and not (owed := 2 if len(missed) else owed - 1):
                self.say(
                    "Importance sampling, fitted to the failures, measured them, and a subset "
                    "simulation found none that it misses."
                )
                break
            if not even or turn == 4:
                return self._last_resort(sampler, descent)
            if len(missed):
                self._mend(sampler, missed)
        sampler.adapt(self.cv)
        notes, tally = sampler.doubts(), sampler.tally
        unseen = sampler.mixture.weights(self.witnesses) > tally.mean * tally.n
        if unseen.sum() > len(unseen) / 3:
            notes.append(
                "Trial points far out met a region that the samples do not cover. A subset "
                f"simulation did not reach it, but if it matters, {self.side.name} is too low."
            )
        return name, sampler.estimate()._replace(notes=tuple(notes))

    def _mend(self, sampler: Sampler, missed: Array) -> None:
        """Extend a sampler to failures that it misses; to their design point, if one is found."""
        survey, known = self.survey, len(self.survey.points)
        survey.allow(min(500, self.runner.remaining // 4))
        some = missed[:: len(missed) // 3 + 1]
        survey.follow(some, self.side.probe(some), returns=1)
        if len(survey.points) > known:
            sampler.consult(survey)
        sampler.learn(missed, worth=0.1)

    def _evident(self, sampler: Sampler, smooth: bool) -> bool:
        """Tell whether the probes were dense enough, or the design points explain the answer."""
        survey, tally = self.survey, sampler.tally
        if tally.spread > _EVEN or not (survey.points or survey.strays):
            return False
        if self.side.dimension <= 3:
            return True
        planes = sum(special.ndtr(-point.beta) for point in survey.points)
        return smooth and tally.mean < 2.5 * planes and sampler.worst < 2 * _EVEN

    def _last_resort(self, sampler: Sampler, descent: Descent) -> tuple[str, Estimate]:
        """Use what makes no assumption about the region's shape."""
        weighted = sampler.estimate()
        low = weighted.interval[0] if weighted.interval else 0.0
        self.say("Importance sampling could not be fitted well.")
        guess = max(float(descent.families.mean()), low)
        affordable = guess * self.cv**2 * self.runner.remaining > 2
        if not self.side.safe and affordable and (guess > 3e-3 or not descent.levels):
            self.say("So random samples were counted.")
            return "Monte Carlo", self.crude.finish()
        if len(descent.failures) and self.runner.remaining > 1000 * (descent.levels + 1):
            estimate = descend_until(self.side, self.cv, Rules(), self.rng)
            if estimate.interval and estimate.interval[1] > low:
                self.say("So subset simulation took over.")
                return "Subset simulation", estimate
            self.say("Subset simulation missed a region that it had found.")
        if not weighted.interval:
            return self._what_is_known()
        why = (
            "The failure region has a shape that neither importance sampling nor subset simulation "
            "could measure within max_calls, so Pf may lie well above the interval."
        )
        return "Adaptive importance sampling", weighted._replace(trouble=why)

    def _descent(self) -> Descent:
        if self.runner.remaining < 100:
            raise BudgetExhausted
        return descend(self.side, min(600, self.runner.remaining // 5), Rules(), self.rng)

    def _by_chance(self, descent: Descent) -> Array | None:
        """Look for a small region to which g does not lead, as when it only says yes or no."""
        if descent.reached < 1e-6:
            return None
        for scale in (1.0, 1.5, 2.2, 3.3) * 4:
            if (n := min(1000, self.runner.remaining // 4)) < 10:
                break
            u, g = self.survey.scatter(n, scale)
            if np.any(g <= 0):
                self.say(f"{self.survey.probes:,} trial points met a failure by chance.")
                return relax(self.side, np.repeat(u[g <= 0][:10], 4, axis=0), 30, self.rng)
        return None

    def _bound(self, descent: Descent) -> tuple[str, Estimate]:
        """Return a bound, when no point on the rare side can be found."""
        name, estimate, tally = "Subset simulation", nothing_found(descent), self.crude.tally
        if descent.reached > 1e-3:
            self.say("g is level, so random samples give the bound.")
            self.crude.draw(4000)
            name, estimate = "Monte Carlo", self.crude.estimate()
            if 0 < tally.hits < tally.n:
                return name, self.crude.finish()
            if not self.side.safe:
                why = "Nothing failed, not even far out, so only an upper bound is known"
                estimate = estimate._replace(trouble=f"{why}: Pf < {self.crude.interval[1]:.2g}.")
        if self.side.safe:
            # Pf itself is then known closely enough.
            trouble = "max_calls ran out. Raise it." if descent.cut_short else None
            note = "No safe point was found, so only a lower bound on Pf is known."
            estimate = estimate._replace(trouble=trouble, notes=(note,))
        return name, estimate

    def _what_is_known(self) -> tuple[str, Estimate]:
        """Return the best answer so far, when the budget is used up."""
        why = f"max_calls = {self.runner.max_calls:,} is used up"
        if self.sampler and (weighted := self.sampler.estimate()).interval:
            trouble = weighted.trouble or f"{why}. Raise it."
            return "Adaptive importance sampling", weighted._replace(trouble=trouble)
        if self.survey.points:
            trouble = f"{why}, so this is only FORM's approximation. Raise it."
            return "FORM", Estimate(float(special.ndtr(-self.survey.beta)), trouble=trouble)
        return "Monte Carlo", self.crude.estimate()._replace(trouble=f"{why}. Raise it.")


def _missed(sampler: Sampler, descent: Descent) -> Array:
    """Return the failures, found independently, that weigh far more than those the sampler saw.

    The mean weight of true failures is the sampler's second moment, with no blind spot. It is
    capped so that only a missed share of a few per cent counts.
    """
    tally = sampler.tally
    if not len(descent.failures):
        return descent.failures
    weights = np.minimum(sampler.mixture.weights(descent.failures) / tally.mean, tally.n / 3)
    relevance = min(float(descent.families.mean()) / tally.mean, 2)
    covered = relevance * (weights.mean() - tally.spread - 1) < tally.spread + 1
    return np.asarray(descent.failures[(weights > 0.99 * weights.mean()) & (not covered)])
