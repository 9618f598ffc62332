"""Finite rotations by rotation vectors ψ (..., 3). Complex steps pass through everything here."""

from __future__ import annotations

import numpy as np
from scipy import special

from sfem.core.arrays import Array

EYE = np.eye(3)
_SKEW = np.cross(EYE[:, None], EYE[None]).transpose(0, 2, 1).reshape(3, 9)
# Series in t = θ² of sin θ / θ, (1 − cos θ) / θ² and (θ − sin θ) / θ³, and the last two's slopes.
_N = np.arange(20)[:, None]
_SERIES = (-1.0) ** _N / special.factorial(2 * _N + np.arange(1, 4))
_SERIES = np.hstack([_SERIES, np.roll(_N * _SERIES[:, 1:], -1, axis=0)])


def skew(v: Array) -> Array:
    """Return the matrices (..., 3, 3) of the cross product with `v`."""
    return np.asarray(v @ _SKEW).reshape(*v.shape, 3)


def cross(a: Array, b: Array) -> Array:
    """Return a × b; several times quicker than NumPy's for small arrays."""
    return np.asarray(skew(a) @ b[..., None])[..., 0]


def dot(a: Array, b: Array) -> Array:
    """Return a · b as (..., 1), without conjugating."""
    return np.asarray((a * b).sum(axis=-1, keepdims=True))


def outer(a: Array, b: Array) -> Array:
    """Return a bᵀ."""
    return np.asarray(a[..., :, None] * b[..., None, :])


class Rotation:
    """The rotation `matrix` of ψ, and the matrix `spin` that turns dψ into a spatial spin."""

    def __init__(self, psi: Array) -> None:
        self._psi, self._t = psi, dot(psi, psi)
        powers = np.repeat(self._t, len(_SERIES), axis=-1)
        powers[..., 0] = 1
        self._series = np.cumprod(powers, axis=-1) @ _SERIES
        a, b, c = (self._series[..., i, None, None] for i in range(3))
        once = skew(psi)
        twice = once @ once
        self.matrix = EYE + a * once + b * twice
        self.spin = EYE + b * once + c * twice

    def stiffness(self, m: Array) -> Array:
        """Return the symmetric part of d(spinᵀ m)/dψ: what a moment `m` adds to a Hessian."""
        psi, along = self._psi, dot(self._psi, m)
        c, db, dc = (self._series[..., i, None] for i in (2, 3, 4))
        half = outer(dc * (psi * along - self._t * m) - db * cross(psi, m) - c * m / 2, psi)
        return np.asarray(half + half.swapaxes(-1, -2) + (c * along)[..., None] * EYE)
