"""From a reliability analysis to the terms of a design code: targets and partial factors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from sfem.core.arrays import finite
from sfem.core.errors import InputError
from sfem.core.graph import Graph
from sfem.core.operations import Stack
from sfem.reliability.result import ReliabilityResult
from sfem.variables.inputs import Inputs

_CONSEQUENCES = ("small", "some", "moderate", "great")
# ISO 2394:1998, lifetime values, by the relative cost of safety measures.
_TARGETS = {
    "high": (0.0, 1.5, 2.3, 3.1),
    "moderate": (1.3, 2.3, 3.1, 3.8),
    "low": (2.3, 3.1, 3.8, 4.3),
}


class TargetCheck(NamedTuple):
    """β against its target. It is true only if the target is met."""

    verdict: Literal["met", "not met", "undecided"]
    beta: float
    target: float
    reason: str

    def __bool__(self) -> bool:
        return self.verdict == "met"


class PartialFactor(NamedTuple):
    """A load's factor is design over characteristic value; a resistance's is the inverse."""

    role: Literal["load", "resistance"]
    characteristic: float
    design: float
    factor: float


def iso_2394(
    result: ReliabilityResult | float,
    *,
    consequence: Literal["small", "some", "moderate", "great"],
    cost: Literal["high", "moderate", "low"],
) -> TargetCheck:
    """Check a reliability index against the lifetime target of ISO 2394:1998.

    The verdict is "undecided" if the target lies within the result's interval, or the result did
    not converge. The targets presume lognormal or Weibull resistances, normal permanent loads and
    Gumbel variable ones, all over the design life.

    Parameters
    ----------
    result : ReliabilityResult or float
        A result, or β itself.
    consequence : {"small", "some", "moderate", "great"}
        Of failure.
    cost : {"high", "moderate", "low"}
        The relative cost of safety measures. Low cost gives 3.1, 3.8 and 4.3, the ultimate limit
        states' classes; high cost gives 0 and 1.5, reversible and irreversible serviceability.

    Examples
    --------
    >>> import sfem
    >>> sfem.iso_2394(3.5, consequence="great", cost="moderate")[:3]
    ('not met', 3.5, 3.8)
    """
    if consequence not in _CONSEQUENCES:
        raise InputError(f"consequence is one of {_CONSEQUENCES}, not {consequence!r}.")
    if cost not in tuple(_TARGETS):
        raise InputError(f"cost is one of {tuple(_TARGETS)}, not {cost!r}.")
    target = _TARGETS[cost][_CONSEQUENCES.index(consequence)]
    if not isinstance(result, ReliabilityResult):
        low = high = beta = finite(result, "β")
        reason = "β was given."
    elif not result.converged:
        return TargetCheck("undecided", result.beta, target, "The analysis did not converge.")
    elif result.interval is None:
        low = high = beta = result.beta
        reason = " ".join([f"{result.method} has no error estimate.", *result.warnings])
    else:
        beta, (high, low) = result.beta, -special.ndtri(result.interval)
        reason = " ".join([f"β lies between {low:.3f} and {high:.3f}.", *result.warnings])
    if low < target <= high:
        return TargetCheck("undecided", beta, target, f"{reason} Lower cv to decide.")
    return TargetCheck("met" if low >= target else "not met", beta, target, reason)


def partial_factors(
    result: ReliabilityResult,
    characteristic: Mapping[str, float] | None = None,
    *,
    resistance_fractile: float = 0.05,
    load_fractile: float = 0.98,
) -> dict[str, PartialFactor]:
    """Return the factors that take each variable's characteristic value to the design point.

    A design checked with them has the result's β. Fields have no one value, and are left out.

    Parameters
    ----------
    result : ReliabilityResult
        With a design point, as from `form`.
    characteristic : mapping of str to float, optional
        Values by name, such as the mean for a permanent load. Other variables take a fractile.
    resistance_fractile, load_fractile : float
        A variable is a load if raising it leads towards failure.

    Examples
    --------
    >>> import sfem
    >>> R, S = sfem.Normal(30, std=3, name="R"), sfem.Normal(10, std=4, name="S")
    >>> round(sfem.partial_factors(sfem.form(R < S), {"S": 19})["S"].factor, 6)
    1.2
    """
    usable = isinstance(result, ReliabilityResult) and result.alpha and result.design_values
    if not usable:
        raise InputError("Partial factors need a result with a design point, such as form's.")
    if result._response is None:
        raise InputError("A loaded result has lost its distributions. Run form on the model again.")
    fractiles = {"resistance": resistance_fractile, "load": load_fractile}
    for kind, p in fractiles.items():
        if not 0 < finite(p, f"{kind}_fractile") < 1:
            raise InputError(f"{kind}_fractile must lie between 0 and 1, not {p!r}.")
    inputs, given = Inputs(result._response), dict(characteristic or {})
    if unknown := sorted(map(str, given.keys() - inputs.variables.keys())):
        raise InputError(f"No variable is named {unknown}. There are: {list(inputs.variables)}.")
    if not inputs.variables:
        raise InputError("Partial factors are for variables, and this model has only fields.")

    factors = {}
    for name, slope in _slopes(inputs, result.alpha).items():
        role: Literal["load", "resistance"] = "load" if slope > 0 else "resistance"
        value = given.get(name, inputs.variables[name].quantile(fractiles[role]))
        k, design = finite(value, f"The characteristic {name}"), result.design_values[name]
        top, bottom = (design, k) if role == "load" else (k, design)
        factors[name] = PartialFactor(role, k, design, top / bottom if bottom else np.nan)
    return factors


def _slopes(inputs: Inputs, alpha: Mapping[str, float]) -> dict[str, float]:
    """Return each variable's own pull towards failure, which α mixes if they are correlated."""
    layout = inputs.layout
    scores = Stack([x._inputs[0] for x in inputs.variables.values()])
    rows = Graph(scores, layout).run(np.zeros((1, layout.dimension)), gradient=True).gradients
    assert rows is not None
    starts, cosines = zip(
        *((b.start, alpha[name]) for name, b in layout.inputs.items()), strict=True
    )
    slopes = np.linalg.lstsq(rows[0].T[list(starts)], np.array(cosines))[0]
    return dict(zip(inputs.variables, slopes, strict=True))
