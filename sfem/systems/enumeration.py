"""The patterns of failed modes in sequence, fewest failures first, in constant memory."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sfem.core.arrays import Array


def size(n: int, most: int) -> int:
    """Count the patterns of `n` modes with at most `most` failures."""
    return sum(math.comb(n, k) for k in range(min(most, n) + 1))


def patterns(n: int, most: int) -> Iterator[Array]:
    """Yield those patterns as blocks of booleans (rows, n), each size in lexicographic order."""
    rows = max(1_000_000 // n, 1)
    for k in range(min(most, n) + 1):
        total = math.comb(n, k)
        tables = {
            j: np.array([min(math.comb(c, j), total) for c in range(n)]) for j in range(1, k + 1)
        }
        for start in range(0, total, rows):
            # A rank is a sum of binomials, one a member, so any block can start anywhere.
            rank = total - 1 - np.arange(start, min(start + rows, total))
            block = np.zeros((len(rank), n), bool)
            for j in range(k, 0, -1):
                c = np.searchsorted(tables[j], rank, side="right") - 1
                rank = rank - tables[j][c]
                block[np.arange(len(rank)), n - 1 - c] = True
            yield block
