import itertools
import tracemalloc

import numpy as np
import pytest
from checks import normals
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import sfem
from sfem.systems.enumeration import patterns


def series(events):
    return sfem.k_of_n(1, events)


def test_entropies():
    p = [0.5, 0.25, 0.125]
    found = sfem.entropy(p, order=1), sfem.entropy(p, order=2), sfem.entropy(p, conditional=True)
    assert found == pytest.approx((1.571429, 1.415037, 1.378783), abs=1e-6)
    assert sfem.state_analysis(collapse=p).missing == 0.125


def test_cut_sets_and_path_sets():
    a, b, c, d = sfem.failure_modes(pf=[0.1, 0.2, 0.3, 0.4])
    tree = {"top": ("and", "left", "right"), "left": ("or", "a", "b"), "right": (1, "c", "d")}
    for system in (
        sfem.cut_sets([[a, c], [a, d], [b, c], [b, d]]),
        sfem.path_sets([[a, b], [c, d]]),
        sfem.fault_tree({**tree, "a": a, "b": b, "c": c, "d": d}, "top"),
    ):
        r = sfem.event_analysis(system)
        assert r.counts == {"intact": 1, "transitional": 6, "collapse": 9}
        found = r.reliability, r.entropy, r.redundancy, r.robustness
        assert found == pytest.approx((0.8376, 3.043165, 2.345690, 2.699475), abs=1e-6)


def test_two_levels():
    modes = sfem.failure_modes(pf=[0.01, 0.05, 0.1], names="123")
    second = {"2": [0.02, 0.2], "3": [0.02, 0.15], "23": [0.3]}
    one = sfem.event_analysis(modes[0], modes=modes)
    found = one.intact, one.transitional, one.entropy, one.redundancy
    assert found == pytest.approx((0.84645, 0.14355, 0.836186, 0.755393), abs=1e-6)
    two = sfem.event_analysis(
        modes[0],
        modes=modes,
        damaged=lambda lost: series(sfem.failure_modes(pf=second["".join(sorted(lost))])),
    )
    level = two.levels[1]
    found = level.events, two.entropy, level.intact, level.redundancy, two.reliability
    assert found == pytest.approx((15, 0.949669, 0.116736, 1.057603, 0.963186), abs=1e-6)


def test_the_load_that_broke_one_bar_stays_on_the_other():
    load, strengths = sfem.Normal(2, std=0.5), [sfem.Normal(1.8, std=0.2) for _ in range(2)]
    bars = [(r < load / 2).named(str(k)) for k, r in enumerate(strengths)]
    result = sfem.event_analysis(
        bars[0] & bars[1], damaged=lambda lost: strengths["0" in lost] < load
    )
    exact = (bars[0] & (strengths[1] < load)) | (bars[1] & (strengths[0] < load))
    counted = sfem.monte_carlo(exact, cv=0.01, rng=0, max_calls=10**7)
    assert result.pf == pytest.approx(counted.pf, rel=3 * counted.cv)


@pytest.mark.filterwarnings("ignore:The pairwise scheme breaks down")
@pytest.mark.parametrize(
    ("q", "pf", "entropy", "pairwise", "exact"),
    [
        ([1.615425e-2, 8.08244e-4], 0.017028, 0.134191, 0.574081, 0.573687),
        ([3.07548e-3] * 2, 0.003959, 0.040427, 0.780333, 0.774785),
        ([8.95e-4] * 2, 0.001782, 0.020658, 1.009921, 1.005154),
    ],
)
def test_strut_with_perfectly_correlated_buckling(q, pf, entropy, pairwise, exact):
    strut = series(
        sfem.failure_modes(pf=[8.887706e-4, *q], correlation=[[1, 0, 0], [0, 1, 1], [0, 1, 1]])
    )
    r = sfem.event_analysis(strut, scheme="pairwise")
    assert (r.pf, r.entropy, r.robustness) == pytest.approx((pf, entropy, pairwise), abs=1.5e-6)
    assert sfem.event_analysis(strut).robustness == pytest.approx(exact, abs=1.5e-6)


def test_strut_from_its_variables():
    area, force = sfem.Normal(900, cv=0.1), sfem.Normal(150e3, cv=0.3)
    limits = [(235, 0.06), (202.4, 0.07), (219.3, 0.07)]
    strut = series([area * sfem.LogNormal(s, cv=v) < force for s, v in limits])
    system = sfem.system_reliability(strut, method="form")
    np.testing.assert_allclose(system.mode_beta, [1.19564, 0.63334, 0.92203], atol=2e-5)
    np.testing.assert_allclose(
        system.correlation[np.triu_indices(3, 1)], [0.94153, 0.93948, 0.93631], atol=2e-5
    )
    assert system.ditlevsen == pytest.approx((0.275755, 0.277637), abs=5e-6)
    r = sfem.event_analysis(strut)
    assert (r.pf, r.entropy, r.robustness) == pytest.approx((0.27675, 1.38823, 1.94127), abs=3e-5)
    with pytest.warns(sfem.SfemWarning, match="negative"):
        sfem.event_analysis(strut, scheme="pairwise")
    counted = sfem.event_analysis(strut, method="simulation", cv=0.01, rng=0)
    assert (counted.pf, counted.robustness) == pytest.approx((0.27675, 1.94127), rel=0.03)


