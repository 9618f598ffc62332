"""What structures share: immutability, checked properties, and lists of supports and loads."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from sfem.core.arrays import Array, point_text
from sfem.core.elementwise import Elementwise
from sfem.core.errors import InputError, UnsolvableError
from sfem.core.node import Pass
from sfem.core.response import Response
from sfem.core.sites import Sites

T = TypeVar("T")


class Structure:
    """A model that cannot change once built, since its outputs share precomputed matrices."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A {type(self).__name__} is immutable; build a new one.")
        super().__setattr__(name, value)

    def _publish(self, **attributes: Any) -> None:
        vars(self).update(attributes)


class _Within(Elementwise):
    def __init__(self, x: Response, name: str, low: float, high: float, points: Array) -> None:
        super().__init__(x)
        self._name, self._low, self._high, self._points = name, low, high, points

    def _formula(self, run: Pass, *x: Array) -> tuple[Array, Callable[[int], Any]]:
        values = x[0].reshape(run.n, -1)
        good = (values.min(axis=1) > self._low) & (values.max(axis=1) < self._high)
        for row in np.flatnonzero(~good):
            at = int(np.argmin((values[row] > self._low) & (values[row] < self._high)))
            where = f" at {point_text(self._points[at])}" if self.shape else ""
            positive = (self._low, self._high) == (0, np.inf)
            rule = "positive" if positive else f"between {self._low:g} and {self._high:g}"
            kind = "LogNormal" if positive else "Uniform"
            cure = f" Give it a distribution that keeps it so, such as {kind}." * self._random
            message = f"{self._name} is {values[row, at]:.4g}{where}, but must be {rule}.{cure}"
            run.fail(row, UnsolvableError(message))
        return x[0], lambda i: 1.0


def checked(sites: Sites, value: Any, name: str, low: float = 0, high: float = np.inf) -> Response:
    """Return a property at `sites`; a sample that leaves (low, high) is unsolvable."""
    response = _Within(sites.of(value), name, low, high, sites.points)
    try:
        response.nominal()
    except UnsolvableError as error:
        raise InputError(str(error)) from None
    return response


def listed(items: Any, kinds: tuple[type[T], ...], what: str) -> tuple[T, ...]:
    """Return one item, or several, as a tuple, refusing kinds that the structure cannot take."""
    many = isinstance(items, Iterable) and not isinstance(items, str | Response)
    result = tuple(items) if many else (items,)
    for item in result:
        if not isinstance(item, kinds):
            names = ", ".join(kind.__name__ for kind in kinds)
            raise InputError(f"{what} takes {names}; not {item!r}.")
    return result
