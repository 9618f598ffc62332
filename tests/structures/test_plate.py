import numpy as np
import pytest
from checks import assert_gradient, slab
from plates import make_mesh, plate
from scipy.spatial.transform import Rotation

import sfem
from sfem.kernels import SquaredExponential

# w D/(q a⁴) at the centre, for ν = 0.3.
EXACT = {
    ("square", sfem.Pinned): 0.00406235,
    ("square", sfem.Fixed): 0.00126532,
    ("disc", sfem.Pinned): 5.3 / (64 * 1.3),
    ("disc", sfem.Fixed): 1 / 64,
}
TURN = Rotation.from_euler("z", 30, degrees=True).as_matrix()
TILT = Rotation.from_euler("xyz", [40, 20, 70], degrees=True).as_matrix()
PLACINGS = {
    "plain": (np.eye(3), 0, 1),
    "rotated": (TURN, 0, 1),
    "far": (np.eye(3), 1000, 1),
    "millimetres": (np.eye(3), 0, 1000),
    "all, and tilted": (TILT, 1000, 1000),
}


@pytest.mark.parametrize("placing", PLACINGS)
@pytest.mark.parametrize("kind", ["quads", "distorted", "triangles", "mixed"])
@pytest.mark.parametrize(("shape", "support"), EXACT)
def test_closed_forms(shape, support, kind, placing):
    rotation, shift, unit = PLACINGS[placing]

    def move(x):
        return unit * (x @ rotation.T + [shift, shift, 0])

    mesh = make_mesh(shape, kind)
    moved = sfem.Mesh(move(mesh.points), mesh.cells, mesh.groups)
    centre = move(np.array([0.5, 0.5, 0]) * (shape == "square"))
    w = plate(moved, thickness=unit, supports=[support("boundary")]).deflection(at=centre).nominal()
    assert w / unit == pytest.approx(
        EXACT[shape, support], rel=1e-5 if (shape, kind) == ("square", "quads") else 0.01
    )


def test_slab():
    assert slab().deflection(at=(3, 2)).nominal() == pytest.approx(1.40792e-3, rel=1e-4)


@pytest.mark.parametrize(("kind", "rtol"), [("quads", 1e-4), ("mixed", 0.01)])
def test_varying_load_and_stiffness(kind, rtol):
    mesh = make_mesh("square", kind)
    sine = sfem.Pressure(lambda x: np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]))
    w = plate(mesh, loads=[sine]).deflection(at=(0.31, 0.57)).nominal()
    assert w == pytest.approx(
        np.sin(0.31 * np.pi) * np.sin(0.57 * np.pi) / (4 * np.pi**4), rel=rtol
    )
    # With ν = 0 it is a cantilever: w = ∫ (1 − x)³/(2 D) dx, here with D = 2 − x.
    strip = plate(mesh, E=lambda x: 12 * (2 - x[0]), nu=0, supports=[sfem.Fixed("left")])
    assert strip.deflection().max().nominal() == pytest.approx((5 / 6 - np.log(2)) / 2, rel=rtol)


def test_graded_quarter_with_symmetry_and_a_point_force():
    unit = sfem.Mesh.rectangle(1, 1, cells=12)
    mesh = sfem.Mesh(unit.points**2 / 2, unit.cells, unit.groups)
    supports = [
        sfem.Pinned(["right", "top"]),
        sfem.Fixed("left", "ry"),
        sfem.Fixed(lambda x: x[1] == 0, ["rx"]),
    ]
    quarter = plate(mesh, supports=supports, loads=[sfem.Force(0.25, at=(0, 0))])
    m = np.arange(1, 2000, 2)
    navier = 4 / np.pi**4 * np.sum(1 / (m[:, None] ** 2 + m**2.0) ** 2)
    assert quarter.deflection(at=(0, 0)).nominal() == pytest.approx(navier, rel=1e-4)


