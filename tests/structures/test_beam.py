import cloudpickle
import numpy as np
import pytest
from checks import assert_gradient, assert_within_three_errors
from pytest import approx

import sfem
from sfem import Fixed, Force, LineLoad, Moment, Pinned, Section, Spring
from sfem.kernels import Exponential, Matern

PINS, CLAMPS, ROOT = [Pinned("boundary")], [Fixed("boundary")], [Fixed("left")]


def beam(supports, loads=(), *, length=2.0, cells=1, **options):
    if "section" not in options:
        options.setdefault("I", 1.5)
    options.setdefault("E", 2.0)
    return sfem.Beam(sfem.Mesh.line(length, cells=cells), supports=supports, loads=loads, **options)


@pytest.mark.parametrize("cells", [1, 3, 20])
def test_uniform_load_is_exact_between_the_nodes(cells):
    b, x = beam(PINS, [LineLoad(5)], cells=cells), 0.37
    assert b.deflection(x).nominal() == approx(5 * x * (8 - 4 * x**2 + x**3) / 72)
    assert b.displacement(x, component="ry").nominal() == approx(
        5 * (8 - 12 * x**2 + 4 * x**3) / 72
    )
    assert b.moment(x).nominal() == approx(5 * x * (2 - x) / 2)
    assert b.shear(x).nominal() == approx(5 * (1 - x))
    assert b.deflection().max().nominal() == approx(5 * 5 * 16 / (384 * 3), rel=1e-5)
    assert b.moment().max().nominal() == approx(2.5)
    assert b.reaction("left").nominal() == approx(5)
    assert b.deflection().shape == b.reaction().shape == (cells + 1,)


@pytest.mark.parametrize("cells", [1, 3, 10])
def test_point_loads_inside_a_cell(cells):
    a, c = 0.6, 1.4
    b = beam(CLAMPS, [Force(7, at=a)], cells=cells)
    assert b.deflection(a).nominal() == approx(7 * a**3 * c**3 / (3 * 3 * 8))
    assert b.moment().max().nominal() == approx(2 * 7 * a**2 * c**2 / 8)
    assert b.moment().min().nominal() == approx(-7 * a * c**2 / 4)
    assert b.shear(a).nominal() == approx(7 * c**2 * (3 * a + c) / 8)
    assert b.reaction("left", component="ry").nominal() == approx(7 * a * c**2 / 4)
    b = beam(ROOT, [Moment(4, at=a)], cells=cells)
    assert b.deflection([0.3, 2]).nominal() == approx([4 * 0.09 / 6, 4 * a * (2 - a / 2) / 3])
    assert b.moment([[0.59], [0.61]]).nominal() == approx([-4, 0], abs=1e-9)


def test_a_formula_of_outputs_peaks_between_the_nodes_too():
    triangular = beam(PINS, [LineLoad(lambda x: -3 * x[0])])
    peak = 6 * 4 / (9 * np.sqrt(3))
    assert (abs(triangular.moment()) / 2).max().nominal() == approx(peak / 2, rel=1e-4)
    both = beam(PINS, [LineLoad(1)]).moment() + beam(PINS, [Force(10, at=0.7)]).moment()
    assert both.max().nominal() == approx(11 * 0.7 * 1.3 / 2)
    half = beam(PINS, [LineLoad(1, on=lambda x: x[0] < 1)], cells=2)
    assert half.moment().max().nominal() == approx(9 * 4 / 128)
    assert abs(half.moment(lambda x: x[0] >= 1)).max().nominal() == approx(0.25)


def test_a_step_in_the_section_is_seen_from_its_weak_side():
    h = {(lambda x: x[0] < 1): Section.rectangle(1, 1), ...: Section.rectangle(1, 0.5)}
    for section in (h, Section.rectangle(1, lambda x: np.where(x[0] <= 1, 1, 0.5))):
        b = beam(ROOT, [Force(1, at=2)], cells=2, section=section)
        assert b.stress().max().nominal() == approx(24)
        assert b.stress(component="shear").max().nominal() == approx(3)
        assert b.deflection(2).nominal() == approx(7 / 3 * 6 + 48 / 3)


