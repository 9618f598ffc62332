"""Named distributions, with closed-form maps that stay accurate far into the tails."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from sfem.core.arrays import Array, finite, positive
from sfem.core.errors import InputError
from sfem.variables.variable import Variable


@dataclass(frozen=True)
class _Moments:
    mean: float
    std: float


class _NormalLaw(_Moments):
    def value(self, z: Array) -> Array:
        return self.mean + self.std * z

    def slope(self, z: Array, x: Array) -> Any:
        return self.std


class _LogNormalLaw(_Moments):
    @property
    def _zeta(self) -> float:
        return float(np.sqrt(np.log1p((self.std / self.mean) ** 2)))

    def value(self, z: Array) -> Array:
        x = self._zeta * z
        x += np.log(self.mean) - self._zeta**2 / 2
        return np.asarray(np.exp(x, out=x))

    def slope(self, z: Array, x: Array) -> Any:
        return self._zeta * x


class _GumbelLaw(_Moments):
    @property
    def _scale(self) -> float:
        return float(self.std * np.sqrt(6) / np.pi)

    def value(self, z: Array) -> Array:
        return np.asarray(self.mean - self._scale * (np.euler_gamma + _log_minus_log_cdf(z)))

    def slope(self, z: Array, x: Array) -> Any:
        return self._scale * np.exp(_log_pdf(z) - special.log_ndtr(z) - _log_minus_log_cdf(z))


class _UniformLaw:
    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.mean, self.std = (low + high) / 2, (high - low) / 12**0.5

    def value(self, z: Array) -> Array:
        gap = (self.high - self.low) * special.ndtr(-np.abs(z))
        return np.asarray(np.where(z > 0, self.high - gap, self.low + gap))

    def slope(self, z: Array, x: Array) -> Any:
        return (self.high - self.low) * np.exp(_log_pdf(z))


def _log_pdf(z: Array) -> Array:
    return np.asarray(-(z**2) / 2 - np.log(2 * np.pi) / 2)


def _log_minus_log_cdf(z: Array) -> Array:
    """Return ln(−ln Φ(z)), which tends to ln Φ(−z) in the upper tail."""
    near = np.log(-special.log_ndtr(np.minimum(z, 30)))
    return np.asarray(np.where(z > 30, special.log_ndtr(-z), near))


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

    _make = _NormalLaw


class LogNormal(_ByMoments):
    """A lognormal variable. Takes the moments of the variable itself, as `Normal` does."""

    _make = _LogNormalLaw
    _positive = True


class Gumbel(_ByMoments):
    """A Gumbel variable for largest values. Takes the same arguments as `Normal`."""

    _make = _GumbelLaw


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
        self._define(_UniformLaw(low, high), name)
