"""Correlation kernels of the unit Gaussian field that underlies a random field."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.spatial.distance import cdist

from sfem.core.arrays import Array, positive
from sfem.mesh.mesh import in_space


class Kernel(ABC):
    """A correlation function of two points in space."""

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Correlate the points x (n, dim) with the points y (m, dim); returns (n, m)."""
        return self._matrix(in_space(np.asarray(x, float)), in_space(np.asarray(y, float)))

    @abstractmethod
    def _matrix(self, x: Array, y: Array) -> Array:
        """(n, 3) and (m, 3) to (n, m)."""

    @abstractmethod
    def _pairs(self, x: Array, y: Array) -> Array:
        """(n, 3) and (n, 3) to (n,), row by row."""


@dataclass(frozen=True)
class _Radial(Kernel):
    length: float

    def __post_init__(self) -> None:
        positive(self.length, "The correlation length")

    @abstractmethod
    def _profile(self, r: Array) -> Array:
        """Return the correlation at r lengths' distance."""

    def _matrix(self, x: Array, y: Array) -> Array:
        return self._profile(cdist(x / self.length, y / self.length))

    def _pairs(self, x: Array, y: Array) -> Array:
        return self._profile(np.linalg.norm(x - y, axis=-1) / self.length)


class Exponential(_Radial):
    """exp(−r/l), for a rough field; r is the straight-line distance and l the `length`."""

    def _profile(self, r: Array) -> Array:
        return np.asarray(np.exp(-r))


class SquaredExponential(_Radial):
    """exp(−r²/(2 l²)), for a very smooth field; l is the `length`."""

    def _profile(self, r: Array) -> Array:
        return np.asarray(np.exp(-0.5 * r * r))


@dataclass(frozen=True)
class Matern(_Radial):
    """The Matérn kernel of s = √(2ν) r/l; ν = 1.5 gives (1 + s) exp(−s).

    Parameters
    ----------
    length : float
    nu : float
        The smoothness ν: 0.5 is `Exponential`, and large values near `SquaredExponential`.
    """

    nu: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        positive(self.nu, "The smoothness nu")

    def _profile(self, r: Array) -> Array:
        nu, s = self.nu, np.sqrt(2 * self.nu) * r
        if nu in (0.5, 1.5, 2.5):
            return np.asarray(
                np.exp(-s) * (1 if nu < 1 else 1 + s if nu < 2 else 1 + s + s * s / 3)
            )
        with np.errstate(all="ignore"):
            log = (1 - nu) * np.log(2) - special.gammaln(nu) + nu * np.log(s) - s
            value = np.exp(log + np.log(special.kve(nu, s)))
        # The Bessel function overflows only where the kernel is Gaussian to good accuracy.
        gaussian = np.exp(-(s**2) / (4 * max(nu - 1, 1)))
        return np.asarray(np.where(np.isfinite(value), value, gaussian))
