"""Entropies of systems of events, in bits (Žiha's event-oriented analysis)."""

from __future__ import annotations

from dataclasses import astuple, dataclass
from operator import add

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sfem.core.arrays import Array, finite
from sfem.core.errors import InputError
from sfem.systems.compose import probabilities


def entropy(p: ArrayLike, *, order: float | None = None, conditional: bool = False) -> float:
    """Return the entropy, in bits, of mutually exclusive events.

    Parameters
    ----------
    p : array_like, shape (n,)
        Their probabilities. A sum below one makes an incomplete system.
    order : float, optional
        Rényi's order a, for log(Σ pᵃ / Σ p)/(1 − a); order 1 is Shannon's sum over Σ p. By
        default, Shannon's sum −Σ p log p.
    conditional : bool
        Scale the probabilities to add to one first.

    Examples
    --------
    >>> round(entropy([0.5, 0.25, 0.125], order=1), 6)
    1.571429
    """
    p = exclusive(p)
    p = p[p > 0]
    if not len(p):
        return 0.0
    if conditional:
        p = p / p.sum()
    if order is None or order == 1:
        return Sums.of(p).shannon / (1.0 if order is None else float(p.sum()))
    if finite(order, "order") < 0:
        raise InputError(f"Rényi's order cannot be negative, but is {order:g}.")
    return float(
        (special.logsumexp(order * np.log(p)) - np.log(p.sum())) / (np.log(2) * (1 - order))
    )


def exclusive(values: ArrayLike) -> Array:
    """Return the probabilities of mutually exclusive events, refusing a sum above one."""
    p = probabilities(values)
    if p.sum() > 1 + 1e-6:
        raise InputError(
            f"The probabilities of exclusive events add to {p.sum():.7g}, more than 1."
        )
    return p


@dataclass(frozen=True)
class Sums:
    """All that the entropies need of a set of events. Sums of separate sets add."""

    count: int = 0
    mass: float = 0.0
    shannon: float = 0.0
    positive: float = 0.0  # the mass less the pairwise scheme's negative terms

    @staticmethod
    def of(p: Array) -> Sums:
        """Sum up probabilities. Negative ones count in the mass, but have no entropy."""
        kept = p.clip(0)
        shannon = special.entr(kept).sum() / np.log(2)
        return Sums(len(p), float(p.sum()), float(shannon), float(kept.sum()))

    def __add__(self, other: Sums) -> Sums:
        return Sums(*map(add, astuple(self), astuple(other)))

    @property
    def conditional(self) -> float:
        """The entropy given that one of these events occurs."""
        if self.count < 2 or self.mass <= 0:
            return 0.0
        return max((self.shannon + self.positive * float(np.log2(self.mass))) / self.mass, 0.0)

    @property
    def relative(self) -> float:
        """The conditional entropy over its greatest possible value."""
        return self.conditional / float(np.log2(self.count)) if self.count > 1 else 0.0
