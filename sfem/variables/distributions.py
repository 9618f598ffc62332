"""The named distributions, given by the mean and scatter of the variable itself."""

from __future__ import annotations

from typing import Any, ClassVar

from sfem.core.arrays import finite, positive
from sfem.core.errors import InputError
from sfem.variables import laws
from sfem.variables.variable import Variable


class _ByMoments(Variable):
    """A variable given by its own mean and scatter."""

    _make: ClassVar[Any]  # the Law of a mean and a deviation
    _positive: ClassVar[bool] = False

    def __init__(
        self,
        mean: float,
        std: float | None = None,
        *,
        cv: float | None = None,
        name: str | None = None,
    ) -> None:
        kind = type(self).__name__
        mean = (positive if self._positive else finite)(mean, f"The mean of a {kind}")
        if (std is None) == (cv is None):
            raise InputError(f"{kind} takes exactly one of std= and cv=.")
        if cv is not None:
            if mean == 0:
                raise InputError("cv= has no meaning for a mean of zero; give std=.")
            std = abs(mean) * positive(cv, "The coefficient of variation cv")
        self._define(type(self)._make(mean, positive(std, "The standard deviation std")), name)


class Normal(_ByMoments):
    """A normal variable.

    Parameters
    ----------
    mean : float
    std, cv : float
        The standard deviation, or the coefficient of variation; give one.
    name : str, optional
        The label in results.
    """

    _make = laws.NormalLaw


class LogNormal(_ByMoments):
    """A lognormal variable. Takes the moments of the variable itself, as `Normal` does."""

    _make = laws.LogNormalLaw
    _positive = True


class Gumbel(_ByMoments):
    """A Gumbel variable for largest values. Takes the same arguments as `Normal`."""

    _make = laws.GumbelLaw


class GumbelMin(_ByMoments):
    """A Gumbel variable for smallest values. Takes the arguments of `Normal`."""

    _make = laws.GumbelMinLaw


class Weibull(_ByMoments):
    """A Weibull variable for smallest values, from zero. Takes the arguments of `Normal`."""

    _make = laws.WeibullLaw
    _positive = True


class Frechet(_ByMoments):
    """A Fréchet variable for largest values, from zero. Takes the arguments of `Normal`."""

    _make = laws.FrechetLaw
    _positive = True


class Gamma(_ByMoments):
    """A gamma variable. Takes the arguments of `Normal`."""

    _make = laws.GammaLaw
    _positive = True


class Rayleigh(_ByMoments):
    """A shifted Rayleigh variable, from mean − 1.913 std. Takes the arguments of `Normal`."""

    _make = laws.RayleighLaw


class Exponential(_ByMoments):
    """A shifted exponential variable, from mean − std. Takes the arguments of `Normal`."""

    _make = laws.ExponentialLaw


class Uniform(Variable):
    """A uniform variable.

    Parameters
    ----------
    low, high : float
    name : str, optional
        The label in results.
    """

    def __init__(self, low: float, high: float, *, name: str | None = None) -> None:
        low, high = finite(low, "low"), finite(high, "high")
        if not low < high:
            raise InputError(f"Uniform needs low < high, not {low:g} and {high:g}.")
        self._define(laws.UniformLaw(low, high), name)