def test_half_the_pressure_gives_half_the_centre_deflection():
    half = plate(sfem.Mesh.rectangle(1, 1), loads=[sfem.Pressure(1, on=lambda x: x[0] < 0.5)])
    assert half.deflection(at=(0.5, 0.5)).nominal() == pytest.approx(0.00406235 / 2, rel=1e-4)


def test_second_order_cells_keep_their_curved_edge():
    import skfem

    w = plate(skfem.MeshTri2.init_circle(3)).deflection(at=(0, 0)).nominal()
    assert w == pytest.approx(EXACT["disc", sfem.Pinned], rel=0.01)


@pytest.mark.parametrize("fields", [True, False])
@pytest.mark.parametrize("kind", ["quads", "triangles", "mixed"])
def test_gradients(kind, fields):
    mesh = make_mesh("square", kind, cells=50)

    def random(law):
        return sfem.RandomField(mesh, law, SquaredExponential(0.7)) if fields else law

    t = random(sfem.LogNormal(1, cv=0.1))
    loads = [
        sfem.Pressure(t + random(sfem.Gumbel(1, cv=0.2))),
        sfem.Force(sfem.Normal(1, std=0.3), at=(0.2, 0.7)),
    ]
    model = plate(
        mesh,
        E=random(sfem.LogNormal(9, cv=0.2)),
        nu=random(sfem.Uniform(0.1, 0.4)),
        thickness=t,
        loads=loads,
    )
    for output in (
        model.deflection(at=(0.4, 0.45)),
        model.deflection().max(),
        model.deflection(at=[(0.2, 0.2), (0.7, 0.5)]),
    ):
        assert_gradient(output)
    assert_gradient(plate(mesh, loads=loads).deflection(at=(0.4, 0.45)))


def test_a_field_may_come_from_another_mesh_of_the_domain():
    E = sfem.RandomField(
        sfem.Mesh.rectangle(1, 1, cells=3), sfem.LogNormal(9, cv=0.3), SquaredExponential(0.5)
    )
    u = np.ones(E.dimension)
    a, b = (
        plate(make_mesh("square", k), E=E).deflection(at=(0.5, 0.5)) for k in ("quads", "mixed")
    )
    assert a.evaluate(u) == pytest.approx(b.evaluate(u), rel=0.01)
    with pytest.raises(sfem.MeshError, match="off the mesh"):
        plate(sfem.Mesh.rectangle(2, 1), E=E)


@pytest.mark.parametrize("kind", ["quads", "mixed"])
@pytest.mark.parametrize("places", [[], ["left"], [(0, 0), (1, 1)]])
def test_mechanism(kind, places):
    with pytest.raises(sfem.MechanismError, match="Add supports"):
        plate(make_mesh("square", kind), supports=[sfem.Pinned(place) for place in places])


@pytest.mark.parametrize(
    ("triangles", "to", "cause"),
    [
        (False, [0.5, 0.5, 0.1], "flat"),
        (False, [0.9, 0.9, 0], "degenerate"),
        (True, [1, 1, 0], "degenerate"),
        (True, [0.9, 0.2, 0], "overlap"),
    ],
)
def test_bad_meshes(triangles, to, cause):
    mesh = sfem.Mesh.rectangle(1, 1, cells=2, triangles=triangles)
    points = mesh.points.copy()
    points[4] = to
    with pytest.raises(sfem.MeshError, match=cause):
        plate(sfem.Mesh(points, mesh.cells))


def test_bad_input():
    mesh = sfem.Mesh.rectangle(1, 1, cells=4)
    with pytest.raises(sfem.MeshError, match="off the mesh"):
        plate(mesh).deflection(at=(1.01, 0.5))
    with pytest.raises(sfem.InputError, match="thickness is -1"):
        plate(mesh, thickness=-1)
    with pytest.raises(sfem.UnsolvableError, match=r"E is -1.*LogNormal"):
        plate(mesh, E=sfem.Normal(1, std=1)).deflection().evaluate([[0], [-2]])
    with pytest.raises(AttributeError, match="immutable"):
        plate(mesh).E = 2
