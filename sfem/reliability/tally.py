"""The running mean of independent estimates of Pf, and when to stop drawing them."""

from __future__ import annotations

import numpy as np
from scipy import special

from sfem.core.arrays import Array
from sfem.reliability.result import Estimate


class Tally:
    """Sums of samples whose mean is a probability, kept in constant memory.

    Parameters
    ----------
    cv : float
        The coefficient of variation of the mean at which to stop.
    least : int
        The fewest samples whose variance is believed.
    """

    def __init__(self, cv: float, least: int) -> None:
        self.target, self.least = cv, least
        self.n = self.hits = 0
        self._sum = self._squares = 0.0

    def add(self, samples: Array) -> None:
        """Take in more samples."""
        self.n += len(samples)
        self.hits += int(np.count_nonzero(samples))
        self._sum += float(samples.sum())
        self._squares += float(samples @ samples)

    @property
    def cv(self) -> float:
        """The coefficient of variation of the mean."""
        if self.n < 2 or self._sum**2 == 0:
            return np.inf
        return float(np.sqrt(max(self.n * self._squares / self._sum**2 - 1, 0) / (self.n - 1)))

    @property
    def done(self) -> bool:
        """Whether the target is reached."""
        return self.n >= self.least and self.hits >= 10 and self.cv <= self.target

    @property
    def wanted(self) -> int:
        """The size of the next batch: growing by a fifth wastes few calls and looks seldom."""
        return max(self.least - self.n, self.n // 5, 1)

    def estimate(self, point: Array | None, *, complement: bool = False) -> Estimate:
        """Return the mean with Student's interval; with `complement`, one minus them."""
        trouble = None if self.done else self.shortfall()
        if not np.isfinite(self.cv):
            return Estimate(design_point=point, trouble=trouble)
        mean = self._sum / self.n
        # The floor is the tolerance to which a line's root is found.
        half = mean * max(special.stdtrit(self.n - 1, 0.975) * self.cv, 1e-3)
        pf = float(np.clip(1 - mean if complement else mean, 0, 1))
        interval = float(max(pf - half, 0)), float(min(pf + half, 1))
        return Estimate(pf, interval, self.cv * mean / (pf or np.nan), point, trouble=trouble)

    def shortfall(self) -> str:
        """Say how far the run got."""
        return (
            f"max_calls ran out after {self.n:,} samples, at a c.o.v. of {self.cv:.2g} against "
            f"the {self.target:g} asked for. Raise max_calls."
        )