def test_tanker_longitudinal_from_joint_probabilities():
    joint = np.zeros((4, 4))
    joint[np.triu_indices(4, 1)] = 2.90e-4, 3.90e-4, 5.77e-9, 9.20e-5, 1.85e-11, 2.60e-11
    deck = series(sfem.failure_modes(pf=[0.090199, 2.8964e-4, 4.0648e-4, 6.3972e-8]))
    with pytest.warns(sfem.SfemWarning, match="breaks down.* 0.0902155 to 0.0902155"):
        r = sfem.event_analysis(deck, scheme="pairwise", joint=joint)
    assert (r.pf, r.entropy) == pytest.approx((0.090123, 0.444711), abs=1e-6)
    assert (r.profile_entropy, r.robustness) == pytest.approx((0.43688, 0.08042), abs=1e-5)


def test_deck_panel():
    modes = sfem.failure_modes(pf=[0.001514] * 3 + [1e-5, 0.001728] + [0.00019] * 3 + [0.0061] * 3)
    r = sfem.event_analysis(series(modes[k] for k in (0, 1, 2, 3, 4, 5, 8)), modes=modes)
    assert list(r.counts.values()) == [1, 15, 2032]
    found = r.intact, r.transitional, r.pf, r.entropy, r.redundancy, r.robustness
    assert found == pytest.approx(
        (0.975104, 0.0123812, 0.0125147, 0.236445, 0.112548, 2.258835), abs=1e-6
    )
    found = r.indices["R_I"], r.indices["R_O"], r.transitional_entropy
    assert found == pytest.approx((0.49732, 0.012538, 1.225295), rel=5e-5)


def test_damaged_deck_panel():
    holds = np.array([0.98743] * 3 + [0.99999, 0.98874, 0.99999, 0.96601])
    r = sfem.event_analysis(series(sfem.failure_modes(pf=1 - holds)))
    found = (
        r.reliability,
        r.entropy,
        r.relative_entropy,
        r.robustness,
        r.relative_robustness,
        r.redundancy,
    )
    assert found == pytest.approx((0.919547, 0.595576, 0.08508, 2.38403, 0.34112, 0), abs=1e-5)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=6), st.data())
def test_entropy_identity(q, data):
    k = data.draw(st.integers(1, len(q)))
    r = sfem.event_analysis(sfem.k_of_n(k, sfem.failure_modes(pf=q)))
    mixed = r.reliability * r.redundancy + r.pf * r.robustness
    assert mixed == pytest.approx(r.entropy - r.profile_entropy, abs=1e-9)
    assert r.entropy == pytest.approx(sum(sfem.entropy([p, 1 - p]) for p in q), abs=1e-9)


def test_enumeration_is_lexicographic():
    found = [tuple(np.flatnonzero(row)) for block in patterns(7, 7) for row in block]
    assert found == [c for k in range(8) for c in itertools.combinations(range(7), k)]


def test_a_cut_off_reports_what_it_leaves_out_in_constant_memory():
    system = series(sfem.failure_modes(pf=[0.01] * 60))
    tracemalloc.start()
    r = sfem.event_analysis(system, max_failures=4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert r.missing == pytest.approx(1 - 0.99**60 - r.pf) == pytest.approx(3.4574e-4, rel=1e-3)
    assert peak < 25e6 < 60 * sum(r.counts.values())
    with pytest.warns(sfem.SfemWarning, match="left out"):
        sfem.event_analysis(system, max_failures=1)


def test_a_mode_that_cannot_fail():
    a, b = normals(2)
    assert sfem.event_analysis((a > 2) | (b > 1000)).pf == pytest.approx(ndtr(-2))


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (lambda: sfem.failure_modes(pf=[1.2]), "between 0 and 1"),
        (lambda: sfem.entropy([np.nan]), "between 0 and 1"),
        (lambda: sfem.state_analysis(intact=0.9, collapse=0.2), "more than 1"),
        (lambda: sfem.failure_modes(beta=[1, 2, 3], correlation=-0.9), "impossible"),
        (lambda: sfem.failure_modes(beta=[1, 2], correlation=[[1, 0.5], [0.2, 1]]), "symmetric"),
        (lambda: sfem.event_analysis(series(sfem.failure_modes(pf=[0.1] * 40))), "limit"),
        (
            lambda: sfem.event_analysis(series(sfem.failure_modes(pf=[0.1] * 14, correlation=0.3))),
            "limit",
        ),
        (lambda: sfem.fault_tree({"a": ("or", "b"), "b": ("and", "a")}, "a"), "loop"),
        (lambda: sfem.k_of_n(3, sfem.failure_modes(pf=[0.1, 0.1])), "more than"),
    ],
)
def test_bad_input(job, cause):
    with pytest.raises(sfem.InputError, match=cause):
        job()
