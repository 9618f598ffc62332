import cloudpickle
import numpy as np
import pytest
from checks import assert_gradient
from pytest import approx
from scipy import special, stats

import sfem
from sfem import Fixed, Force, Frame, Hinge, LineLoad, Moment, Pinned, Section, Spring, frame_mesh

LINE = sfem.Mesh.line(1, cells=1)


def strut(P=1.0, *loads, mesh=LINE, **options):
    options = {"E": 1, "section": Section(A=1e6, I=1, W=1)} | options
    supports = [Pinned(0), Fixed(1, "uy")]
    return Frame(mesh, supports=supports, loads=[Force((-P, 0), at=1), *loads], **options)


def test_the_elastica_and_a_full_circle():
    frame = Frame(LINE, E=1, A=1e8, I=1, supports=[Fixed(0)], loads=[Force((0, 10), at=1)])
    tip = [frame.displacement(1, component=c, nonlinear=True).nominal() for c in ("ux", "uy", "rz")]
    assert tip == approx([-0.55500, 0.81061, 1.43029], rel=1e-4)  # Mattiasson (1981)
    assert frame.moment(0, nonlinear=True).nominal() == approx(10 * (1 + tip[0]))
    assert frame.reaction(0, component="uy", nonlinear=True).nominal() == approx(-10)
    frame = Frame(LINE, E=1, A=1e4, I=1, supports=[Fixed(0)], loads=[Moment(2 * np.pi, at=1)])
    assert frame.displacement(1, component="ux", nonlinear=True).nominal() == approx(-1, rel=1e-5)
    assert frame.displacement(component="uy", nonlinear=True).max().nominal() == approx(
        1 / np.pi, rel=2e-4
    )


def test_the_45_degree_bend():
    angle = np.linspace(0, np.pi / 4, 9)
    arc = 100 * np.c_[1 - np.cos(angle), np.sin(angle), 0 * angle]
    frame = Frame(
        frame_mesh({"arc": arc}),
        E=1e7,
        nu=0,
        section=Section(A=1, I=1 / 12, J=1 / 6),
        space=True,
        supports=[Fixed(arc[0])],
        loads=[Force((0, 0, 600), at=arc[-1])],
    )
    tip = [
        frame.displacement(arc[-1], component=c, nonlinear=True).nominal()
        for c in ("ux", "uy", "uz")
    ]
    assert arc[-1] + tip == approx([15.79, 47.23, 53.37], rel=6e-3)  # Simo and Vu-Quoc (1986)


def test_a_beam_column_between_its_nodes():
    frame, k = strut(4, LineLoad((0, -1e-3))), 2
    x = 0.31
    exact = 1e-3 / k**2 * (np.cos(k * (x - 0.5)) / np.cos(k / 2) - 1)
    assert frame.moment(x, nonlinear=True).nominal() == approx(exact, rel=1e-4)
    slope = -1e-3 / k * np.sin(k * (x - 0.5)) / np.cos(k / 2)
    assert frame.shear(x, nonlinear=True).nominal() == approx(slope, rel=1e-3)


def test_each_kind_of_imperfection_is_amplified_alike():
    mode, half = strut().buckling_mode(), np.pi**2 / 2

    def sine(x):
        return 1e-3 * np.sin(np.pi * x[0])

    crooked = sfem.Mesh([0, 0.3, 0.5, 1], {"line": [(0, 1), (2, 1), (2, 3)]})
    amplitude = sfem.Normal(5e-4, std=1e-4)
    for frame in (
        strut(half, imperfection=1e-3 * mode),
        strut(half, imperfection=sine, mesh=crooked),
        strut(half, imperfection=(0, sine)),
        strut(half, imperfection=amplitude * mode + (lambda x: sine(x) / 2)),
    ):
        assert frame.displacement(0.5, component="uy", nonlinear=True).nominal() == approx(
            1e-3, rel=5e-3
        )
        assert abs(frame.moment(nonlinear=True)).max().nominal() == approx(2e-3 * half, rel=5e-3)
        assert abs(frame.moment()).max().nominal() == approx(1e-3 * half, rel=5e-3)


def test_a_perfect_column_bifurcates_at_eulers_load():
    frame = strut(E=sfem.LogNormal(1, cv=0.1))
    assert frame.limit_factor().nominal() == approx(np.pi**2, rel=1e-4)
    assert_gradient(frame.limit_factor())
    with pytest.raises(sfem.UnsolvableError, match="loses stability"):
        strut(10).deflection(0.5, nonlinear=True).nominal()


def test_a_settlement_is_a_load_that_can_buckle():
    supports = [Fixed(0), Fixed(1, settlement={"ux": -sfem.LogNormal(1e-4, cv=0.1)})]
    frame = Frame(LINE, E=1, A=1e5, I=1, supports=supports)
    for factor in (frame.buckling_factor(), frame.limit_factor()):
        assert factor.nominal() == approx(4 * np.pi**2 / 10, rel=1e-3)
        assert_gradient(factor)
    path = frame.load_path(1, component="ux")
    assert path.displacement == approx(-1e-4 * path.factor)


def test_lees_frame():
    mesh = frame_mesh({"m": [(0, 0), (0, 120), (24, 120), (120, 120)]})
    supports, loads = [Pinned([(0, 0), (120, 120)])], [Force((0, -1), at=(24, 120))]
    frame = Frame(mesh, E=720, A=6, I=2, supports=supports, loads=loads)
    # Lee, Manuel and Rossow (1968): 18.55 EI / L².
    assert frame.limit_factor().nominal() == approx(1.855, rel=1e-3)
    path = frame.load_path((24, 120), component="uy")
    assert path.kind == "limit point"
    assert path.factor.max() == approx(1.855, rel=1e-3)