def test_a_tapered_cantilever_under_its_own_weight():
    section = Section.rectangle(lambda x: 3 - x[0], 0.5)
    b = beam(ROOT, [sfem.SelfWeight(10)], section=section, density=4)
    assert b.reaction("left").nominal() == approx(20 * 4)
    assert b.moment(0).nominal() == approx(-20 * (6 - 8 / 3))
    b = beam(ROOT, [Force(1, at=2)], I=lambda x: 3 - x[0])
    assert b.deflection(2).nominal() == approx(np.log(3) / 2, rel=1e-5)


def test_settlement_springs_and_hinges():
    settled = beam([Fixed("left"), Pinned("right", settlement=0.1)])
    assert settled.moment(0).nominal() == approx(-3 * 3 * 0.1 / 4)
    assert settled.reaction("right").nominal() == approx(-3 * 3 * 0.1 / 8)
    propped = beam([Fixed("left"), Spring("right", 9 / 8)], [Force(1, at=2)])
    assert propped.reaction("right").nominal() == approx(0.5)
    turning = beam([Pinned("left"), Spring("left", 5, "ry")], [Force(1, at=2)])
    assert turning.deflection(2).nominal() == approx(8 / 9 + 4 / 5)
    jointed = beam(ROOT, [Force(1, at=2)], cells=2, hinges=[sfem.Hinge(1, k=5)])
    assert jointed.deflection(2).nominal() == approx(8 / 9 + 1 / 5)
    gerber = beam([Fixed("left"), Pinned("right")], [LineLoad(1)], cells=2, hinges=[sfem.Hinge(1)])
    assert gerber.moment([0, 1, 1.5]).nominal() == approx([-1, 0, 1 / 8], abs=1e-12)


def test_a_long_beam_on_a_foundation():
    b = beam([sfem.Foundation(12)], [Force(1, at=20)], length=40)
    assert b.deflection().max().nominal() == approx(1 / 24, rel=2e-4)
    assert b.moment().max().nominal() == approx(1 / 4, rel=2e-4)
    assert b.moment().min().nominal() == approx(-np.exp(-np.pi / 2) / 4, rel=1e-3)


@pytest.mark.parametrize(
    ("supports", "roots", "euler"),
    [
        (PINS, (np.pi, 2 * np.pi, 9 * np.pi), np.pi**2),
        (ROOT, (1.875104, 4.694091, 8.5 * np.pi), np.pi**2 / 4),
        (CLAMPS, (4.730041, 7.853205, 9.5 * np.pi), 4 * np.pi**2),
        ([Fixed("left"), Pinned("right")], (3.926602, 7.068583, 9.25 * np.pi), 20.19073),
    ],
)
def test_frequencies_and_euler_loads_from_one_cell(supports, roots, euler):
    b = beam(supports, A=0.5, density=4, compression=2)
    for mode, root in zip((1, 2, 9), roots, strict=True):
        assert b.frequency(mode).nominal() == approx(
            root**2 * np.sqrt(3 / 32) / (2 * np.pi), rel=2e-4
        )
    assert b.buckling_factor().nominal() == approx(euler * 3 / 8, rel=2e-4)
    assert b.buckling_mode().nominal().max() == approx(1)


def test_a_patch_of_load_given_as_a_function_is_not_missed():
    b = beam(PINS, [LineLoad(lambda x: 1.0 * (abs(x[0] - 1) < 0.25))])
    assert b.reaction("left").nominal() == approx(0.25)


def test_editing_an_argument_later_changes_nothing():
    masses = {...: 4}
    b = beam(PINS, A=0.5, density=masses)
    masses[...] = 400
    assert b.frequency().nominal() == approx(np.pi / 2 * np.sqrt(3 / 32), rel=1e-4)


def test_a_tip_mass():
    b = beam(ROOT, masses={"right": 5})
    assert b.frequency().nominal() == approx(np.sqrt(9 / 8 / 5) / (2 * np.pi))


def test_three_span_beam():
    q, E = sfem.Normal(10, std=0.4), sfem.Normal(2e7, std=5e6)
    supports = [Pinned([0, 5, 10, 15])]
    b = beam(supports, [LineLoad(q)], length=15, cells=3, E=E, I=sfem.Normal(8e-4, std=1.5e-4))
    for w in (b.deflection(0.44604 * 5), b.deflection().max()):
        assert sfem.form(w > 5 / 360).beta == approx(3.1824, abs=1e-4)


