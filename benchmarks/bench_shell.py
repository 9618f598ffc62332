"""The composite panel beside CalculiX, each on one core and within 3 % of the reference.

Our times include building the model, but not importing sfem or compiling its solver.
"""

import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import calculix
import numpy as np
from harness import PEAK, Row, speedup, timed

import sfem

EXAMPLE = Path(__file__).parents[1] / "examples" / "composite_panel.py"
STUDY = runpy.run_path(str(EXAMPLE))
panel, LAYUP, sine = STUDY["panel"], STUDY["LAYUP"], STUDY["sine"]
BUCKLING, FIRST_PEAK = 136.7, 97.3

LARGE = f"""
import runpy
study = runpy.run_path({str(EXAMPLE)!r})
load = study["panel"](study["LAYUP"], cells=130).buckling_factor().nominal()
print(load, {PEAK})
"""


def race(name, ours, theirs, cells, reference, target):
    """Time both on their meshes; a wrong answer from either fails the row."""
    (mine, load), (peer, peer_load) = (
        timed(lambda: ours(cells[0]), 2),
        timed(lambda: theirs(cells[1])),
    )
    label = f"{name}, {cells[0]}² cells: {load:.1f} kN"
    row = speedup(label, mine, peer, f"CalculiX, {cells[1]}² S8R, {peer_load:.1f} kN", target)
    right = all(abs(value / reference - 1) <= 0.03 for value in (load, peer_load))
    return row._replace(met=row.met and right)


def gradient():
    terms = sfem.KarhunenLoeve(terms=120)
    mesh, kernel = STUDY["panel_mesh"](30), STUDY["kernel"](0.3)
    w = sfem.RandomField(mesh, sfem.Normal(0, std=0.4), kernel, terms)
    limit = panel(LAYUP, w, cells=30).limit_factor()
    u = np.random.default_rng(0).standard_normal((2, 120))
    # In turns, so that a drift in the machine's speed does not pass for the difference.
    jobs = limit.evaluate, limit.gradient
    turns = [[timed(lambda job=job: job(u))[0] / 2 for job in jobs] for _ in range(8)]
    path, both = np.mean(turns[1:], axis=0)
    extra = both / path - 1
    name = "Panel, limit load with its gradient for 120 terms"
    return Row(
        name, f"{both:.3g} s", f"without: {path:.3g} s", f"{extra:+.0%}", "+20%", extra < 0.2
    )


def memory():
    job = subprocess.run([sys.executable, "-c", LARGE], capture_output=True, text=True, check=True)
    load, kilobytes = map(float, job.stdout.split())
    size = kilobytes / 1e6
    name = f"Panel, linear buckling with 100,000 unknowns: {load:.1f} kN"
    return Row(name, f"{size:.1f} GB", "", f"{size:.1f} GB", "4 GB", size < 4)


def rows():
    if shutil.which("ccx"):
        buckling = (
            lambda n: panel(LAYUP, cells=n).buckling_factor().nominal(),
            lambda n: calculix.buckling(n, LAYUP),
        )
        peak = (
            lambda n: panel(LAYUP, sine, cells=n).limit_factor().nominal(),
            lambda n: calculix.first_peak(n, LAYUP, sine),
        )
        yield race("Panel, linear buckling", *buckling, (20, 20), BUCKLING, 3)
        yield race("Imperfect panel, first peak", *peak, (28, 20), FIRST_PEAK, 10)
        # CalculiX's coarsest meshes that are still within 3 %.
        yield race("Panel, linear buckling", *buckling, (20, 10), BUCKLING, 3)
        yield race("Imperfect panel, first peak", *peak, (28, 14), FIRST_PEAK, 10)
    yield gradient()
    yield memory()
