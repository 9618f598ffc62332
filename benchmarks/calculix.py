"""The composite panel as a CalculiX deck of layered eight-node shells, and its results."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

RADIUS, LENGTH, OPENING = 250.0, 540.0, 1.6848


def buckling(cells, angles):
    """Return the linear buckling load in kN."""
    step = "*STEP\n*BUCKLE\n2\n*CLOAD\n{master},3,-1e5\n*END STEP"
    text = _run(_deck(cells, angles, None, step))
    return 100 * float(re.search(r"^\s+1\s+(\S+)\s*$", text, re.MULTILINE)[1])


def first_peak(cells, angles, imperfection):
    """Return the peak load in kN. The end moves by hand-placed steps that stop just past it."""
    step = "*STEP,NLGEOM\n*STATIC\n{0},1,1e-4,{0}\n*BOUNDARY\n{{master}},3,3,{1}\n"
    step += "*NODE PRINT,NSET=BOTTOM,TOTALS=ONLY\nRF\n*END STEP\n"
    text = _run(
        _deck(cells, angles, imperfection, step.format(0.25, -0.8) + step.format(0.2, -0.95))
    )
    totals = re.findall(r"total force.*\n\s*\n\s*\S+\s+\S+\s+(\S+)", text)
    return max(abs(float(force)) for force in totals) / 1e3


def _deck(cells, angles, imperfection, step):
    n = 2 * cells + 1
    number = 1 + np.arange(n * n).reshape(n, n)
    lines = ["*NODE"]
    for (i, j), node in np.ndenumerate(number):
        z, angle = LENGTH * i / (n - 1), OPENING * j / (n - 1)
        r = RADIUS + (imperfection(z, RADIUS * angle) if imperfection else 0)
        if i % 2 == 0 or j % 2 == 0:
            lines.append(f"{node},{r * np.cos(angle):.9f},{r * np.sin(angle):.9f},{z:.9f}")
    lines.append("*ELEMENT,TYPE=S8R,ELSET=WALL")
    for element, (i, j) in enumerate(np.ndindex(cells, cells), start=1):
        nodes = number[2 * i :, 2 * j :][[0, 0, 2, 2, 0, 1, 2, 1], [0, 2, 2, 0, 1, 2, 1, 0]]
        lines.append(",".join(map(str, [element, *nodes])))
    sets = {"BOTTOM": number[0], "TOP": number[-1], "SIDES": number[1:-1, [0, -1]].ravel()}
    for name, nodes in sets.items():
        lines += [f"*NSET,NSET={name}", *map(str, nodes)]
    lines += ["*MATERIAL,NAME=PLY", "*ELASTIC,TYPE=ENGINEERING CONSTANTS"]
    lines += ["130e3,10e3,10e3,0.3,0.3,0.3,5e3,5e3", "5e3"]
    # Neighbouring plies of one angle are one layer, which saves CalculiX time.
    starts = np.flatnonzero(np.diff(angles, prepend=np.nan))
    layers = list(zip(np.take(angles, starts), np.diff(starts, append=len(angles)), strict=True))
    # Each column of elements has its own axes, so that the plies follow the curve.
    for j in range(cells):
        middle = OPENING * (j + 0.5) / cells
        axial, across = np.array([0, 0, 1]), np.array([np.sin(middle), -np.cos(middle), 0])
        for angle in set(angles):
            c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
            axes = np.r_[c * axial + s * across, c * across - s * axial]
            lines += [f"*ORIENTATION,NAME=A{j}_{angle % 180}", ",".join(f"{x:.9f}" for x in axes)]
        lines += [f"*ELSET,ELSET=C{j}", *map(str, range(j + 1, cells * cells + 1, cells))]
        lines.append(f"*SHELL SECTION,ELSET=C{j},COMPOSITE")
        lines += [f"{0.125 * count},,PLY,A{j}_{angle % 180}" for angle, count in layers]
    master = number[-1, cells]
    lines += ["*BOUNDARY", "BOTTOM,1,6", "TOP,1,2", "TOP,4,6", "SIDES,1,2"]
    for node in number[-1][number[-1] != master]:
        lines += ["*EQUATION", "2", f"{node},3,1,{master},3,-1"]
    return "\n".join([*lines, step.format(master=master)])


def _run(deck):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text(deck + "\n")
        one = {**os.environ, "OMP_NUM_THREADS": "1"}
        done = subprocess.run(["ccx", "job"], cwd=folder, env=one, capture_output=True, text=True)
        if "*ERROR" in done.stdout:
            raise RuntimeError(done.stdout[-1000:])
        return Path(folder, "job.dat").read_text()
