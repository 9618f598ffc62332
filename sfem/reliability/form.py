"""`form`: the first-order reliability method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sfem.core.arrays import Array, Seed, count, positive
from sfem.core.errors import InputError
from sfem.core.event import Event, require_event
from sfem.core.graph import points
from sfem.execution.method import method
from sfem.execution.runner import BudgetExhausted, Runner, RunOptions
from sfem.reliability import inputs, planes
from sfem.reliability.balance import balanced
from sfem.reliability.result import Estimate, ReliabilityResult, conclude
from sfem.reliability.search import DesignPoint, search
from sfem.reliability.side import Side
from sfem.reliability.survey import Survey


@method
def form(
    event: Event,
    *,
    start: ArrayLike | None = None,
    probes: int | None = None,
    max_points: int = 8,
    combine: bool | None = None,
    derivatives: bool = False,
    tolerance: float = 1e-4,
    rng: Seed = 0,
    max_calls: int = 100_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Replace the limit state by its tangent plane at the most likely failing point.

    The answer has no error estimate. A few more calls look for other design points and for
    curvature, and the result warns of what they find. If no search succeeds, `pf` and `beta`
    are NaN.

    Parameters
    ----------
    event : Event
    start : array_like, shape (d,) or (k, d), optional
        Where in u to start searches; by default near the origin.
    probes : int, optional
        The trial points that look for other design points: 16, or none if `start` is given.
        With 0, this is one plain search, with no check at all.
    max_points : int
        The number of design points at which to stop looking. A system's modes come on top.
    combine : bool, optional
        Whether `pf` is that of all the planes found, as a system, or Φ(−β) of the nearest point.
        By default it combines them for an event written with ``|`` or ``&``.
    derivatives : bool
        Also find ∂β/∂mean and ∂β/∂std at the nearest point, for four calls an input.
    tolerance : float
        The accuracy of β. At a corner it is no better than 0.001.
    rng : int or numpy.random.Generator
        For the probes.
    max_calls : int
    **options
        See `RunOptions`.

    Examples
    --------
    >>> import sfem
    >>> R, S = sfem.Normal(10, std=3, name="R"), sfem.Normal(0, std=4, name="S")
    >>> result = sfem.form(R < S)
    >>> round(result.beta, 6), round(result.alpha["R"], 6), round(result.design_values["S"], 6)
    (2.0, -0.6, 6.4)
    """
    event, generator = require_event(event), np.random.default_rng(rng)
    with Runner(event.limit_state, "form", max_calls, options) as runner:
        found = locate(runner, event, generator, probes, max_points, start, tolerance)
        if found.trouble:
            return conclude(runner, "FORM", Estimate(trouble=found.trouble))
        estimate = found.approximate(bool(event._parts) if combine is None else combine)
        estimate = estimate._replace(notes=estimate.notes + found.bending())
        slopes = {}
        try:
            if derivatives and any(plane.jump for plane in found.points[0].corner):
                note = "β has no derivatives on a jump."
                estimate = estimate._replace(notes=(*estimate.notes, note))
            elif derivatives:
                nearest = found.points[0]
                slopes = inputs.derivatives(found.side.runner, _turned(nearest, found.side.safe))
        except BudgetExhausted as error:
            estimate = estimate._replace(trouble=f"{error} Not all that was asked for was done.")
        return conclude(runner, "FORM", found.side.finish(estimate), derivatives=slopes)