def test_cantilever_with_a_lognormal_field():
    mesh = sfem.Mesh.line(1, cells=50)
    EI = sfem.RandomField(mesh, sfem.LogNormal(1, cv=0.2), Exponential(0.25))
    w = 3 * sfem.Beam(mesh, E=EI, I=1, supports=ROOT, loads=[Force(1, at=1)]).deflection(1)
    assert sfem.form(w > 1.8).beta == approx(3.9636, rel=2e-3)
    values = w.evaluate(np.random.default_rng(0).standard_normal((4000, w.dimension)))
    assert values.mean() == approx(1.04, abs=3 * 0.14827 / np.sqrt(4000))
    assert values.std() == approx(0.14827, rel=3 / np.sqrt(2 * 4000))


@pytest.mark.parametrize(
    ("rule", "EI"), [("local_average", 1 + 4 / 3), ("midpoint", 2), ("weighted_integrals", None)]
)
def test_rules_by_which_a_field_enters(rule, EI):
    b = beam(ROOT, [Moment(1, at=2)], E=lambda x: 1 + x[0] ** 2, I=1, field_rule=rule)
    slope = np.arctan(2) if EI is None else 2 / EI
    assert b.displacement(2, component="ry").nominal() == approx(slope, rel=1e-5)


def test_every_output_has_its_gradient():
    mesh = sfem.Mesh.line(4, cells=4)

    def field(mean):
        return sfem.RandomField(
            mesh, sfem.LogNormal(mean, cv=0.1), Matern(3), sfem.KarhunenLoeve(terms=4)
        )

    def x(mean):
        return sfem.LogNormal(mean, cv=0.1)

    b = sfem.Beam(
        mesh,
        E=field(100),
        section=Section.rectangle(x(0.4), field(0.6)),
        density=x(0.3),
        hinges=[sfem.Hinge(1, k=x(2))],
        supports=[
            Fixed(0),
            Pinned(3, settlement=x(0.1)),
            Spring(4, x(1)),
            sfem.Foundation(field(0.5)),
        ],
        loads=[
            LineLoad(field(1)),
            Force(x(2), at=1.7),
            Moment(x(1), at=3.3),
            sfem.SelfWeight(9.81),
        ],
        compression=x(1),
        masses={2: x(1)},
    )
    outputs = [b.deflection(1.4), b.moment().max(), b.shear(2.2), b.stress().max(), b.reaction(3)]
    for response in (
        *outputs,
        b.displacement(0.7, component="ry"),
        b.frequency(2),
        b.buckling_factor(),
    ):
        assert_gradient(response, step=1e-3)
    copy = cloudpickle.loads(cloudpickle.dumps(outputs[3]))
    assert copy.nominal() == approx(outputs[3].nominal())


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: beam([Pinned("left")]), "mechanism"),
        (lambda: beam(PINS, cells=2, hinges=[sfem.Hinge(1)]), "mechanism"),
        (lambda: beam(PINS, I=-1), "I must be positive"),
        (lambda: beam(PINS, I=None), "has no I"),
        (lambda: beam(PINS, [Force((1, 0), at=1)]), "is a scalar"),
        (lambda: beam(PINS, [sfem.Pressure(1)]), "takes LineLoad"),
        (lambda: beam(PINS, [Force(1, at=3)]), "off the mesh"),
        (lambda: beam(PINS, [sfem.SelfWeight(9.81)], A=1), "has no density"),
        (lambda: beam([Fixed("left", "ux")]), "The dofs here"),
        (lambda: beam(PINS, field_rule="mean"), "field_rule"),
        (lambda: beam(PINS).deflection(1), "no loads"),
        (lambda: beam(PINS).frequency(), "density="),
        (lambda: beam(PINS, [LineLoad(1)]).stress(), "has no W"),
        (lambda: beam(PINS, [LineLoad(1)]).buckling_factor(), "no compression"),
        (lambda: beam(PINS, compression=-1).buckling_factor(), "no compression"),
        (lambda: beam(PINS, [LineLoad(1)], cells=2).reaction(1), "no node with a support"),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises(sfem.SfemError, match=message):
        ask()


def test_the_example_agrees_with_importance_sampling(example):
    names = example("continuous_beam")
    other = sfem.importance_sampling(names["stress"] > names["strength"], cv=0.15, rng=1)
    assert_within_three_errors(other, names["result"].pf)
