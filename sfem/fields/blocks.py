"""Splitting points into compact blocks."""

import numpy as np

from sfem.core.arrays import Array


def halved(x: Array, most: int) -> Array:
    """Halve points (n, k) across their widest extent until a block has at most `most`.

    Returns rows of x, (blocks, size), with neighbouring blocks in turn. A few rows appear twice,
    to make the blocks equal.
    """
    depth = max(int(np.ceil(np.log2(len(x) / most))), 0)
    spare = -len(x) % 2**depth
    rows: Array = np.r_[np.arange(len(x)), np.linspace(0, len(x) - 1, spare).astype(int)][None]
    columns = np.ascontiguousarray(x.T)
    for _ in range(depth):
        axis = np.argmax([np.ptp(c[rows], axis=1) for c in columns], axis=0)
        half = rows.shape[1] // 2
        order = np.argpartition(columns[axis[:, None], rows], half, axis=1)
        rows = np.take_along_axis(rows, order, axis=1).reshape(-1, half)
    return rows
