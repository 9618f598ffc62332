"""Mixtures of normals in u, and their fit to failing points in any dimension."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from sfem.core.arrays import Array

_MOST_BIRTHS = 10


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
        return self._replace(variances=np.maximum(1.5 * self.variances, 1), rest=rest)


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


def fit(u: Array, weights: Array, anchors: Sequence[Array] = (), worth: float = 1.0) -> Mixture:
    """Fit failing points (n, d) by cross-entropy, keeping only what stands out of the noise.

    In d dimensions, an error e in a mean multiplies the weights' variance by exp(e²), and n points
    leave e² = d/n. So each mean is shrunk to its anchor, a design point or else the origin, and
    each covariance to a multiple of the identity. Normals are added while Akaike's criterion
    improves. `worth` is the number of independent points that each one is worth.
    """
    w, d = weights / weights.sum(), u.shape[1]
    priors = np.array(list(anchors) or [np.zeros(d)])
    best = _clusters(u, w, priors, priors, np.full(len(priors), 1 / len(priors)), worth)
    penalty, refused = (d + 1) * (w @ w) / worth, np.zeros(len(u), bool)
    for _ in range(_MOST_BIRTHS):
        # The point that adds most to the variance, away from those already tried in vain.
        i = np.where(refused, -np.inf, np.log(w + 1e-300) - best.log_ratio).argmax()
        trial = _clusters(
            u,
            w,
            np.vstack([best.priors, np.zeros(d)]),
            np.vstack([best.means, _shrunk(u[i], np.zeros(d), 2)]),
            np.r_[0.9 * best.shares, 0.1],
            worth,
        )
        if w @ (trial.log_ratio - best.log_ratio) > penalty + 0.01:
            best = trial
        elif refused.any():
            break
        else:
            refused = u @ u[i] > 0.7 * (u[i] @ u[i])

    kept = np.flatnonzero(best.shares > 1e-4)
    blobs = [_shape(u, w * best.members[:, k], best.means[k], worth) for k in kept]
    # A small share is a poorly known one, and too few samples cost more than too many.
    shares = best.shares[kept] ** 0.8 / np.sum(best.shares[kept] ** 0.8)
    wide = [blob.widened() for blob in blobs]
    return Mixture.blend([Mixture(blobs, shares), Mixture(wide, shares)], [0.55, 0.45])


class _Clusters(NamedTuple):
    priors: Array
    means: Array
    shares: Array
    members: Array  # (n, k): how far each point belongs to each cluster
    log_ratio: Array


def _clusters(
    u: Array, w: Array, priors: Array, means: Array, shares: Array, worth: float
) -> _Clusters:
    """Run a few steps of expectation-maximisation for unit normals."""
    for step in range(5):
        logs = u @ means.T - np.sum(means**2, axis=1) / 2 + np.log(shares)
        total = np.logaddexp.reduce(logs, axis=1)
        members = np.exp(logs - total[:, None])
        if step == 4:
            break
        parts = w[:, None] * members + 1e-100
        shares = parts.sum(axis=0)
        counts = worth * np.minimum(shares**2 / np.sum(parts**2, axis=0), shares / w.min())
        centres = parts.T @ u / shares[:, None]
        means = np.array([_shrunk(*x) for x in zip(centres, priors, counts, strict=True)])
    return _Clusters(priors, means, shares, members, total)


def _shrunk(mean: Array, prior: Array, n: float) -> Array:
    """Keep the shift along `prior` and the entries that stand out; shrink the rest (Stein)."""
    shift, d = mean - prior, len(mean)
    along = prior * (shift @ prior) / max(prior @ prior, 1e-12)
    shift = shift - along
    clear = n * shift**2 > 2 * np.log(d) + 5
    noise = (d - clear.sum()) / max(n * np.sum(shift[~clear] ** 2), 1e-100)
    factor = np.where(clear, 1.0, max(1 - noise, 0))
    return np.asarray(prior + n / (n + 0.5) * along + factor * shift)


def _shape(u: Array, w: Array, mean: Array, worth: float) -> Blob:
    """Fit the variance along the mean, in directions beyond the noise's edges, and in the rest."""
    u, w = u[w > 1e-4 * w.max()], w[w > 1e-4 * w.max()]
    w, d = w / w.sum(), len(mean)
    n = worth / (w @ w)
    if n < 3:
        return Blob.unit(mean)
    Y = np.sqrt(w)[:, None] * (u - mean)
    axes = mean[None] / np.linalg.norm(mean) if mean.any() else np.empty((0, d))
    variances = np.sum((Y @ axes.T) ** 2, axis=0)
    Y -= Y @ axes.T @ axes
    free, total = d - len(axes), float(np.sum(Y**2))
    if 1 < free < min(4 * n, 500):
        values, vectors = np.linalg.eigh(Y.T @ Y - axes.T @ axes)
        values, vectors = values[len(axes) :], vectors.T[len(axes) :]
        # Marchenko and Pastur's edges for the eigenvalues of pure noise.
        blur, level = np.sqrt(free / n), total / free
        high, low = 1.2 * level * (1 + blur) ** 2, 0.7 * level * max(1 - blur, 0) ** 2
        clear = (values > high) | (values < low)
        axes, variances = np.vstack([axes, vectors[clear]]), np.r_[variances, values[clear]]
        free, total = free - clear.sum(), total - values[clear].sum()
    rest = (n * total + 4) / (n * free + 4)
    if (rest - 1) ** 2 * n * free < 8:
        rest = 1.0
    return Blob(mean, axes, 1.2 * (n * variances + 2) / (n + 2), float(rest))
