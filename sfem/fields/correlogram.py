"""Correlation against distance, as a model has it and as data show it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from sfem.core.arrays import Array


class Correlogram(NamedTuple):
    """Mean correlations of the pairs of points in each class of distance; all (classes,)."""

    distance: Array
    target: Array
    sampled: Array


def correlogram(points: Array, target: Array, sampled: Array, classes: int = 24) -> Correlogram:
    """Average two correlation matrices (k, k) by distance; NaN marks a pair with no data."""
    upper = np.triu_indices(len(points), 1)
    table = np.array([pdist(points), target[upper], sampled[upper]])
    table = table[:, np.isfinite(table).all(axis=0)]
    if not table.size:
        return Correlogram(*table)
    # Narrow classes at short distances, where a kernel falls.
    group = (classes * np.sqrt(table[0] / (1.0001 * table[0].max() or 1))).astype(int)
    pairs = np.bincount(group)
    return Correlogram(*(np.bincount(group, row)[pairs > 0] / pairs[pairs > 0] for row in table))


def normalised(covariance: Array) -> Array:
    """Return the correlation matrix, NaN at points that have no variance."""
    variance = np.diag(covariance)
    std = np.sqrt(np.where(variance > 1e-9 * variance.max(), variance, np.nan))
    return np.asarray(covariance / np.outer(std, std))
