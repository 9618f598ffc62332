"""From a reliability analysis to the terms of a design code: targets and partial factors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from sfem.core.arrays import finite
from sfem.core.errors import InputError
from sfem.core.result import Result
from sfem.reliability.inputs import FRACTILES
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
    result: Result | float,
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
    result : Result or float
        A result with a `beta`, or β itself.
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
    if not isinstance(result, Result):
        beta = finite(result, "β")
        return TargetCheck("met" if beta >= target else "not met", beta, target, "β was given.")
    if not hasattr(result, "beta"):
        raise InputError(f"{result.method} gives no reliability index.")
    beta, interval = result.beta, getattr(result, "interval", None)
    if not result.converged:
        return TargetCheck("undecided", beta, target, "The analysis did not converge.")
    advice = "Lower cv to decide."
    if missing := getattr(result, "missing", 0):
        # What an event analysis left out may all be collapse.
        pf, advice = special.ndtr(-beta), "Leave out fewer events to decide."
        interval = pf, min(pf + missing, 1)
    if interval is None:
        low = high = beta
        reason = " ".join([f"{result.method} has no error estimate.", *result.warnings])
    else:
        high, low = -special.ndtri(interval)
        reason = " ".join([f"β lies between {low:.3f} and {high:.3f}.", *result.warnings])
    if low < target <= high:
        return TargetCheck("undecided", beta, target, f"{reason} {advice}")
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
        With a design point, as from `form`. One from `load_result` knows the usual fractiles.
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
    fractiles = {"resistance": resistance_fractile, "load": load_fractile}
    for kind, p in fractiles.items():
        if not 0 < finite(p, f"{kind}_fractile") < 1:
            raise InputError(f"{kind}_fractile must lie between 0 and 1, not {p!r}.")
    variables, given = result._variables, dict(characteristic or {})
    if unknown := sorted(map(str, given.keys() - variables.keys())):
        raise InputError(f"No variable is named {unknown}. There are: {list(variables)}.")
    if not variables:
        raise InputError("Partial factors are for variables, and this result has none.")
    live = {} if result._response is None else Inputs(result._response).variables

    factors = {}
    for name, (pull, kept) in variables.items():
        role: Literal["load", "resistance"] = "load" if pull > 0 else "resistance"
        if name in given:
            value = given[name]
        elif name in live:
            value = float(live[name].quantile(fractiles[role]))
        elif (p := round(fractiles[role], 12)) in FRACTILES:
            value = kept[FRACTILES.index(p)]
        else:
            raise InputError(
                f"A loaded result keeps only the fractiles {FRACTILES}. "
                f"Give the characteristic value of {name}."
            )
        k, design = finite(value, f"The characteristic {name}"), result.design_values[name]
        top, bottom = (design, k) if role == "load" else (k, design)
        factors[name] = PartialFactor(role, k, design, top / bottom if bottom else np.nan)
    return factors
