"""Keeping within memory: work in batches, and refuse what cannot fit before allocating."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from sfem.core.arrays import Array, Seed, count
from sfem.core.errors import InputError
from sfem.core.response import Response


def require_memory(floats: float, what: str, cure: str) -> None:
    """Raise if so many 8-byte numbers exceed the memory of the machine or its container."""
    needed = 8 * floats
    if needed > 2e8 and needed > (limit := _limit()):
        raise InputError(
            f"{what} would take {needed / 1e9:,.1f} GB of memory, and {limit / 1e9:,.1f} GB are "
            f"available. {cure}"
        )


def realisations(
    response: Response,
    n: int,
    rng: Seed,
    draw: Callable[[int, np.random.Generator], Array] | None = None,
) -> Array:
    """Return n values of a vector response, (n, k), in batches, by `draw` or else from u."""
    n, k, d = count(n, "n"), response.shape[0], response.dimension
    cure = "Draw them in batches, from one np.random.Generator."
    require_memory(n * k, f"{n:,} realisations of {k:,} values", cure)
    values, generator = np.empty((n, k)), np.random.default_rng(rng)
    step = max(4_000_000 // (k + d), 8)
    for rows in (values[start : start + step] for start in range(0, n, step)):
        if draw is None:
            rows[:] = response.evaluate(generator.standard_normal((len(rows), d)))
        else:
            rows[:] = draw(len(rows), generator)
    return values


def _limit() -> float:
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(IndexError, ValueError, OSError):
        text = Path("/proc/meminfo").read_text()
        limits.append(1024 * int(text.split("MemAvailable:")[1].split()[0]))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits, default=64e9)
