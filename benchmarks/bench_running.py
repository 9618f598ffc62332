"""Two workers, memory, and the time to import. The first row needs two idle cores."""

import os
import subprocess
import sys
import tempfile
import time

from bench_plate import slab
from harness import PEAK, Row, speedup

import sfem

CHEAP = """
x = [sfem.LogNormal(100, cv=0.1) for _ in range(6)]
sfem.sample(sfem.function(lambda *x: sum(x), *x, vectorized=True), 10**7, rng=0)
"""
PLATE = """
mesh = sfem.Mesh.rectangle(6, 4, cells=(12, 8))
E = sfem.RandomField(mesh, sfem.LogNormal(3e10, cv=0.15), sfem.kernels.Matern(1.5))
held = dict(supports=[sfem.Pinned("boundary")], loads=[sfem.Pressure(8e3)])
sfem.sample(sfem.Plate(mesh, E=E, nu=0.2, thickness=0.16, **held).deflection(at=(3, 2)), {}, rng=0)
"""


def wall(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def megabytes(code):
    script = f"import sfem\n{code}\nprint({PEAK})"
    return int(subprocess.check_output([sys.executable, "-c", script])) / 1024


def starting(code):
    """Time a new Python that runs `code`, with the bytecode cached as after an install."""
    with tempfile.TemporaryDirectory() as cache:
        env = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        command = [sys.executable, "-c", code]
        return min(wall(lambda: subprocess.run(command, env=env, check=True)) for _ in range(4))


def rows():
    w = slab((32, 32)).deflection(at=(3, 2))
    one, two = (wall(lambda k=k: sfem.sample(w, 6000, rng=0, workers=k)) for k in (1, 2))
    yield speedup("6,000 plate samples on two workers, start-up included", two, one, "one", 1.8)

    peak = megabytes(CHEAP)
    yield Row(
        "Ten million samples of a cheap function",
        f"{peak:.0f} MB",
        "",
        "peak memory",
        "< 1 GB",
        peak < 1024,
    )
    few, many = (megabytes(PLATE.format(n)) for n in (20_000, 80_000))
    yield Row(
        "Memory for 80,000 plate samples",
        f"{many:.0f} MB",
        f"20,000: {few:.0f} MB",
        f"{many - few:+.0f} MB",
        "no growth",
        many < 1.05 * few,
    )

    for code in ("import sfem", "from sfem import *"):
        seconds = starting(code)
        yield Row(
            f"`{code}`", f"{seconds:.2f} s", "", "Python's start included", "< 1 s", seconds < 1
        )
