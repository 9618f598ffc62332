"""Mixtures of normals in u, for importance sampling."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from sfem.core.arrays import Array
from sfem.reliability.search import DesignPoint


class Blob(NamedTuple):
    """A normal with `variances` (k,) along orthonormal `axes` (k, d), and `rest` across them."""

    mean: Array
    axes: Array
    variances: Array
    rest: float = 1.0

    @staticmethod
    def unit(mean: Array) -> Blob:
        """Return the unit normal about `mean`."""
        return Blob(mean, np.empty((0, len(mean))), np.empty(0))

    @staticmethod
    def beyond(point: DesignPoint) -> Blob:
        """Return a normal like u beyond a design point's planes, past each by an exponential."""
        dual = np.linalg.pinv(point.normals)
        depths = 1 / np.hypot(np.maximum(point.u @ dual, 0) + 0.5, 1.1)
        axes, widths, _ = np.linalg.svd(dual * depths, full_matrices=False)
        shift = dual @ depths
        shift /= max(np.linalg.norm(shift) / np.sqrt(len(depths)), 1)
        return Blob(point.u + shift, axes.T, np.clip(1.5 * widths**2, 1e-6, 1))

    def place(self, z: Array) -> Array:
        """Map standard normals (n, d) to this distribution."""
        stretch = np.sqrt(self.variances) - np.sqrt(self.rest)
        return np.asarray(
            self.mean + np.sqrt(self.rest) * z + (z @ self.axes.T * stretch) @ self.axes
        )

    def log_ratio(self, u: Array, squares: Array) -> Array:
        """Return the logarithm of this density over the standard normal's; `squares` is |u|²."""
        apart = squares - 2 * u @ self.mean + self.mean @ self.mean
        along = (u @ self.axes.T - self.axes @ self.mean) ** 2
        form = apart / self.rest + along @ (1 / self.variances - 1 / self.rest)
        log_volume = len(self.mean) * np.log(self.rest) + np.log(self.variances / self.rest).sum()
        return np.asarray((squares - form - log_volume) / 2)

    def widened(self) -> Blob:
        """Return a companion that is nowhere narrower than u itself, so weights stay bounded."""
        rest = max(self.rest, 1) * (1 + 0.5 / np.sqrt(len(self.mean)))
        return self._replace(variances=np.maximum(1.5 * self.variances, 1), rest=float(rest))


class Mixture(NamedTuple):
    """Normals, and the share of each."""

    blobs: Sequence[Blob]
    shares: Array

    @staticmethod
    def about(centres: Sequence[Array]) -> Mixture:
        """Return unit normals, shared mostly by the probability beyond each centre."""
        likely = special.softmax(special.log_ndtr(-np.linalg.norm(centres, axis=1)))
        return Mixture([Blob.unit(c) for c in centres], 0.7 * likely + 0.3 / len(likely))

    @staticmethod
    def blend(parts: Sequence[Mixture], shares: Sequence[float] | None = None) -> Mixture:
        """Join mixtures, by default in equal shares."""
        scaled = zip(parts, shares or [1 / len(parts)] * len(parts), strict=True)
        return Mixture(
            [blob for part in parts for blob in part.blobs],
            np.concatenate([share * part.shares for part, share in scaled]),
        )

    def guarded(self) -> Mixture:
        """Add each normal's wider companion."""
        wide = self._replace(blobs=[blob.widened() for blob in self.blobs])
        return Mixture.blend([self, wide], [0.6, 0.4])

    def place(self, z: Array, rng: np.random.Generator) -> Array:
        """Map standard normals (n, d) to this distribution."""
        owner, u = rng.choice(len(self.blobs), len(z), p=self.shares), np.empty(z.shape)
        for k in np.unique(owner):
            u[owner == k] = self.blobs[k].place(z[owner == k])
        return u

    def weights(self, u: Array) -> Array:
        """Return the standard normal density over this one, (n,)."""
        squares = np.einsum("nd,nd->n", u, u)
        logs = np.array([blob.log_ratio(u, squares) for blob in self.blobs])
        logs += np.log(self.shares)[:, None]
        return np.asarray(np.exp(np.minimum(-np.logaddexp.reduce(logs), 300)))
