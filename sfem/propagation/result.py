"""Results that describe the scatter of a response."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sfem.core.arrays import Array
from sfem.core.result import Result, number_text


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MomentResult(Result):
    """The mean and standard deviation of a response; see also `Result`.

    Attributes
    ----------
    mean, std : float, or ndarray of shape (m,) for a vector response
    """

    mean: Any
    std: Any

    def _rows(self) -> list[tuple[str, str]]:
        return [("mean", number_text(self.mean)), ("std", number_text(self.std))]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SampleResult(MomentResult):
    """A random sample of a response; see also `MomentResult`.

    Attributes
    ----------
    values : ndarray, shape (n,) or (n, m)
    """

    values: Array

    @property
    def interval(self) -> tuple[Any, Any]:
        """The 95 % confidence interval of the mean."""
        n = len(self.values)
        half = special.stdtrit(n - 1, 0.975) * self.std / np.sqrt(n)
        return self.mean - half, self.mean + half

    def _rows(self) -> list[tuple[str, str]]:
        rows = super()._rows()
        if self.values.ndim == 1:
            rows.insert(1, ("95 % interval", "{:.5g} to {:.5g}".format(*self.interval)))
        return [*rows, ("range", f"{self.values.min():.5g} to {self.values.max():.5g}")]
