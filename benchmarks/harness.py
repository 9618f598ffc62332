"""Timing, and the rows of the benchmark table."""

import os
import time
from typing import NamedTuple

import sfem

# sfem imports each name on first use, which is no part of what is timed.
for name in sfem.__all__:
    getattr(sfem, name)

# A process's own peak memory in kB. Its rusage would start from the size of its parent.
PEAK = "int([x.split()[1] for x in open('/proc/self/status') if 'VmHWM' in x][0])"


class Row(NamedTuple):
    name: str
    ours: str
    peer: str
    result: str
    target: str
    met: bool


def timed(job, repeat=1):
    """Return the least CPU seconds of `repeat` runs, child processes included, and the result."""
    best = float("inf")
    for _ in range(repeat):
        start = _clock()
        result = job()
        best = min(best, _clock() - start)
    return best, result


def speedup(name, ours, peer, peer_name, target):
    ratio = peer / ours
    return Row(
        name,
        _text(ours),
        f"{peer_name}: {_text(peer)}",
        f"{ratio:.3g} ×",
        f"{target} ×",
        ratio >= target,
    )


def _clock():
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _text(seconds):
    if seconds >= 100:
        return f"{seconds:,.0f} s"
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"
