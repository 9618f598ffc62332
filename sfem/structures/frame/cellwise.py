"""Responses with a few entries for each cell, and vectors of them with components left out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from sfem.core.arrays import Array
from sfem.core.elementwise import apply
from sfem.core.node import Pass, Step
from sfem.core.operations import Take
from sfem.core.response import Response

STEP = 1e-100


class Cellwise(Response):
    """``f`` of each cell's own entries: arrays (..., cells, m) to (..., cells, width), flattened.

    `f` must be analytic. Its derivative by complex steps is exact, and takes one call for each
    entry of a cell however many cells there are.
    """

    def __init__(
        self, f: Callable[..., Array], inputs: Sequence[Response], cells: int, width: int
    ) -> None:
        super().__init__(inputs, (cells * width,))
        self._f, self._cells = f, cells

    def _forward(self, run: Pass, /, *inputs: Array) -> Step:
        x = [part.reshape(run.n, self._cells, -1) for part in inputs]
        step = max(2000 // self._cells, 1)
        chunks = [slice(start, start + step) for start in range(0, run.n, step)]
        with np.errstate(all="ignore"):
            value = np.concatenate([self._f(*(part[rows] for part in x)) for rows in chunks])

        def pullback(bar: Array) -> list[Array | None]:
            bar = bar.reshape(value.shape)
            return [
                np.concatenate(
                    [pull(self._f, [part[rows] for part in x], i, bar[rows]) for rows in chunks]
                ).reshape(run.n, -1)
                if node._random
                else None
                for i, node in enumerate(self._inputs)
            ]

        return value.reshape(run.n, -1), pullback


def pull(f: Callable[..., Array], x: Sequence[Array], i: int, bar: Array) -> Array:
    """Return the derivative of ``bar · f(*x)`` by ``x[i]``, for f as in `Cellwise`."""
    m, cells = x[i].shape[-1], x[i][..., 0].size
    steps = 1j * STEP * np.eye(m).reshape(m, *[1] * (x[i].ndim - 1), m)
    slopes = []
    for some in np.array_split(steps, min(m, m * cells // 2000 + 1)):
        moved = [part + (some if j == i else 0 * some[..., :1]) for j, part in enumerate(x)]
        with np.errstate(all="ignore"):
            slopes.append(np.sum(f(*moved).imag * bar, axis=-1) / STEP)
    return np.moveaxis(np.concatenate(slopes), 0, -1)


def columns(x: Response, width: int) -> list[Response]:
    """Split a response of shape (cells * width,) into `width` of shape (cells,)."""
    return [Take(x, np.arange(i, x.shape[0], width)) for i in range(width)]


def total(terms: Iterable[Any]) -> Any:
    """Add up responses; None stands for zero, here and in the result."""
    result = None
    for term in terms:
        if term is not None:
            result = term if result is None else result + term
    return result


def times(a: Any, b: Any) -> Any:
    """Multiply a response, array or number by a response, adding no node for a 0 or a 1."""
    if a is None or b is None:
        return None
    if isinstance(a, Response):
        return a * b
    return None if not np.any(a) else b if np.all(a == 1) and b.shape else b * a


def size(parts: Sequence[Response]) -> Response:
    """Return the length of a vector with these components."""
    return reduce(partial(apply, np.hypot), parts)


def take(x: Any, index: Array) -> Any:
    """Index a response or an array; a scalar or None stays as it is."""
    return x if x is None or not x.shape else x[index]
