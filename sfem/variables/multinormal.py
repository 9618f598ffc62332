"""Probabilities of regions bounded by planes in standard normal space.

SciPy's multinormal cdf works to an absolute tolerance. Failure probabilities need a relative one,
and perfectly correlated modes need a singular matrix to be exact.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from sfem.core.arrays import Array

_FLAT = 1e-6  # a unit normal this near the span of others lies in it


class Planes(NamedTuple):
    """Mode k fails where alphas[k] · u ≥ betas[k]; `alphas` (n, d) has unit rows."""

    alphas: Array
    betas: Array

    @property
    def correlation(self) -> Array:
        """The correlations of the modes' margins, (n, n)."""
        return np.asarray(np.clip(self.alphas @ self.alphas.T, -1, 1))

    @property
    def independent(self) -> bool:
        """Whether no two modes are correlated."""
        return bool(np.abs(np.tril(self.correlation, -1)).max(initial=0) < 1e-12)

    def pick(self, rows: Array | list[int], failed: Array | bool = True) -> Planes:
        """Return some of the planes, those not `failed` turned round."""
        sign = np.where(np.broadcast_to(failed, len(rows)), 1.0, -1.0)
        return Planes(sign[:, None] * self.alphas[rows], sign * self.betas[rows])


def orthant(planes: Planes, points: int = 8192) -> float:
    """Return the probability that every mode fails."""
    if (planes.betas > 38).any():
        return 0.0
    planes = planes.pick(np.flatnonzero(planes.betas > -38))
    if not len(planes.betas):
        return 1.0
    groups, label = connected_components(np.abs(planes.correlation) > 1e-12)
    return float(
        np.prod([_genz(planes.pick(np.flatnonzero(label == g)), points) for g in range(groups)])
    )


def _genz(planes: Planes, points: int) -> float:
    """Integrate by separation of variables, singular matrices too (Genz and Kwong, 2000)."""
    L, b = _triangle(planes), planes.betas
    rank = L.shape[1]
    # A plane bounds the last variable that it involves.
    last = rank - 1 - np.argmax(np.abs(L[:, ::-1]) > _FLAT, axis=1)
    w = _cube(rank - 1, points if rank < 4 else 2 * points)
    y, weight = np.zeros((len(w), rank)), np.ones(len(w))
    for j in range(rank):
        rows = last == j
        limits = (b[rows] - y[:, :j] @ L[rows, :j].T) / L[rows, j]
        low = limits[:, L[rows, j] > 0].max(axis=1, initial=-np.inf)
        high = limits[:, L[rows, j] < 0].min(axis=1, initial=np.inf)
        # Work in the nearer tail, where small probabilities keep their digits.
        sign = np.where(low > -high, -1.0, 1.0)
        start, end = special.ndtr(sign * low), special.ndtr(sign * high)
        weight *= np.maximum(sign * (end - start), 0)
        if j < rank - 1:
            # A sine substitution flattens the ends, where the integrand is singular.
            t, slope = w[:, j], np.ones(1)
            if rank <= 4:
                t, slope = t - np.sin(2 * np.pi * t) / (2 * np.pi), 1 - np.cos(2 * np.pi * t)
            y[:, j] = sign * special.ndtri(np.clip(start + t * (end - start), 1e-300, 1 - 1e-16))
            weight *= slope
    return float(weight.mean())


def _triangle(planes: Planes) -> Array:
    """Orthogonalise the normals, taking first the plane that is least likely given the others."""
    left, shift = planes.alphas.copy(), np.zeros(len(planes.betas))
    columns = []
    while (norms := np.linalg.norm(left, axis=1)).max() > 10 * _FLAT:
        live = norms > 10 * _FLAT
        reduced = np.where(live, (planes.betas - shift) / np.where(live, norms, 1), -np.inf)
        k = int(reduced.argmax())
        columns.append(left @ left[k] / norms[k])
        left = left - np.outer(columns[-1], left[k] / norms[k])
        mean = np.sqrt(2 / np.pi) / special.erfcx(np.clip(reduced[k], -30, 30) / np.sqrt(2))
        shift += columns[-1] * mean
    return np.column_stack(columns)


@cache
def _cube(dimension: int, points: int) -> Array:
    if dimension <= 1:
        return ((np.arange(points) + 0.5) / points)[:, None] if dimension else np.zeros((1, 0))
    if dimension > 8 and dimension % 32:
        return _cube(-(-dimension // 32) * 32, points)[:, :dimension]
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(dimension, rng=0).random(points))
