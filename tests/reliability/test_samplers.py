from functools import partial

import numpy as np
import pytest
from checks import assert_within_three_errors, normals
from scipy.special import ndtr

import sfem

DESIGNS = ["stratified", "latin", "sobol", "antithetic"]


def held(method, event, pf, runs):
    intervals = [method(event, rng=seed).interval for seed in range(runs)]
    return sum(low <= pf <= high for low, high in intervals)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_design_has_a_valid_interval(design):
    a, b = normals(2)
    method = partial(sfem.monte_carlo, design=design, cv=0.05)
    assert held(method, a + b > 1.5, ndtr(-1.5 / 2**0.5), 30) >= 26


@pytest.mark.parametrize("design", DESIGNS[:3])
def test_an_even_design_saves_calls(design):
    event = normals(1)[0] > 1.3
    even, crude = (sfem.monte_carlo(event, design=x, cv=0.02, rng=0) for x in (design, "crude"))
    assert_within_three_errors(even, ndtr(-1.3))
    assert even.calls < crude.calls / 4


@pytest.mark.parametrize(
    "method", [sfem.subset_simulation, sfem.splitting, partial(sfem.splitting, levels=[2, 1, 0.4])]
)
def test_levels_have_a_valid_interval(method):
    a, b = normals(2)
    assert held(partial(method, cv=0.15), 0.6 * a + 0.8 * b > 3.5, ndtr(-3.5), 20) >= 17


def test_the_roulette_keeps_the_mean():
    result = sfem.splitting(normals(1)[0] > 3, survival=0.3, cv=0.05, rng=0)
    assert_within_three_errors(result, ndtr(-3))


def test_levels_with_ties():
    stairs = sfem.function(np.floor, normals(1)[0], vectorized=True)
    assert_within_three_errors(sfem.subset_simulation(stairs >= 4, rng=0), ndtr(-4))


def test_importance_sampling_about_given_centres():
    a, b = normals(2)
    result = sfem.importance_sampling((a > 4) | (b > 4), centres=4 * np.eye(2), rng=0)
    assert_within_three_errors(result, 2 * ndtr(-4))


@pytest.mark.parametrize("coarse", [np.floor, lambda x: 4.0 * (x >= 4)])
def test_adaptive_importance_sampling_needs_no_gradient(coarse):
    g = sfem.function(lambda a, b: coarse(0.6 * a + 0.8 * b), *normals(2), vectorized=True)
    assert_within_three_errors(sfem.importance_sampling(g >= 4, adaptive=True, rng=0), ndtr(-4))


def test_lines_that_cross_more_than_once():
    a, b = normals(2)
    band = sfem.line_sampling(abs(a + 0 * b - 3.3) < 0.3, rng=0)
    assert band.pf == pytest.approx(ndtr(-3) - ndtr(-3.6), rel=0.01)
    both = sfem.line_sampling(abs(a + 0 * b) > 3, rng=0)
    assert both.pf == pytest.approx(2 * ndtr(-3), rel=0.01)
    assert "across the lines" in sfem.line_sampling((a > 3) | (b > 3), cv=0.2, rng=0).warnings[0]


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (sfem.monte_carlo, {"design": "halton"}, "design= is one of"),
        (sfem.monte_carlo, {"design": "grid"}, "tails"),
        (sfem.failure_probability, {"cv": 0}, "cv must be positive"),
        (sfem.failure_probability, {"max_calls": 0.5}, "max_calls"),
        (sfem.form, {"start": [0, 0]}, "shape"),
        (sfem.form, {"probes": -1}, "probes"),
        (sfem.sorm, {"formula": "Breitung"}, "formula is one of"),
        (sfem.importance_sampling, {"centres": [np.nan]}, "finite"),
        (sfem.subset_simulation, {"share": 0.9}, "share must lie"),
        (sfem.splitting, {"levels": [1, 2]}, "that fall"),
        (sfem.splitting, {"copies": 2.5}, "whole"),
        (sfem.cornell, {"unsolved": "failure"}, "every point"),
    ],
)
def test_bad_options(method, options, message):
    with pytest.raises(sfem.InputError, match=message):
        method(normals(1)[0] > 2, **options)