def roorda(e):
    k1, k2 = sfem.Normal(1, std=0.2), sfem.Normal(1, std=0.2)
    mesh = frame_mesh({"m": [(0, 0), (0, 1), (0.5, 1), (1, 1)], "stub": [(0, 1), (-e or -0.1, 1)]})
    return Frame(
        mesh,
        E=1e6,
        A=1,
        I=1,
        hinges=[Hinge((0.5, 1), k=k2)],
        supports=[Pinned((0, 0)), Spring((0, 0), k1, "rz"), Fixed((1, 1), "uy")],
        loads=[Force((0, -1), at=(-e, 1))],
    )


@pytest.mark.parametrize(
    ("e", "limit", "beta"),
    [(0, 5, 3.031695), (0.025, 3.575254, 1.88038), (0.05, 3.131073, 1.27488)],
)
def test_roorda_frame(e, limit, beta):
    factor = roorda(e).limit_factor() if e else roorda(e).buckling_factor()
    assert factor.nominal() == approx(limit, rel=1e-4)
    assert sfem.form(factor < 2.5).beta == approx(beta, rel=3e-4)


def mast(anchors, k, lean):
    """A stiff bar of unit height, and guys of stiffness k; `lean` is where its top starts."""
    base, top = 0 * np.array(anchors[0]), np.eye(len(lean))[-1]
    mesh = frame_mesh(
        {"mast": [base, top], **{f"guy {i}": [a, top] for i, a in enumerate(anchors)}}
    )
    A = {"mast": 1e6}
    for i, anchor in enumerate(anchors):
        A[f"guy {i}"] = k[i] * np.sqrt(sum((x - a) ** 2 for x, a in zip(lean, anchor, strict=True)))
    return Frame(
        mesh,
        E=1,
        A=A,
        truss=True,
        supports=[Pinned([base, *anchors])],
        loads=[Force(-top, at=top)],
        imperfection=[
            (x - t) * (mesh.points @ np.r_[top, 0][:3]) for x, t in zip(lean, top, strict=True)
        ],
    )


def spatial_mast(k2, phi, psi):
    lean = np.sin(phi) * np.cos(psi), np.sin(phi) * np.sin(psi), np.cos(phi)
    return mast([(0, -1, 0), (1, 0, 0)], [1, k2], lean).limit_factor()


@pytest.mark.parametrize(
    ("phi", "limit"),
    [(0.001, 0.472949), (0.01, 0.416791), (0.05, 0.323640), (np.pi / 32, 0.263019)],
)
def test_plane_guyed_mast(phi, limit):
    frame = mast([(-1, 0)], [1], (np.sin(phi), np.cos(phi)))
    assert frame.limit_factor().nominal() == approx(limit, rel=1e-4)


@pytest.mark.parametrize(
    ("k2", "phi", "psi", "limit"),
    [
        (0.5, 0.01, 0.75 * np.pi, 0.214768),
        (1, 0.01, 0.75 * np.pi, 0.427580),
        (1, 5e-5, 0.75 * np.pi, 0.494851),
        (0.8, 0.01, np.pi / 2 + 0.1, 0.377970),
        (0.8, 0.01, np.pi - 0.1, 0.333590),
    ],
)
def test_spatial_guyed_mast(k2, phi, psi, limit):
    assert spatial_mast(k2, phi, psi).nominal() == approx(limit, rel=1e-3)


def test_the_spatial_masts_moments_and_gradient():
    angles = sfem.Uniform(1e-7, np.pi / 32), sfem.Uniform(21 * np.pi / 40, 39 * np.pi / 40)
    limit = cloudpickle.loads(cloudpickle.dumps(spatial_mast(sfem.Uniform(0.075, 1), *angles)))
    values = limit.evaluate(special.ndtri((np.indices((3, 3, 3)).reshape(3, -1).T + 0.5) / 3))
    moments = values.mean(), values.std(), stats.skew(values)
    assert moments == approx((0.194775, 0.094422, 0.1807), rel=5e-4)
    assert_gradient(limit)


def test_an_arch_with_a_random_shape_has_the_gradient_of_its_limit():
    x = np.linspace(-1, 1, 9)
    mesh = frame_mesh({"arch": np.c_[x, 0.2 * (1 - x**2)]})
    terms = sfem.KarhunenLoeve(terms=4)
    shape = sfem.RandomField(mesh, sfem.Normal(0, std=0.01), sfem.kernels.Matern(1), terms)
    frame = Frame(
        mesh,
        E=1e6,
        section=Section.rectangle(1, sfem.LogNormal(0.02, cv=0.05)),
        supports=[Pinned("boundary"), Spring((1, 0), sfem.LogNormal(1, cv=0.1), "rz")],
        loads=[LineLoad((0, -sfem.LogNormal(1, cv=0.1)))],
        imperfection=shape,
    )
    assert_gradient(frame.limit_factor())


def test_the_arch_example(example):
    names = example("imperfect_arch")
    # A two-hinged parabola of rise L / 10 buckles near 28.5 EI / L³.
    EI = 210e9 * np.pi / 64 * (0.2**4 - 0.184**4)
    assert 9e3 * names["limit"].nominal() == approx(28.5 * EI / 20**3, rel=0.03)
    assert names["path"].limit == approx(1, rel=1e-3)
