"""A tanker's stiffened deck: its modes, and the most robust spacing at equal weight. N and mm.

The statistics of the loads and the material are those of Blagojević (2005).
"""

from pathlib import Path

import numpy as np
from matplotlib import pyplot

import sfem
from sfem.kernels import SquaredExponential

SPAN, WEB, WEB_THICKNESS, E = 5080, 300, 16, 206e3

still_water = sfem.Normal(296_250, cv=0.4, name="still-water moment")
wave = sfem.Gumbel(1_446_252, cv=0.09, name="wave moment")
moment = sfem.Normal(1.15, cv=0.03, name="xsw") * still_water
moment += sfem.Normal(0.9, cv=0.15, name="xw") * sfem.Normal(1, cv=0.05, name="xs") * wave
compression = moment / (1e3 * sfem.LogNormal(16.14, cv=0.04, name="hull modulus"))
pressure = sfem.Normal(13.6e-3, cv=0.09, name="pressure")
fy = sfem.LogNormal(235, cv=0.06, name="yield stress")
capacity = sfem.LogNormal(1, cv=0.15, name="capacity model")


def strip(spacing):
    """One flat-bar longitudinal with its plating, from one transverse frame to the next."""
    profile = [(y, 0) for y in np.linspace(-spacing / 2, spacing / 2, 7)]
    profile += [(0, -WEB / 2), (0, -WEB)]
    sides = np.array([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (3, 7), (7, 8)])
    points = [(x, y, z) for x in np.linspace(0, SPAN, 33) for y, z in profile]
    first = 9 * np.arange(32)[:, None, None] + sides
    quads = np.concatenate([first + 9, first[..., ::-1]], axis=-1).reshape(-1, 4)
    web = np.tile(np.arange(8) >= 6, 32)
    parts = {"plating": ~web, "web": web}
    groups = {k: sfem.Selection(cells={"quad": np.flatnonzero(v)}) for k, v in parts.items()}
    return sfem.Mesh(points, {"quad": quads}, groups)


def failure(spacing, thickness):
    mesh, kernel, terms = strip(spacing), SquaredExponential(1200), sfem.KarhunenLoeve(terms=8)
    t = sfem.RandomField(mesh, sfem.Normal(thickness, cv=0.01), kernel, terms, name="thickness")
    dents = sfem.RandomField(mesh, sfem.Normal(0, std=2), kernel, terms, name="imperfection")

    def panel(stress, loads):
        return sfem.Shell(
            mesh,
            E=E,
            nu=0.3,
            thickness={"plating": t, "web": WEB_THICKNESS},
            imperfection=dents * (lambda x: np.sin(np.pi * x[1] / spacing)),
            supports=[
                sfem.Fixed(lambda x: x[0] == 0, "ux uz rx ry rz"),
                sfem.Fixed(
                    lambda x: x[0] == SPAN, "ux uz rx ry rz", settlement={"ux": -stress * SPAN / E}
                ),
                sfem.Fixed(lambda x: (x[0] % SPAN == 0) & np.isclose(x[1], 0), "uy"),
                sfem.Fixed(lambda x: np.isclose(abs(x[1]), spacing / 2), "rx"),
            ],
            loads=loads,
        )

    elastic = 100 * panel(100, []).buckling_factor()
    # Johnson and Ostenfeld's correction for plasticity.
    critical = np.minimum(elastic, fy / 2) + fy * np.maximum(0.5 - fy / (4 * elastic), 0)
    loaded = panel(compression, [sfem.Pressure(pressure, on="plating")])
    return (
        (capacity * critical < compression).named("buckling")
        | (capacity * fy < loaded.stress(at=(SPAN / 2, 0, 0))).named("plating yields")
        | (capacity * fy < loaded.stress(at=(0, 0, -WEB))).named("stiffener yields")
    )


def weight(spacing, thickness):
    return thickness + WEB * WEB_THICKNESS / spacing


original = sfem.system_reliability(failure(800, 16), method="form")
print(original)
designs = sfem.sweep(
    lambda spacing, thickness: sfem.event_analysis(failure(spacing, thickness), probes=0),
    [400, 500, 600, 700, 800, 900],
    beta=original.beta,
    weight=weight,
    total=weight(800, 16),
    between=(5, 30),
)
print(designs)
_, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
original.plot(ax=left)
designs.plot(ax=right).set_xlabel("stiffener spacing, mm")
Path("out").mkdir(exist_ok=True)
pyplot.savefig("out/deck_panel.png")
