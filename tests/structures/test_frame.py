import numpy as np
import pytest
from checks import assert_gradient
from pytest import approx
from scipy.spatial.transform import Rotation

import sfem
from sfem import Fixed, Force, Frame, Hinge, LineLoad, Moment, Pinned, Section, Spring, frame_mesh
from sfem.kernels import Matern

PORTAL = frame_mesh({"columns": [[(0, 0), (0, 3)], [(4, 0), (4, 3)]], "beam": [(0, 3), (4, 3)]})
FEET = [(0, 0), (4, 0)]
BRACED = frame_mesh(
    {
        "sides": [(0, 0), (0, 1), (1, 1), (1, 0)],
        "rising": [(0, 0), (1, 1)],
        "falling": [(0, 1), (1, 0)],
    }
)
BAR = Section(A=50, Iy=2, Iz=5, J=3, Wy=1, Wz=2, Wt=1.5)


def portal(*loads, supports=None, **options):
    options = {"E": 1, "A": 1e7, "I": {"columns": 1, "beam": 2}} | options
    return Frame(PORTAL, supports=supports or [Pinned(FEET)], loads=loads, **options)


def braced(**options):
    supports = [Pinned([(0, 0), (1, 0)])]
    options = {"E": 1, "A": 1, "loads": [Force((1, 0), at=(0, 1))]} | options
    return Frame(BRACED, truss=True, supports=supports, **options)


def test_two_and_three_hinged_portals():
    load = LineLoad((0, -1), on="beam")
    frame, thrust = portal(load), 16 / (4 * 3 * (2 * 1.5 + 3))
    assert frame.reaction((0, 0), component="ux").nominal() == approx(thrust, rel=1e-5)
    assert frame.reaction(FEET).nominal() == approx(4)
    assert frame.moment("beam").max().nominal() == approx(2 - 3 * thrust, rel=1e-5)
    assert frame.moment((0, 3), on="beam").nominal() == approx(-3 * thrust, rel=1e-5)
    assert frame.axial_force((0, 1)).nominal() == approx(-2)
    assert frame.shear((1, 3)).nominal() == approx(1)
    frame = portal(load, Force((1, 0), at=(0, 3)), hinges=[Hinge((4, 3))])
    assert frame.moment([(0, 3), (4, 3)], on="beam").nominal() == approx([3, 0], abs=1e-6)


def test_a_beam_pinned_to_its_columns_by_springs():
    hinges = [Hinge([(0, 3), (4, 3)], on="beam", k=1)]
    frame = portal(LineLoad((0, -1), on="beam"), hinges=hinges, I={"columns": 1e6, "beam": 2})
    assert frame.moment((0, 3)).nominal() == approx(-16 / 12 / 2, rel=1e-4)


def test_a_sloping_beam_on_a_sloping_roller():
    mesh, supports = (
        frame_mesh({"m": [(0, 0), (3, 4)]}),
        [Pinned((0, 0)), Fixed((3, 4), "uy", axes=(3, 4))],
    )
    frame = Frame(mesh, E=1, A=1, I=1, supports=supports, loads=[LineLoad((2, -1), axes="member")])
    assert frame.moment().max().nominal() == approx(25 / 8)
    assert frame.reaction((3, 4), component="ux").nominal() == approx(-2.5 * 0.8)
    assert frame.axial_force((0.6, 0.8)).nominal() == approx(8)
    stretch, sag = 2 * 3 * 25 / 8, 5 * 625 / 384
    assert frame.displacement((1.5, 2)).nominal() == approx(np.hypot(stretch, sag))


def test_a_redundant_truss_and_what_is_left_of_it():
    frame, root = braced(), np.sqrt(2)
    # The force method, with the falling brace as the redundant.
    x = -(2 + root) / (1.5 + 2 * root)
    assert frame.member_forces().nominal() == approx(
        [-x / root, -1 - x / root, -1 - x / root, root + x, x]
    )
    assert frame.without("falling").member_forces().nominal() == approx(
        [0, -1, -1, root, 0], abs=1e-12
    )
    assert frame.without([4]).stress().max().nominal() == approx(root)
    with pytest.raises(sfem.MechanismError):
        frame.without(3).without(4)
    with pytest.raises(sfem.MechanismError, match="No member carries"):
        frame.without([0, 1, 4])


