"""`response_surface`: a surface fitted near the design point stands in for the model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Unpack, cast

import numpy as np
from scipy import special

from sfem.core.arrays import Array, Seed, positive
from sfem.core.errors import InputError, warn
from sfem.core.event import Event, require_event
from sfem.core.response import Response
from sfem.execution.method import method
from sfem.execution.runner import BudgetExhausted, Runner, RunOptions
from sfem.propagation.experiment import Layout, Plan
from sfem.propagation.regression import Form
from sfem.propagation.surface import SurfaceResult, fit_runs, fit_table, poor_fit
from sfem.propagation.surrogate import (
    Coordinates,
    Space,
    active_directions,
    back_off,
    wants_directions,
)
from sfem.reliability.automatic import analyse
from sfem.reliability.balance import balanced
from sfem.reliability.form import locate
from sfem.reliability.result import Estimate, ReliabilityResult, conclude
from sfem.reliability.search import DesignPoint, search
from sfem.reliability.sheet import Sheet
from sfem.variables.inputs import Inputs

_TITLE = "Response surface"
_SETTLED = 0.1  # the last move of the centre, in u
_DOUBTFUL = 0.15  # the relative error of Pf that draws a warning


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ResponseSurfaceResult(ReliabilityResult):
    """See also `ReliabilityResult`.

    Attributes
    ----------
    fit : SurfaceResult or None
        The last surface, with its coefficients, analysis of variance and extreme points.
    """

    fit: SurfaceResult | None = None
    _charts: ClassVar[Mapping[str, str]] = {"surface": "surrogates.limit_surface"}

    def _rows(self) -> list[tuple[str, str]]:
        fit = [("fit", f"{self.fit.method}; {self.fit._quality()}")] if self.fit else []
        return [*super()._rows(), *fit]


@method
def response_surface(
    event: Event | Mapping[str, Any],
    *,
    form: Form = "quadratic",
    cross: bool | None = None,
    design: Layout | Mapping[str, Any] | None = None,
    levels: int | None = None,
    n: int | None = None,
    span: float | None = None,
    centre: Mapping[str, float] | None = None,
    moving: bool | None = None,
    directions: int | None = None,
    space: Space | None = None,
    variables: Sequence[Any] | Mapping[str, Response] | None = None,
    output: str | None = None,
    cv: float = 0.01,
    rng: Seed = None,
    max_calls: int | None = None,
    **options: Unpack[RunOptions],
) -> ResponseSurfaceResult:
    """Fit a surface to the limit state, and take the probability from the surface.

    The centre moves to the design point (Bucher and Bourgund, 1990). The fit's own error is
    unknown, so the result has no interval, but some thirty more runs check it, and warn.

    Parameters
    ----------
    event : Event, or mapping of column name to array_like of shape (n,)
        A table of your own runs needs `variables`, and fails where its `output` ≤ 0.
    form, cross, design, levels, n, span, centre, directions, space, variables, output
        As for `fit_surface`, but by default the design is composite, or axial with no cross
        terms, and a moving one has a span of 1.
    moving : bool, optional
        Refit about each surface's design point until it settles. The default, unless you give
        the centre or the points.
    cv : float
        The accuracy to which the surface's own probability is found.
    rng, max_calls, **options
        As for `monte_carlo`; `max_calls` is 100,000 by default.

    Examples
    --------
    >>> import sfem
    >>> R, S = sfem.LogNormal(3, cv=0.1), sfem.Gumbel(1, cv=0.3)
    >>> round(sfem.response_surface(R < S, rng=0).beta, 1)
    3.5
    """
    plan = Plan(form, cross, design, levels, n, span, centre, directions, space)
    cv, generator = positive(cv, "cv"), np.random.default_rng(rng)
    if hasattr(event, "keys"):
        plan.require_only_a_form(moving=moving, max_calls=max_calls, **options)
        return _from_table(fit_table(event, plan, variables, output), cv, generator)
    event = require_event(event)
    if variables is not None or output is not None:
        raise InputError("variables= and output= are for a table of runs.")
    if options.get("unsolved", "raise") != "raise":
        raise InputError("A surface backs off from unsolvable points, so unsolved= cannot apply.")
    if moving and plan.given:
        raise InputError("Your own points cannot move; leave out moving=.")
    moving = not (plan.given or centre) if moving is None else moving
    with Runner(
        event.limit_state, "response_surface", 100_000 if max_calls is None else max_calls, options
    ) as runner:
        study = _Study(balanced(runner, event)[0], plan, cv, generator)
        estimate = study.run(moving)
    return _concluded(runner, estimate, study.fit)


def _concluded(
    runner: Runner, estimate: Estimate, fit: SurfaceResult | None
) -> ResponseSurfaceResult:
    for note in estimate.notes:
        warn(note)
    estimate = estimate._replace(
        surface=fit.surface if fit else None, interval=None, cv=None, history=()
    )
    result = conclude(runner, _TITLE, estimate, kind=ResponseSurfaceResult, fit=fit)
    return cast(ResponseSurfaceResult, result)


def _cheap(surface: Response) -> Runner:
    return Runner(surface, _TITLE, 3_000_000, {"progress": False})


def _whole(surface: Response, cv: float, rng: np.random.Generator) -> Estimate:
    """Return the probability of every region in which the surface fails."""
    with _cheap(surface) as cheap:
        estimate = analyse(cheap, cv, rng)[1]._replace(steps=())
        if estimate.alpha is None and 0 < estimate.pf < 1 and not (point := search(cheap)).trouble:
            estimate = estimate._replace(design_point=point.u, alpha=point.alpha)
    if estimate.trouble:
        return estimate._replace(trouble=f"On the surface: {estimate.trouble}")
    return estimate


def _from_table(fit: SurfaceResult, cv: float, rng: np.random.Generator) -> ResponseSurfaceResult:
    if fit._surface is None:
        raise InputError("A probability needs the inputs' distributions: give them as variables=.")
    estimate, notes = _whole(require_event(fit.surface <= 0).limit_state, cv, rng), poor_fit(fit)
    if estimate.design_point is not None:
        x = cast(Response, fit.surface._inputs[-1]).evaluate(estimate.design_point)
        slack = 0.1 * np.ptp(fit.points, axis=0)
        beyond = (x < fit.points.min(axis=0) - slack) | (x > fit.points.max(axis=0) + slack)
        for j in np.flatnonzero(beyond)[:1]:
            notes.append(
                f"The design point, with {fit.inputs[j]} = {x[j]:.4g}, lies outside the runs, so "
                "Pf rests on extrapolation. Add runs near it."
            )
    return _concluded(_cheap(fit.surface), estimate._replace(notes=(*estimate.notes, *notes)), fit)


class _Study:
    """The runs of one model: designs that follow the design point, and then checks."""

    def __init__(self, runner: Runner, plan: Plan, cv: float, rng: np.random.Generator) -> None:
        self.runner, self.plan, self.cv, self.rng = runner, plan, cv, rng
        self.inputs = Inputs(runner.response, runner.layout)
        self.fit: SurfaceResult | None = None
        self.point: DesignPoint | None = None
        self.steps: list[str] = []
        self.notes: list[str] = []

    def run(self, moving: bool) -> Estimate:
        try:
            trouble = self._fit(moving)
        except BudgetExhausted as error:
            trouble = f"{error} Raise it."
        if self.fit is None or (moving and self.point is None):
            return Estimate(trouble=trouble)
        with _cheap(self.fit.surface) as cheap:
            estimate = self._probability(cheap, moving, checked=not trouble)
        return estimate._replace(
            trouble=trouble or estimate.trouble,
            steps=tuple(self.steps),
            notes=(*estimate.notes, *self.notes),
        )

    def _fit(self, moving: bool) -> str | None:
        """Fit surfaces until the centre settles; say why if it does not."""
        runner, plan, rng = self.runner, self.plan, self.rng
        centre, Q = plan.start(self.inputs), None
        if not plan.given and plan.space != "x" and wants_directions(runner, plan.directions):
            first = None
            if moving:
                if (point := search(runner, centre if centre.any() else None)).trouble:
                    return point.trouble
                centre, first = point.u, point.alpha
            Q = active_directions(runner, rng, plan.directions, centre, first)
            self.steps.append(f"Gradients singled out {len(Q)} of {len(centre)} directions.")
        coordinates = Coordinates(self.inputs, plan.space or "x", Q)
        if plan.given:
            u = plan.points(self.inputs)
            self.fit = fit_runs(runner, plan, coordinates, u, runner.evaluate(u), None)
            return None

        steps = plan.steps(coordinates.size, rng, random=Q is not None, span=1 if moving else 2)
        before, reach = np.zeros(len(centre)), 3.0
        for fits in range(1, 16):
            # An unsolvable point is a step too long, so it goes back towards the last centre.
            u, g, moved = back_off(runner, coordinates.place(centre, steps, rng), centre - before)
            self.fit = fit_runs(runner, plan, coordinates, u, g, centre)
            if not moving:
                self.notes += [f"{moved} unsolvable points were moved inwards."] * (moved > 0)
                return None
            with _cheap(self.fit.surface) as cheap:
                point = search(cheap, centre if centre.any() else None)
                self.point = None if point.trouble else point
                step = (_tangent_target(cheap, centre) if point.trouble else point.u) - centre
            length = float(np.linalg.norm(step))
            # With directions, the centre is the model's own design point already.
            if self.point and (length < _SETTLED or Q is not None):
                self.steps.append(f"The centre settled at design {fits}, of {len(u)} runs.")
                return None
            if not 0 < length < np.inf or Q is not None:
                break
            if step @ before < 0:
                reach = min(reach, max(float(np.linalg.norm(before)), 2 * _SETTLED)) / 2
            before = step * min(1, reach / length)
            for _ in range(6):
                if np.isfinite(runner.attempt((centre + before)[None])[0]):
                    break
                before /= 2
            centre = centre + before
        self.point = None
        return "The surface's centre did not settle. Try another span=, or failure_probability."

    def _probability(self, cheap: Runner, moving: bool, checked: bool) -> Estimate:
        """Take Pf from the surface, and compare the model with it where that matters."""
        assert self.fit is not None
        point, whole = self.point, None
        if not moving:
            whole = _whole(self.fit.surface, self.cv, self.rng)
            if whole.design_point is None or (point := search(cheap, whole.design_point)).trouble:
                return whole._replace(notes=(*whole.notes, *poor_fit(self.fit)))
        assert point is not None
        sheet = Sheet(cheap, point, self.cv, self.rng)
        try:
            if checked:
                self._check_near(cheap, sheet)
                if whole is None:
                    whole = self._confirmed(cheap, sheet)
                elif not self._agrees(cheap, _others(whole.design_points, point)):
                    self.notes.append(
                        "The surface also fails in a region where the model does not agree with "
                        "it, so Pf may be far off. Let the centre move, or use failure_probability."
                    )
                self._check_far(cheap, sheet, whole=whole is not None)
        except BudgetExhausted:
            self.notes.append("max_calls left too few runs to check the surface against the model.")
        if whole is None and sheet.cv > max(3 * self.cv, 0.03):
            self.notes.append(f"The surface's own Pf was found only to a c.o.v. of {sheet.cv:.2g}.")
        return whole or sheet.estimate()

    def _confirmed(self, cheap: Runner, sheet: Sheet) -> Estimate | None:
        """Return the whole surface's estimate, if it has more than one sheet and so has the model.

        A parabola that fits a curve at one root has a second, which is seldom the model's.
        """
        assert self.fit is not None
        found = locate(cheap, Event(cheap.response), self.rng)
        others = _others([p.u for p in found.points], sheet.point)
        if (others or sheet.cv > self.cv) and self._agrees(cheap, others):
            self.steps.append("The model agrees with the surface at all of its design points.")
            return _whole(self.fit.surface, self.cv, self.rng)
        return None

    def _agrees(self, cheap: Runner, points: Sequence[Array]) -> bool:
        return not points or bool(np.all(np.abs(self._gaps(cheap, np.array(points))) < 0.1))

    def _gaps(self, cheap: Runner, u: Array) -> Array:
        """Return how far the model's limit state lies beyond points (n, d) of the surface's."""
        slopes = np.linalg.norm(cheap.gradient(u)[1], axis=1)
        return np.asarray(self.runner.attempt(u) / np.maximum(slopes, 1e-300))

    def _check_near(self, cheap: Runner, sheet: Sheet) -> None:
        beta = sheet.point.beta
        gaps = np.sign(beta) * self._gaps(cheap, sheet.typical(12))
        if np.isnan(gaps).any():
            self.notes.append(
                "The model has no answer at some points of the surface's limit state."
            )
            return
        tails = special.log_ndtr(-abs(beta) - gaps.clip(-3, 3)) - special.log_ndtr(-abs(beta))
        # Gaps of either sign cancel in Pf, though large ones show a surface of the wrong shape.
        if max(abs(np.log(np.exp(tails).mean())), np.abs(tails).mean() / 2) > _DOUBTFUL:
            self.notes.append(
                f"Near the design point the model's limit state lies {np.abs(gaps).mean():.2g} "
                f"deviations from the surface's, so Pf may be off by a factor of "
                f"{np.exp(np.abs(tails).mean()):.2g}. Use failure_probability."
            )

    def _check_far(self, cheap: Runner, sheet: Sheet, whole: bool) -> None:
        """Look for crossings that the estimate leaves out: all around, and behind its point."""
        point, d, rare = sheet.point, self.runner.dimension, np.sign(sheet.point.beta or 1)
        u, radius = self.rng.standard_normal((8, d)), abs(point.beta) + 1.5
        u = np.vstack([u, -u, -rare * point.alpha])
        u *= radius / np.linalg.norm(u, axis=1, keepdims=True)
        counted = rare * cheap.attempt(u) < 0.3 * point.slope
        if not whole:
            counted &= rare * (u @ point.alpha) > 0
        deep = sheet.typical(2) + rare * point.alpha * np.c_[[1.5, 3]] / max(abs(point.beta), 2)
        deep = deep[rare * cheap.attempt(deep) < 0]
        sides = np.r_[np.ones(np.sum(~counted)), -np.ones(len(deep))]
        u = np.vstack([u[~counted], deep])
        if len(u) and np.any(sides * rare * self.runner.attempt(u) < 0):
            self.notes.append(
                "The model crosses its limit state in a region that the surface does not show, so "
                "Pf may be far off. Use failure_probability or active_learning."
            )


def _others(points: Sequence[Array], point: DesignPoint) -> list[Array]:
    """Return the design points, other than this one, that are near enough the origin to count."""
    reach = abs(point.beta) + 1.2
    return [u for u in points if np.linalg.norm(u - point.u) > 1 and np.linalg.norm(u) < reach]


def _tangent_target(cheap: Runner, u: Array) -> Array:
    """Return the design point of the surface's tangent plane at u."""
    (g,), (gradient,) = cheap.gradient(u[None])
    with np.errstate(all="ignore"):
        return np.asarray((gradient @ u - g) / (gradient @ gradient) * gradient)
