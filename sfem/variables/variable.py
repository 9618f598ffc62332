"""Random variables as monotone maps of one standard normal."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import special

from sfem.core.arrays import Array
from sfem.core.elementwise import Elementwise
from sfem.core.errors import InputError
from sfem.core.node import Germ, Pass
from sfem.core.operations import Take
from sfem.core.response import Response


class Law(Protocol):
    """A distribution, given by x = F⁻¹(Φ(z)). It holds no randomness of its own."""

    @property
    def mean(self) -> float:
        """The mean of x."""

    @property
    def std(self) -> float:
        """The standard deviation of x."""

    def value(self, z: Array) -> Array:
        """Return x(z)."""

    def slope(self, z: Array, x: Array) -> Any:
        """Return dx/dz, given x = value(z)."""


class Marginal(Elementwise):
    """A standard normal response, scalar or field, mapped to a `Law`."""

    def __init__(self, law: Law, z: Response) -> None:
        super().__init__(z)
        self._law = law

    def _formula(self, run: Pass, *x: Array) -> tuple[Array, Callable[[int], Any]]:
        (z,), law = x, self._law
        if not run.linear:
            value = law.value(z)
            return value, lambda i: law.slope(z, value)
        at_mean = not run.adjoint and not z.any()
        if not np.isfinite(law.mean) or not (at_mean or np.isfinite(law.std)):
            raise InputError(
                "An input has no finite mean or variance, so it has no nominal value or "
                "expansion about its mean. Truncate its distribution, or sample."
            )
        return law.mean + (z if at_mean else law.std * z), lambda i: law.std


class Variable(Marginal):
    """A random variable with any distribution of `scipy.stats`.

    The same object used twice is the same randomness; two objects are independent.

    Parameters
    ----------
    distribution : frozen scipy.stats distribution
        Such as ``scipy.stats.beta(2, 5)`` or ``scipy.stats.Normal(mu=1, sigma=2)``.
    name : str, optional
        The label in results.
    """

    def __init__(self, distribution: Any, *, name: str | None = None) -> None:
        law = _ScipyLaw(distribution)
        self._define(law, name)
        if law.discrete:
            self._notes = (
                f"{name or 'An input'} is discrete, so gradients do not see it. "
                "Trust only methods that sample, such as monte_carlo.",
            )

    def _define(self, law: Law, name: str | None) -> None:
        if name is not None and not isinstance(name, str):
            raise InputError(f"name must be text, not {name!r}.")
        self.name = name
        Marginal.__init__(self, law, Take(Germ(1, name), 0))

    @property
    def mean(self) -> float:
        """The mean."""
        return self._law.mean

    @property
    def std(self) -> float:
        """The standard deviation."""
        return self._law.std

    def __repr__(self) -> str:
        name = "" if self.name is None else f", name={self.name!r}"
        return f"{type(self).__name__}(mean={self.mean:.6g}, std={self.std:.6g}{name})"


class _ScipyLaw:
    def __init__(self, distribution: Any) -> None:
        modern = hasattr(distribution, "icdf")
        try:
            self._lower = distribution.icdf if modern else distribution.ppf
            self._upper = distribution.iccdf if modern else distribution.isf
            median = self._lower(0.5)
        except (AttributeError, TypeError):
            raise InputError(
                "Variable takes a scipy.stats distribution with its parameters set, such as "
                f"scipy.stats.beta(2, 5), not {distribution!r}."
            ) from None
        if np.ndim(median) or not np.isfinite(median):
            raise InputError(
                "The distribution's parameters are not valid for one variable; "
                "check that each is a single number and that the scale is positive."
            )
        self.distribution = distribution
        self.mean = float(distribution.mean())
        self.std = float(distribution.standard_deviation() if modern else distribution.std())
        self.discrete = hasattr(distribution, "pmf") and bool(distribution.pmf(median) > 0)

    def value(self, z: Array) -> Array:
        # Each tail from its own side: Φ(z) rounds to 1 from z = 8.3 on.
        x, upper = np.empty(z.shape), z > 0
        x[upper] = self._upper(special.ndtr(-z[upper]))
        x[~upper] = self._lower(special.ndtr(z[~upper]))
        return x

    def slope(self, z: Array, x: Array) -> Any:
        if self.discrete:
            return 0.0
        log_density = self.distribution.logpdf(x)
        slope = np.exp(-(z**2) / 2 - log_density) / np.sqrt(2 * np.pi)
        # Far out, x rounds onto a bound, where the density may vanish.
        return np.where(np.isneginf(log_density), 0.0, slope)