def test_a_removed_member_keeps_its_place_in_u():
    frame = braced(A={name: sfem.LogNormal(1, cv=0.1) for name in BRACED.groups})
    assert frame.without("rising").deflection((0, 1)).dimension == 3


def test_truss_bars_pass_their_weight_to_the_joints():
    frame = braced(density=2, loads=[sfem.SelfWeight(10)])
    assert frame.reaction([(0, 0), (1, 0)], component="uy").nominal() == approx(20 * (3 + 8**0.5))
    assert not frame.moment().max().nominal()


def test_a_spring_between_two_cantilevers():
    mesh = frame_mesh({"m": [[(0, 0), (1, 0)], [(0, 1), (1, 1)]]})
    supports = [Fixed([(0, 0), (0, 1)]), Spring((1, 0), 3, "uy", to=(1, 1))]
    frame = Frame(mesh, E=1, A=1, I=1, supports=supports, loads=[Force((0, 1), at=(1, 0))])
    assert frame.reaction((0, 1), component="uy").nominal() == approx(-1 / 3)


@pytest.mark.parametrize("turn", [(0, 0, 0), (0.4, -1.1, 0.7)])
def test_a_cranked_cantilever_in_any_attitude(turn):
    R = Rotation.from_rotvec(turn).as_matrix()
    points = np.array([(0, 0, 0), (2, 0, 0), (2, 1, 0)]) @ R.T
    frame = Frame(
        frame_mesh({"m": points}),
        E=10,
        nu=0.25,
        section=BAR,
        space=True,
        orientation=R[:, 2] if any(turn) else None,
        supports=[Fixed(points[0])],
        loads=[Force(-R[:, 2], at=points[2])],
    )
    assert frame.deflection(points[2]).nominal() == approx((8 + 1) / 150 + 2 / 12)
    moments = [frame.moment(points[0], component=c).nominal() for c in "xyz"]
    assert moments == approx([-1, 0, -2], abs=1e-9)
    assert frame.stress().max().nominal() == approx(np.sqrt(1 + 3 / 1.5**2))


@pytest.mark.parametrize("section", [BAR, Section.tube(0.2, 0.02), Section.i_beam(1, 2, 0.1, 0.2)])
def test_loads_inside_a_member_in_space_act_as_at_a_node(section):
    start, end = np.zeros(3), np.array([2.0, 1, 2])
    loads = [
        Force((1, -2, 3), at=0.4 * end),
        Moment((2, 1, -1), at=0.4 * end),
        LineLoad((1, 2, -1)),
    ]
    one, cut = (
        Frame(
            frame_mesh({"m": chain}),
            E=9,
            G=4,
            section=section,
            loads=loads,
            supports=[Fixed(start), Pinned(end)],
        )
        for chain in ([start, end], [start, 0.4 * end, 0.7 * end, end])
    )
    asks = [("displacement", c) for c in ("ux", "uy", "uz", "rx", "ry", "rz")]
    asks += [
        *(("moment", c) for c in "xyz"),
        ("shear", "y"),
        ("shear", "z"),
        ("stress", "von_mises"),
    ]
    for name, c in asks:
        here, there = (getattr(f, name)(0.7 * end, component=c).nominal() for f in (one, cut))
        assert here == approx(there, rel=1e-8)


def test_stresses_in_a_round_bar_and_an_i_beam():
    def root_stress(section, length, *loads):
        mesh, supports = sfem.Mesh.line(length, cells=1), [Fixed(0)]
        frame = Frame(mesh, E=1, nu=0, section=section, space=True, supports=supports, loads=loads)
        return frame.stress(0).nominal()

    bent = root_stress(Section.circle(1), 2, Force((1, 3, 4), at=2), Moment((6, 0, 0), at=2))
    assert bent == approx(np.hypot(4 + 320, np.sqrt(3) * 96) / np.pi)
    # As an I grows longer, the web's centre governs, then its top, then the flange.
    I = (8 - 0.9 * 1.6**3) / 12
    centre = np.sqrt(3) * (0.18 + 0.032) / 0.1 / I
    for length, expected in ((2, centre), (3, np.hypot(1.2 * 2, 3**0.5 * 1.8) / I), (30, 30 / I)):
        assert root_stress(
            Section.i_beam(1, 2, 0.1, 0.2), length, Force((0, 0, 1), at=length)
        ) == approx(expected)


