"""Reading a million cells: time and memory against a quarter of them, and against meshio."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import Row

import sfem

SIDE = 1000
# A process of its own, so that the peak memory is the reader's.
CHILD = """
import sys, time, meshio, sfem
def used():
    peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
    return time.process_time(), int(peak.split()[1]) / 1024
read = sfem.read_mesh if sys.argv[2] == "sfem" else meshio.read
before = used()
read(sys.argv[1])
print(*(b - a for a, b in zip(before, used())))
"""


def cost(path, reader):
    """Return the CPU seconds and the MiB that reading takes."""
    output = subprocess.check_output([sys.executable, "-c", CHILD, path, reader], text=True)
    return np.array(output.split()[-2:], float)


def write(path, side):
    grid = sfem.Mesh.rectangle(1, 1, cells=side)
    sfem.write_mesh(path, sfem.Mesh(grid.points, {"quad": grid.cells["quad"]}))
    if path.suffix == ".bdf":
        # meshio needs the line.
        path.write_bytes(b"BEGIN BULK\n" + path.read_bytes())


def rows():
    for suffix in ".msh", ".inp", ".bdf":
        with tempfile.TemporaryDirectory() as folder:
            small, large = (Path(folder) / f"{name}{suffix}" for name in ("small", "large"))
            write(small, SIDE // 2)
            write(large, SIDE)
            quarter, whole, peer = cost(small, "sfem"), cost(large, "sfem"), cost(small, "meshio")
        time, memory = whole / quarter / 4
        yield Row(
            f"Read 1,000,000 quads from {suffix}",
            f"{whole[0]:.3g} s, {whole[1]:.0f} MiB",
            f"250,000: {quarter[0]:.3g} s, {quarter[1]:.0f} MiB (meshio: {peer[0]:.3g} s)",
            f"a cell costs {time:.2f} × the time, {memory:.2f} × the memory",
            "1.5 × at most",
            bool(max(time, memory) <= 1.5),
        )
