"""`form`: the first-order reliability method."""

from __future__ import annotations

from typing import Unpack

from numpy.typing import ArrayLike
from scipy import special

from sfem.core.arrays import positive
from sfem.core.event import Event, require_event
from sfem.core.graph import points
from sfem.execution.runner import Runner, RunOptions
from sfem.reliability.result import Estimate, ReliabilityResult, conclude
from sfem.reliability.search import search


def form(
    event: Event,
    *,
    start: ArrayLike | None = None,
    tolerance: float = 1e-4,
    max_calls: int = 100_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Replace the limit state by its tangent plane at the most likely failing point.

    The answer has no error estimate: curvature and other failure regions go unseen. If the
    search fails, `pf` and `beta` are NaN.

    Parameters
    ----------
    event : Event
    start : array_like, shape (d,), optional
        The first u; by default the origin.
    tolerance : float
        The accuracy of β.
    max_calls : int
    **options
        See `RunOptions`.

    Examples
    --------
    >>> import sfem
    >>> round(sfem.form(sfem.Normal(10, std=3) < sfem.Normal(0, std=4)).beta, 6)
    2.0
    """
    event = require_event(event)
    first = None if start is None else points(start, event.dimension)[0]
    with Runner(event.limit_state, "form", max_calls, options) as runner:
        point = search(runner, first, tolerance=positive(tolerance, "tolerance"))
    if point.trouble:
        return conclude(runner, "FORM", Estimate(trouble=point.trouble))
    estimate = Estimate(
        special.ndtr(-point.beta), design_point=point.u, weights=point.alpha**2, beta=point.beta
    )
    notes = ["FORM sees only one of this system's modes."] if event._parts else []
    return conclude(runner, "FORM", estimate, notes)