def test_sway_buckling_of_a_portal():
    frame = portal(Force((0, -1), at=[(0, 3), (4, 3)]))
    kh = 3 * np.sqrt(frame.buckling_factor().nominal())
    assert kh * np.tan(kh) == approx(6 * 1.5, rel=1e-3)
    assert np.linalg.norm(frame.buckling_mode().vectors, axis=1).max() == approx(1)


def column(section=BAR, *loads, **options):
    options = {"E": 1, "G": 0.4, "supports": [Fixed((0, 0, 0))]} | options
    return Frame(
        frame_mesh({"m": [(0, 0, 0), (0, 0, 10)]}), section=section, loads=loads, **options
    )


def test_a_column_in_space_buckles_about_each_axis_and_under_its_weight():
    frame = column(BAR, Force((0, 0, -1), at=(0, 0, 10)))
    assert [frame.buckling_factor(n).nominal() for n in (1, 2)] == approx(
        np.pi**2 / 400 * np.r_[2, 5], rel=1e-4
    )
    assert frame.buckling_mode().vectors[1] == approx([0, 1, 0], abs=1e-6)
    heavy = column(BAR, sfem.SelfWeight(1), density=1 / 50)
    assert heavy.buckling_factor().nominal() == approx(7.8373 * 2 / 1000, rel=2e-4)


def test_a_column_loaded_inside_a_member():
    frame = column(BAR, Force((0, 0, -1), at=(0, 0, 6.3)))
    assert frame.buckling_factor().nominal() == approx(2 * (np.pi / 12.6) ** 2, rel=1e-3)


def test_a_place_keeps_nodes_that_are_off_its_own_members():
    frame = portal(Force((1, 0), at=(4, 3)))
    sway = frame.displacement(lambda x: (x[0] < 1) | (x[1] > 2) & (x[0] > 3), component="ux")
    assert sway.nominal()[-1] == approx(frame.displacement((4, 3), component="ux").nominal())
    assert sway.max().nominal() == approx(sway.nominal().max(), rel=1e-12)


def test_lateral_torsional_buckling():
    strip, critical = Section(A=1e5, Iy=2, Iz=1e5, J=3), np.sqrt(2 * 1.2) / 10
    tip = column(strip, Force((1, 0, 0), at=(0, 0, 10)))
    forks = [Fixed((0, 0, 0), "ux uy uz rz"), Fixed((0, 0, 10), "ux uy rz")]
    bent = column(
        strip, Moment((0, 1, 0), at=(0, 0, 0)), Moment((0, -1, 0), at=(0, 0, 10)), supports=forks
    )
    ends = [(0, 0, 0), (0, 0, 10)]
    hinged = column(
        strip,
        LineLoad((1, 0, 0)),
        hinges=[Hinge(ends)],
        supports=[Fixed(ends[0]), Fixed(ends[1], "ux uy rx ry rz")],
    )
    assert hinged.buckling_factor().nominal() == approx(28.315 * critical / 100, rel=3e-3)
    for frame, exact in ((tip, 4.0126 * critical / 10), (bent, np.pi * critical)):
        assert frame.buckling_factor().nominal() == approx(exact, rel=3e-3)
        assert frame.limit_factor().nominal() == approx(exact, rel=5e-3)


def test_bending_twisting_and_stretching_frequencies():
    frame = column(Section(A=1, Iy=0.5, Iz=2, J=1), density=1)
    bending = np.outer(np.square([1.875104, 4.694091]), np.sqrt([0.5, 2])).ravel() / 100
    rods = np.outer([1, 3, 5], [np.sqrt(0.4 / 2.5), 1]).ravel() * np.pi / 20
    exact = np.sort(np.r_[bending, rods])[:6] / (2 * np.pi)
    assert [frame.frequency(n).nominal() for n in range(1, 7)] == approx(exact, rel=1e-3)


