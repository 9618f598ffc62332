"""The squared Fourier transform of an influence function: on grids, at its peak, integrated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sfem.core.arrays import Array
from sfem.core.errors import InputError, warn

_FLOATS = 1_000_000


class Waves:
    """|Σ s exp(iκ·x)|², for points x (k, dim) and weights s (k,), up to |κ| = `limits` (dim,)."""

    def __init__(self, x: Array, s: Array, limits: Array) -> None:
        self._x, self._s, self.limits = x - x.mean(axis=0), s, limits
        # The function varies no faster than this in κ.
        self._periods = 2 * np.pi / np.maximum(np.ptp(x, axis=0), np.pi / limits)

    def at(self, kappa: Array) -> Array:
        """Evaluate at wavenumbers (n, dim)."""
        parts = np.array_split(kappa, len(kappa) * len(self._s) // _FLOATS + 1)
        sums = np.concatenate([np.exp(1j * (k @ self._x.T)) @ self._s for k in parts])
        return np.asarray(np.abs(sums) ** 2)

    def grid(self) -> list[Array]:
        """Return the axes of a grid that misses no peak; the first has no negative half."""
        counts = np.maximum(
            np.ceil(8 * self.limits / self._periods), 32 * (3 - len(self.limits)) ** 2
        )
        return [
            np.linspace(-limit * (axis > 0), limit, int(n) * (1 + axis) + 1)
            for axis, (limit, n) in enumerate(zip(self.limits, counts, strict=True))
        ]

    def on(self, axes: Sequence[Array]) -> Array:
        """Evaluate on a grid, where the waves are products of one for each axis."""
        if len(axes) == 1:
            return self.at(axes[0][:, None])
        total = np.zeros([len(axis) for axis in axes], complex)
        k = len(self._s)
        for rows in np.array_split(np.arange(k), k * sum(total.shape) // _FLOATS + 1):
            a, b = (
                np.exp(1j * np.outer(axis, x))
                for axis, x in zip(axes, self._x[rows].T, strict=True)
            )
            total += (a * self._s[rows]) @ b.T
        return np.abs(total) ** 2

    def peak(self, axes: Sequence[Array], values: Array) -> tuple[Array, float]:
        """Return where the function is greatest, and its value, from `values` on a grid."""
        from scipy import ndimage

        tops = (values == ndimage.maximum_filter(values, 3)) & (values >= 0.7 * values.max())
        found = []
        for index in np.argwhere(tops)[np.argsort(-values[tops], kind="stable")[:6]]:
            centre = np.array([axis[i] for axis, i in zip(axes, index, strict=True)])
            reach = np.array([axis[1] - axis[0] for axis in axes])
            for _ in range(6):
                # The centre comes first, and so stays unless it is bettered.
                near = centre[:, None] + np.outer(reach, [0, -1, 1, -2, 2, -3, 3]) / 3
                near = near.clip(-self.limits[:, None], self.limits[:, None])
                local = self.on(list(near))
                best = np.unravel_index(np.argmax(local >= (1 - 1e-12) * local.max()), local.shape)
                centre, reach = near[range(len(axes)), best], reach / 3
            found.append((centre, float(local.max())))
        return max(found, key=lambda pair: pair[1])

    def beyond(self, axes: Sequence[Array], values: Array) -> float:
        """Return the greatest value in the outer tenth of a grid."""
        return float(values[self._outer(axes)].max())

    def integral(self, density: Callable[..., Any]) -> float:
        """Integrate the function times a spectral density, refining until the sum settles."""
        before = np.inf
        for points in (3, 6, 12, 24) if len(self.limits) == 2 else (8, 32, 128, 512):
            rules = [self._rule(axis, points) for axis in range(len(self.limits))]
            axes = [nodes for nodes, _ in rules]
            kappa = np.meshgrid(*axes, indexing="ij")
            # The function is even, so the half grid takes the density at κ and at −κ.
            both = _checked(density, kappa) + _checked(density, [-k for k in kappa])
            weights = np.prod(np.meshgrid(*(w for _, w in rules), indexing="ij"), axis=0)
            terms = self.on(axes) * both * weights
            total = float(terms.sum())
            if settled := abs(total - before) <= 1e-3 * total > 0:
                break
            before = total
        if not settled:
            warn("The spectrum has peaks too narrow to integrate, or none that the mesh resolves.")
        elif terms[self._outer(axes)].sum() > 0.01 * total:
            warn(
                "The spectrum has waves shorter than the mesh resolves, so the variance is too "
                "low. Refine the mesh."
            )
        return total

    def _rule(self, axis: int, points: int) -> tuple[Array, Array]:
        """Return Gauss panels, which shrink towards κ = 0 for fields of long correlation."""
        limit = self.limits[axis]
        ends = np.linspace(0, limit, int(np.ceil(2 * limit / self._periods[axis])) + 1)
        ends = np.r_[0, ends[1] / 3.0 ** np.arange(9, 0, -1), ends[1:]]
        ends = np.r_[-ends[:0:-1], ends] if axis else ends
        nodes, weights = np.polynomial.legendre.leggauss(points)
        half = np.diff(ends)[:, None] / 2
        return (ends[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()

    def _outer(self, axes: Sequence[Array]) -> Array:
        flags = [np.abs(axis) > 0.9 * limit for axis, limit in zip(axes, self.limits, strict=True)]
        return np.asarray(np.any(np.meshgrid(*flags, indexing="ij"), axis=0))


def _checked(density: Callable[..., Any], kappa: Sequence[Array]) -> Array:
    form = "S(κ)" if len(kappa) == 1 else "S(κx, κy)"
    try:
        values = np.broadcast_to(np.asarray(density(*kappa), float), kappa[0].shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"The spectrum must be a function {form} of arrays: {error}") from error
    if not (np.isfinite(values).all() and values.min() >= 0):
        raise InputError(f"The spectrum {form} must be finite, and nowhere negative.")
    return values
