"""Sampling designs in standard normal space.

The points of a design depend on each other, so their scatter says nothing about its error.
A sample is therefore made of independent *replicates* of the design, whose means do.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy import special

from sfem.core.arrays import Array, count
from sfem.core.errors import InputError
from sfem.core.layout import Layout

Design: TypeAlias = Literal["crude", "stratified", "latin", "sobol", "antithetic", "grid"]

_FLOATS = 4_000_000  # in one replicate
_SOBOL_AXES = 1024  # further axes gain nothing, and are slow to scramble


def require_design(design: object) -> None:
    """Refuse an unknown design."""
    if not isinstance(design, str) or design not in get_args(Design):
        raise InputError(f"design= is one of {get_args(Design)}, not {design!r}.")


def axis_order(layout: Layout) -> Array:
    """List the entries of u with each input's leading terms first, where designs are best."""
    ranks = [k for block in layout.slices.values() for k in range(block.stop - block.start)]
    return np.argsort(ranks, kind="stable")


def replicate(design: Design, rng: np.random.Generator, n: int, order: Array) -> Array:
    """Draw one design of n points, (n, d), each of them standard normal. See `axis_order`."""
    d = len(order)
    if design == "crude" or not d:
        return rng.standard_normal((n, d))
    if design == "antithetic":
        half = rng.standard_normal(((n + 1) // 2, d))
        return np.stack([half, -half], axis=1).reshape(-1, d)[:n]
    u = np.empty((n, d))
    u[:, order] = special.ndtri(np.clip(_CUBES[design](rng, n, d), 1e-300, 1 - 2**-53))
    return u


def replicate_count(design: Design, n: int, d: int, asked: int | None) -> int:
    """Choose how many independent replicates make up n points."""
    if design in ("crude", "antithetic", "grid") and asked is not None:
        raise InputError("replicates= is for the stratified, latin and sobol designs.")
    if design == "crude":
        return n
    if design == "antithetic":
        return (n + 1) // 2
    if design == "grid":
        side = round(n ** (1 / max(d, 1)))
        if side**d != n:
            raise InputError(f"A grid in {d} dimensions needs n = S**{d} points, not {n:,}.")
        return 1
    if asked is not None:
        if count(asked, "replicates") > n:
            raise InputError(f"{n:,} points cannot make {asked:,} replicates.")
        return int(asked)
    replicates = min(n, 8 if n < 256 else 16)
    while n * d > _FLOATS * replicates and 2 * replicates <= n:
        replicates *= 2
    return replicates


def labels(design: Design, n: int, replicates: int) -> Array:
    """Return the replicate (n,) to which each point belongs."""
    return np.arange(n) // 2 if design == "antithetic" else np.arange(n) * replicates // n


def batches(
    design: Design, rng: np.random.Generator, n: int, replicates: int, order: Array, rows: int
) -> Iterator[Array]:
    """Yield the n points in batches of about `rows`, which does not change them."""
    rows += rows % 2
    if design in ("crude", "antithetic"):
        for start in range(0, n, rows):
            yield replicate(design, rng, min(rows, n - start), order)
        return
    waiting: list[Array] = []
    for k, size in enumerate(np.bincount(labels(design, n, replicates)), start=1):
        waiting.append(replicate(design, rng, int(size), order))
        if len(waiting) * size >= rows or k == replicates:
            u, waiting = np.vstack(waiting), []
            yield from (u[start : start + rows] for start in range(0, len(u), rows))


def _stratified(rng: np.random.Generator, n: int, d: int) -> Array:
    """Halve the cube, axis after axis, into n boxes of equal volume, with a point in each."""
    index, boxes = rng.permutation(n), np.full(n, n)
    low, width = np.zeros((n, d)), np.ones((n, d))
    for level in range((n - 1).bit_length()):
        axis, left = level % d, boxes // 2
        right = index >= left
        low[:, axis] += right * width[:, axis] * left / boxes
        inside = np.where(right, boxes - left, left)
        width[:, axis] *= inside / boxes
        index, boxes = index - right * left, inside
    return low + width * rng.random((n, d))


def _latin(rng: np.random.Generator, n: int, d: int) -> Array:
    strata = rng.permuted(np.tile(np.arange(n), (d, 1)), axis=1).T
    return np.asarray((strata + rng.random((n, d))) / n)


def _sobol(rng: np.random.Generator, n: int, d: int) -> Array:
    from scipy.stats import qmc

    engine = qmc.Sobol(min(d, _SOBOL_AXES), bits=30, rng=int(rng.integers(2**63)))
    with warnings.catch_warnings():
        # Any n is unbiased, though a power of two is more even.
        warnings.filterwarnings("ignore", "The balance properties")
        points = engine.random(n) + rng.random((n, engine.d)) / 2**30
    return np.hstack([points, _latin(rng, n, d - engine.d)])


def _grid(rng: np.random.Generator, n: int, d: int) -> Array:
    side = round(n ** (1 / d))
    return np.asarray(
        (np.transpose(np.unravel_index(rng.permutation(n), (side,) * d)) + 0.5) / side
    )


_CUBES = {"stratified": _stratified, "latin": _latin, "sobol": _sobol, "grid": _grid}