def test_a_repeated_eigenvalue_has_its_gradient():
    tube = Section.tube(sfem.LogNormal(0.5, cv=0.1), 0.05)
    frame = column(tube, Force((0, 0, -1), at=(0, 0, 10)), density=1)
    assert frame.frequency(1).nominal() == approx(frame.frequency(2).nominal())
    assert_gradient(frame.frequency(2))
    assert_gradient(frame.buckling_factor())


def test_ziegler_column():
    k1, k2 = sfem.Normal(1, std=0.2), sfem.Normal(1, std=0.2)
    frame = Frame(
        frame_mesh({"links": [(0, 0), (0, 1), (0, 2)]}),
        E=1e6,
        A=1,
        I=1,
        hinges=[Hinge((0, 1), k=k2)],
        supports=[Pinned((0, 0)), Spring((0, 0), k1, "rz")],
        loads=[Force((0, -1), at=(0, 2))],
    )
    factor = frame.buckling_factor()
    assert factor.nominal() == approx((3 - np.sqrt(5)) / 2, rel=1e-5)
    assert sfem.form(factor < factor.nominal() / 2).beta == approx(2.8599, abs=1e-4)


def test_the_meshes_own_orientation_is_used():
    points, cells = [(0, 0, 0), (0, 0, 1)], {"line": [(0, 1)]}
    for up, I in (((0, 1, 0), 2), ((np.nan,) * 3, 5)):
        mesh = sfem.Mesh(points, cells, orientation={"line": [up]})
        loads = [Force((1, 0, 0), at=points[1])]
        frame = Frame(mesh, E=1, G=1, section=BAR, supports=[Fixed(points[0])], loads=loads)
        assert frame.deflection(points[1]).nominal() == approx(1 / (3 * I))


def random_frame(space, imperfect):
    def x(mean):
        return sfem.LogNormal(mean, cv=0.1)

    def vector(*parts):
        return parts[: 2 + space]

    mesh = frame_mesh({"bent": [(0, 0), (0, 3), (4, 3), (4, 0)], "tie": [(0, 0), (4, 3)]})
    field = sfem.RandomField(mesh, x(1), Matern(20), sfem.KarhunenLoeve(terms=3))
    return Frame(
        mesh,
        E={"bent": 3e4 * field, "tie": x(1e2)},
        nu=x(0.25),
        section={"bent": Section.rectangle(x(0.3), x(0.2)), "tie": Section(A=x(0.01))},
        truss="tie",
        density=x(0.1),
        space=space,
        divisions=2,
        hinges=[Hinge((4, 3), k=x(3))],
        supports=[
            Fixed((0, 0)),
            Fixed((4, 0), settlement=vector(x(0.02), 0.01, 0.01)),
            Spring((0, 3), x(0.3)),
            sfem.Foundation(x(0.1), on="bent"),
        ],
        loads=[
            Force(vector(x(0.2), -x(1), 0.05), at=(1.3, 3)),
            Moment((0.1, 0, x(0.1)) if space else x(0.1), at=(0, 1)),
            LineLoad(vector(0.01, -0.05 * field, 0.01), on="bent", axes="member"),
            sfem.SelfWeight(x(9.81)),
        ],
        imperfection=vector(
            x(0.02) * (lambda p: p[1]), 0.1 * field, x(0.02) * (lambda p: p[1] ** 2)
        )
        if imperfect
        else None,
    )


@pytest.mark.parametrize(
    ("space", "imperfect", "nonlinear"),
    [(True, False, False), (False, True, False), (True, True, True)],
)
def test_static_outputs_have_their_gradients(space, imperfect, nonlinear):
    frame, how = random_frame(space, imperfect), {"nonlinear": nonlinear}
    outputs = [
        frame.displacement((3.2, 3), **how),
        frame.displacement((4, 2.5), component="rz", **how),
        frame.stress(**how).max(),
        frame.shear((0, 0.4), **how),
        frame.reaction((4, 0), **how),
        frame.member_forces(**how)[3],
    ]
    assert_gradient(sum(output / output.nominal() for output in outputs))


