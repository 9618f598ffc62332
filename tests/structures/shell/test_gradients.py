"""Every output's gradient, for every kind of random input, against differences."""

from functools import cache

import numpy as np
import pytest
from checks import assert_gradient
from shell_problems import STEEL, roof

import sfem
from sfem import Fixed, LogNormal, Normal, Pressure
from sfem.kernels import Matern


def field(mesh, marginal, length=300):
    return sfem.RandomField(mesh, marginal, Matern(length), sfem.KarhunenLoeve(terms=4))


def mixed_panel():
    """Quads below, triangles above."""
    grid = sfem.Mesh.cylinder(400, 200, cells=(4, 4), angle=0.5)
    quads = grid.cells["quad"]
    cells = {"quad": quads[:8], "triangle": quads[8:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)}
    return sfem.Mesh(grid.points, cells, {name: g.nodes for name, g in grid.groups.items()})


@cache
def everything():
    mesh = mixed_panel()
    ply = sfem.Orthotropic(
        E1=field(mesh, LogNormal(130e3, cv=0.1)),
        E2=LogNormal(10e3, cv=0.1),
        nu12=Normal(0.3, std=0.02),
        G12=5e3,
        G23=LogNormal(3e3, cv=0.1),
        density=LogNormal(1.6e-9, cv=0.1),
        **{"Xt": LogNormal(1500, cv=0.1), "Xc": 1200, "Yt": 50, "Yc": 200, "S": 70},
    )
    angles = [field(mesh, Normal(30, std=5)), 90, Normal(-20, std=5)]
    laminate = sfem.Laminate(ply, angles, ply_thickness=field(mesh, LogNormal(1.5, cv=0.05)))
    rib = sfem.Stiffener(
        lambda x: np.isclose(x[2], 100),
        sfem.Section.rectangle(3, LogNormal(6, cv=0.1)),
        **STEEL,
        offset=Normal(-3, std=0.5),
        density=8e-9,
    )
    dent = sfem.Dent(
        Normal(0.5, std=0.1), width=400, angle=Normal(0.2, std=0.05), z=Normal(90, std=9)
    )
    return sfem.Shell(
        mesh,
        section={(lambda x: x[1] < 100): laminate},
        E=LogNormal(7e4, cv=0.1),
        nu=Normal(0.3, std=0.02),
        thickness=field(mesh, LogNormal(3, cv=0.05)),
        density=2.7e-9,
        stiffeners=rib,
        imperfection=field(mesh, Normal(0, std=0.5)) + dent,
        supports=[
            sfem.Pinned("left"),
            sfem.Pinned("right", settlement={"uy": Normal(-0.02, std=0.005)}),
            sfem.Spring("right", LogNormal(1e4, cv=0.2), "rz"),
            sfem.Foundation(LogNormal(1e-3, cv=0.2)),
        ],
        loads=[
            Pressure(field(mesh, Normal(0.1, std=0.02)), following=True),
            Pressure((Normal(-0.02, std=0.01), 0, 0.01)),
            sfem.SelfWeight((-1e6, 0, 0)),
            sfem.EdgeLoad(Normal(5, std=1), "top"),
            sfem.Moment((0, Normal(300, std=50), 200), mesh.points[22]),
        ],
    )


AT = (400 * np.cos(0.2), 400 * np.sin(0.2), 70)
STATIC = {
    "deflection": lambda s, **k: s.deflection(AT, **k),
    "rotation": lambda s, **k: s.displacement(AT, component="rz", **k),
    "stress": lambda s, **k: s.stress(**k).max(),
    "fibre stress": lambda s, **k: s.stress(AT, component="22", surface="top", **k),
    "moment": lambda s, **k: s.moment(AT, component="yy", **k),
    "reaction": lambda s, **k: s.reaction("right", component="uy", **k),
    "yield": lambda s, **k: s.first_yield(LogNormal(100, cv=0.1), **k),
    "ply": lambda s, **k: s.first_ply_failure(**k),
}


def along_one_line(response, rtol=1e-5):
    """As `assert_gradient`, with all inputs at once: a path is too dear to take each in turn."""
    u, v = 0.5 * np.random.default_rng(0).standard_normal((2, response.dimension))
    ahead, behind = response.evaluate([u + 2e-4 * v, u - 2e-4 * v])
    parts = response.gradient(u) * v
    assert (ahead - behind) / 4e-4 == pytest.approx(parts.sum(), abs=rtol * np.linalg.norm(parts))


@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize("name", STATIC)
def test_static(name, nonlinear):
    along_one_line(STATIC[name](everything(), nonlinear=nonlinear))


@pytest.mark.parametrize("name", ["frequency", "buckling_factor", "limit_factor"])
def test_critical(name):
    along_one_line(getattr(everything(), name)())


@pytest.mark.parametrize("triangles", [False, True])
def test_limit_point(triangles):
    mesh = roof(3, triangles).mesh
    shell = roof(
        3,
        triangles,
        thickness=field(mesh, LogNormal(12.7, cv=0.05)),
        imperfection=field(mesh, Normal(0, std=1)),
    )
    assert_gradient(shell.limit_factor(), step=1e-3)


def test_bifurcation():
    mesh = sfem.Mesh.rectangle(300, 200, cells=(4, 3))
    plate = sfem.Shell(
        mesh,
        **STEEL,
        thickness=field(mesh, LogNormal(3, cv=0.05)),
        supports=[Fixed("boundary", "uz"), Fixed("left", "ux"), Fixed((0, 0), "uy")],
        loads=sfem.EdgeLoad(1, "right"),
    )
    assert plate.load_path((300, 0)).kind == "bifurcation"
    assert_gradient(plate.limit_factor(), step=1e-3)
    assert_gradient(plate.buckling_factor())