class Located(NamedTuple):
    """The design points of an event, as seen from the side of it that the origin is not on."""

    survey: Survey
    trouble: str | None = None
    cut_short: bool = False
    gaps: Array | None = None  # see Survey.glance

    @property
    def side(self) -> Side:
        """The side that the points lead into."""
        return self.survey.side

    @property
    def points(self) -> list[DesignPoint]:
        """The design points, the nearest first."""
        return self.survey.points

    def describe(self, estimate: Estimate) -> Estimate:
        """Add the design points to an estimate, and what is in doubt about them."""
        if not self.points:
            return estimate
        doubts = self.survey.doubts()
        if self.cut_short:
            why = "max_calls ran out while looking for other design points. Raise it."
            estimate = estimate._replace(trouble=estimate.trouble or why)
        return self.survey.describe(estimate)._replace(notes=(*estimate.notes, *doubts))

    def approximate(self, combine: bool, factors: Sequence[float] | None = None) -> Estimate:
        """Return the probability beyond the planes, each point's part scaled by its factor."""
        nearest, notes = self.points[0], []
        alone = float(special.ndtr(-nearest.beta)) * (factors[0] if factors else 1)
        whole = planes.probability(self.points, factors)
        if not combine and len(nearest.corner) > 1:
            notes.append(
                f"The design point is a corner of {len(nearest.corner)} surfaces, so one plane "
                f"overstates the region. With combine=True, {self.side.name} is {whole:.3g}."
            )
        elif not combine and whole > 1.02 * alone:
            notes.append(
                f"This is the nearest of {len(self.points)} design points. With combine=True, all "
                f"of them give {self.side.name} = {whole:.3g}."
            )
        pf = min(whole if combine else alone, 1.0)
        plain = not factors and (not combine or (len(self.points) == 1 and not nearest.corner))
        rows = [(p.calls, special.ndtr(-p.distance), np.nan, np.nan) for p in nearest.path]
        estimate = Estimate(
            pf,
            weights=nearest.alpha**2,
            beta=nearest.beta if plain else None,
            history=(*rows, (self.side.runner.calls, pf, np.nan, np.nan)),
            notes=tuple(notes),
        )
        return self.describe(estimate)

    def bending(self) -> tuple[str, ...]:
        """Warn if the surface was seen to lie far from the nearest point's tangent plane."""
        if self.gaps is None:
            return ()
        tails = special.log_ndtr(-self.survey.beta - self.gaps)
        ratio = np.mean(np.exp(tails - special.log_ndtr(-self.survey.beta)))
        if 0.7 < ratio < 1.4:
            return ()
        where = "above" if ratio > 1 else "below"
        return (
            f"The limit state is strongly curved: {self.side.name} is likely to be well {where} "
            "that of its tangent plane. Use failure_probability.",
        )


def locate(
    runner: Runner,
    event: Event,
    rng: np.random.Generator,
    probes: int | None = None,
    most: int = 8,
    start: ArrayLike | None = None,
    tolerance: float = 1e-3,
) -> Located:
    """Search from each start, from each mode of a system, and from failing probes."""
    probes = (16 if start is None else 0) if probes is None else count(probes, "probes", 0)
    most, tolerance = count(most, "max_points"), positive(tolerance, "tolerance")
    starts: list[Array | None] = [None] if start is None else list(points(start, runner.dimension))
    if not starts:
        raise InputError("start= is empty. Give at least one point, or leave it out.")
    runner, event = balanced(runner, event)
    first = search(runner, starts[0], tolerance=tolerance)
    safe = first.beta < 0 if not first.trouble else _origin_fails(runner)
    survey = Survey(
        Side(runner, safe=safe), rng, most=most, calls=10**9, retries=2, tolerance=tolerance
    )
    survey.add(_turned(first, safe))
    cut_short, gaps = False, None
    try:
        for u in starts[1:]:
            survey.add(survey.start(u))
        if start is None:
            survey.modes(event)
        for turn in range(4 if probes else 0):
            scale = max(survey.beta, 1.5) if survey.points else 1.5 * (turn + 1)
            if not survey.follow(*survey.scatter(probes, scale), returns=2) and survey.points:
                break
            if survey.unfinished or (survey.points and survey.strays):
                break
        if probes and survey.points:
            gaps = survey.glance()
    except BudgetExhausted:
        cut_short = True
    if survey.points:
        return Located(survey, None, cut_short, gaps)
    why = first.trouble or ""
    return Located(survey, why if "max_calls" in why else f"{why} Try failure_probability.")


def _origin_fails(runner: Runner) -> bool:
    return bool(runner.remaining and runner.attempt(np.zeros((1, runner.dimension)))[0] <= 0)


def _turned(point: DesignPoint, turn: bool) -> DesignPoint:
    """Return the point as one of −g."""
    if not turn:
        return point
    corner, path = (
        tuple(p._replace(g=-p.g, alpha=-p.alpha) for p in group)
        for group in (point.corner, point.path)
    )
    return point._replace(gradient=-point.gradient, corner=corner, path=path)