def test_eigenvalues_have_their_gradients():
    frame = random_frame(space=True, imperfect=True)
    assert_gradient(frame.frequency(2))
    assert_gradient(frame.buckling_factor())


def test_pictures(tmp_path):
    frame = portal(Force((sfem.Gumbel(1, cv=0.2), 0), at=(0, 3)))
    assert frame.plot(path=tmp_path / "moment.png").collections
    assert frame.buckling_mode().plot(path=tmp_path / "mode.png").collections


def slack_bars():
    points = [(0, 0.3), (1, 0.1 + 0.2), (2, 0.3)]
    return lines(points, [(0, 1), (1, 2)], truss=True, supports=[Pinned("boundary")])


def test_the_space_frame_example(example):
    names = example("space_frame")
    weight = 7850 * 9.81 * (42 * (0.2**2 - 0.184**2) + 78 * (0.3 * 0.0107 + 0.2786 * 0.0071))
    assert names["frame"].reaction("bases", component="uz").nominal() == approx(48 * 14e3 + weight)
    assert names["result"].converged


def lines(points, cells, **options):
    options = {"E": 1, "A": 1, "I": 1, "supports": [Fixed(points[0])]} | options
    return Frame(sfem.Mesh(points, {"line": cells}), **options)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (
            lambda: lines([(0, 0), (1, 2), (1, 2)], [(0, 1), (1, 2)]),
            r"\(1, 2, 0\), has zero length",
        ),
        (lambda: frame_mesh({"a": [(0, 0), (1, 0), (1, 0)]}), "zero length"),
        (lambda: frame_mesh({"a": [(0, 0)]}), "two or more points"),
        (
            lambda: lines([(0, 0), (1, 2), (1, 2), (3, 2)], [(0, 1), (2, 3)]),
            r"disconnected.*\(1, 2",
        ),
        (lambda: column(orientation=(0, 0, 2)), r"along the member from \(0, 0, 0\)"),
        (slack_bars, "mechanism"),
        (lambda: column(G=None), "nu= or G="),
        (lambda: column(Section(A=1, I=1)), "has no J"),
        (lambda: column(supports=[Pinned([(0, 0, 0), (0, 0, 10)])]), "spin about its axis"),
        (lambda: column(imperfection=lambda x: x[2]), "needs a direction"),
        (lambda: column(BAR, Force((0, 0, 1), at=(0, 0, 10))).buckling_factor(), "no compression"),
        (lambda: column(BAR, Force((0, 0, 1), at=(0, 0, 10))).limit_factor().nominal(), "no limit"),
        (lambda: portal(I={"beam": 1}), r"from \(0, 0, 0\) to \(0, 3, 0\) has no I"),
        (lambda: portal(E={"beams": 1}), "no group 'beams'"),
        (lambda: portal(Force(1, at=(0, 3))), "needs a direction"),
        (lambda: portal(Force((0, 0, 1), at=(0, 3))), "space=True"),
        (lambda: portal(imperfection=(0, 0, lambda x: x[1])), "space=True"),
        (lambda: portal(Moment(1, at=(0, 3)), hinges=[Hinge((0, 3))]), "acts on a hinge"),
        (lambda: portal(hinges=[Hinge([(0, 3), (4, 3)])]), "mechanism"),
        (lambda: portal(supports=[Fixed(FEET), Spring((0, 3), -1)]), "zero or positive"),
        (lambda: braced(loads=[Force((1, 0), at=(0.5, 1))]), "inside a truss bar"),
        (lambda: braced(loads=[Moment(1, at=(0, 1))]), "truss joint"),
        (lambda: braced().without(7), "numbered 0 to 4"),
        (lambda: braced().moment(component="x"), "component="),
        (lambda: Frame(sfem.Mesh.rectangle(1, 1), E=1), "mesh of lines"),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises(sfem.SfemError, match=message):
        ask()


def test_a_member_that_ends_on_another_without_a_node_warns():
    with pytest.warns(sfem.SfemWarning, match=r"ends at \(1, 0, 0\)"):
        lines([(0, 0), (2, 0), (1, 1), (1, 0)], [(0, 1), (1, 2), (2, 3)])
