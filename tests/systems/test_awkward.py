"""Systems and designs that a plain search gets wrong."""

import numpy as np
import pytest
from checks import assert_within_three_errors, normals
from scipy import stats
from scipy.special import ndtr

import sfem

a, b, c = normals(3)
FIRST_ORDER = [lambda e: sfem.system_reliability(e, method="form"), sfem.event_analysis]


@pytest.mark.parametrize("analyse", FIRST_ORDER)
@pytest.mark.parametrize(
    ("mode", "pf"),
    [
        (abs(a) > 3, 2 * ndtr(-3)),
        (abs(a) < 1, 1 - 2 * ndtr(-1)),
        (((a > 2) & (b > 2)).named("both"), ndtr(-2) ** 2),
    ],
)
def test_a_mode_that_is_no_plane_keeps_its_probability(analyse, mode, pf):
    result = analyse(mode | (c > 4))
    assert result.pf == pytest.approx(1 - (1 - pf) * ndtr(4), rel=0.01)
    assert "several design points" in " ".join(result.warnings)


@pytest.mark.parametrize("analyse", FIRST_ORDER)
def test_curved_and_bounded_modes_warn(analyse):
    assert "curved" in analyse((a + 0.15 * (b * b + c * c) > 3.5) | (b > 5)).warnings[0]
    with pytest.warns(sfem.SfemWarning, match="never to fail"):
        assert analyse((a > 3) | (sfem.Uniform(0, 1) > 2)).pf == pytest.approx(ndtr(-3))


def test_the_checks_can_be_left_out():
    assert sfem.event_analysis((a > 3) | (b > 3), probes=0).calls <= 10
    with pytest.raises(sfem.InputError, match="probes"):
        sfem.system_reliability(a > 3, probes=4)


def test_units_of_modes_do_not_matter():
    vote = sfem.k_of_n(2, [1e8 * a > 2e8, 1e-5 * b > 2e-5, np.exp(c) > np.exp(2)])
    assert sfem.system_reliability(vote, method="form").pf == pytest.approx(
        stats.binom.sf(1, 3, ndtr(-2)), rel=2e-3
    )
    result = sfem.subset_simulation((1e9 * a > 4e9) | (1e-6 * b > 4.5e-6), cv=0.3, rng=0)
    assert result.calls < 50_000
    assert_within_three_errors(result, ndtr(-4) + ndtr(-4.5))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_scales(scale):
    assert sfem.form(scale * (a + b) > scale * 4).beta == pytest.approx(4 / np.sqrt(2))


def test_a_mode_that_usually_fails():
    result = sfem.system_reliability((a > -1) & (b > 3), cv=0.1, rng=0)
    assert result.mode_pf[0] == pytest.approx(ndtr(1), abs=0.1)


@pytest.mark.parametrize("analyse", [sfem.system_reliability, sfem.event_analysis])
@pytest.mark.parametrize("method", ["form", "moment", "simulation"])
def test_a_tiny_budget_is_no_answer(analyse, method):
    with pytest.warns(sfem.SfemWarning):
        result = analyse((a > 3) | (b > 3), method=method, max_calls=3, rng=0)
    assert not result.converged
    assert result.calls <= 3
    assert "NOT CONVERGED" in str(result)


def test_what_is_left_undone_is_said():
    with pytest.warns(sfem.SfemWarning, match="no effect"):
        sfem.event_analysis(a > 3, cv=0.01)
    short = sfem.event_analysis(a > 3, modes=[b > 1], damaged=lambda lost: a > 1, levels=1)
    assert "unanalysed" in short.warnings[0]


def test_iso_2394_takes_an_event_analysis():
    system = sfem.k_of_n(3, sfem.failure_modes(pf=[0.01] * 3))
    assert sfem.iso_2394(sfem.event_analysis(system), consequence="great", cost="low")
    with pytest.warns(sfem.SfemWarning, match="left out"):
        part = sfem.event_analysis(system, max_failures=1)
    assert sfem.iso_2394(part, consequence="great", cost="low").verdict == "undecided"


@pytest.mark.parametrize(
    ("event", "bounds", "best"),
    [
        (lambda x: x * (1 + a / 10) < 1, (0.01, 1000), 1 / 0.7),
        (lambda x: x * (1 + a / 10) < 1, (0, 100), 1 / 0.7),
        (lambda x: a > x, (-100, 4), 3),
        (lambda x: sfem.Uniform(0, 2) > x, (1, 5), 2 * ndtr(3)),
    ],
)
def test_design_within_wide_bounds(event, bounds, best):
    result = sfem.optimal_design(lambda x: (x, event(x)), {"x": bounds}, beta=3, cv=0.1, rng=0)
    assert result.converged
    assert result.design["x"] == pytest.approx(best, rel=1e-3)
