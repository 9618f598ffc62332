"""Refusing a request that cannot fit in memory, before anything is allocated."""

import os
from contextlib import suppress
from pathlib import Path

from sfem.core.errors import InputError


def require_memory(floats: float, what: str, cure: str) -> None:
    """Raise if so many 8-byte numbers exceed the memory of the machine or its container."""
    needed = 8 * floats
    if needed > 2e8 and needed > (limit := _limit()):
        raise InputError(
            f"{what} would take {needed / 1e9:,.1f} GB of memory, and {limit / 1e9:,.1f} GB are "
            f"available. {cure}"
        )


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
