"""The result of a reliability analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sfem.core.arrays import Array
from sfem.core.errors import warn
from sfem.core.response import Response
from sfem.core.result import Result
from sfem.execution.runner import Runner


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ReliabilityResult(Result):
    """A failure probability; see also `Result`.

    Attributes
    ----------
    pf : float
        NaN if a search failed, so that it cannot pass for an answer.
    beta : float
        The reliability index −Φ⁻¹(pf).
    interval : (float, float) or None
        The 95 % confidence interval of pf; None for an approximation with no error estimate.
    cv : float or None
        The standard error of pf over pf.
    design_point : ndarray of shape (d,), or None
        The most likely failing u that was found.
    surface : Response or None
        The fitted limit state, for a method that fits one.
    """

    pf: float
    beta: float
    interval: tuple[float, float] | None = None
    cv: float | None = None
    design_point: Array | None = None
    surface: Response | None = None

    def _rows(self) -> list[tuple[str, str]]:
        if np.isnan(self.pf):
            return [("Pf", "unknown")]
        if self.pf == 0 and self.interval and self.interval[1] > 0:
            bound = self.interval[1]
            return [
                ("Pf", f"< {bound:.3g} (upper bound: no failure was seen)"),
                ("β", f"> {-special.ndtri(bound):.3f}"),
            ]
        if self.interval is None:
            interval = "none: an approximation with no error estimate"
        else:
            interval = "{:.3e} to {:.3e}".format(*self.interval)
        return [("Pf", f"{self.pf:.3e}"), ("95 % interval", interval), ("β", f"{self.beta:.3f}")]


class Estimate(NamedTuple):
    """What a method found. `trouble` says why it did not converge, if it did not."""

    pf: float = np.nan
    interval: tuple[float, float] | None = None
    cv: float | None = None
    design_point: Array | None = None
    weights: Array | None = None  # each entry of u's share; by default the design point's
    trouble: str | None = None
    beta: float | None = None
    surface: Response | None = None


def conclude(
    runner: Runner, method: str, estimate: Estimate, notes: Sequence[str] = ()
) -> ReliabilityResult:
    """Turn an estimate into a result. One that did not converge also issues a warning."""
    weights, point, trouble = estimate.weights, estimate.design_point, estimate.trouble
    if weights is None and point is not None:
        weights = point**2
    if trouble:
        warn(f"{method} did not converge. {trouble}")
    return ReliabilityResult(
        method=method,
        pf=float(estimate.pf),
        beta=float(-special.ndtri(estimate.pf) if estimate.beta is None else estimate.beta),
        interval=estimate.interval,
        cv=estimate.cv,
        design_point=point,
        surface=estimate.surface,
        calls=runner.calls,
        converged=not trouble,
        warnings=(*([trouble] if trouble else []), *notes, *runner.notes),
        importance={} if weights is None else runner.layout.shares(weights),
        _response=runner.response,
    )
