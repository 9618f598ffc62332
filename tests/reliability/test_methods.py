import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from checks import assert_within_three_errors, normals, slab
from scipy.special import ndtr

import sfem

SAMPLERS = [
    sfem.monte_carlo,
    sfem.importance_sampling,
    sfem.line_sampling,
    sfem.failure_probability,
]
SLAB = [(False, 2.3e-3, 4.1554, 1.407e-5), (True, 4e-3, 4.6125, 1.857e-6)]


def curved():
    a, b = normals(2)
    return 2.5 - (a + b) / np.sqrt(2) + 0.1 * (a - b) ** 2


@pytest.mark.parametrize(("gumbel", "limit", "beta", "pf"), SLAB)
def test_slab(gumbel, limit, beta, pf):
    event = slab(gumbel).deflection(at=(3, 2)) > limit
    assert sfem.form(event).beta == pytest.approx(beta, abs=0.01)
    named = sfem.line_sampling if gumbel else sfem.importance_sampling
    assert_within_three_errors(named(event, cv=0.15, rng=0), pf)
    result = sfem.failure_probability(event, rng=0)
    assert_within_three_errors(result, pf)
    assert result.calls <= 500
    assert set(result.importance) == ({"E", "t", "q"} if gumbel else {"E", "t"})


@pytest.mark.parametrize("method", SAMPLERS)
def test_intervals_hold_the_truth(method):
    event = curved() < 0
    intervals = [method(event, cv=0.1, rng=seed).interval for seed in range(60)]
    # A true 95 % interval scores below 52 of 60 three times in a thousand.
    assert sum(low < 4.20731e-3 < high for low, high in intervals) >= 52


@pytest.mark.parametrize("method", SAMPLERS)
def test_a_failing_mean(method):
    low, high = method(curved() > 0, cv=0.01, rng=0).interval
    assert abs((low + high) / 2 - (1 - 4.20731e-3)) < high - low


def test_response_surface_recovers_a_quadratic():
    g = curved()
    result = sfem.response_surface(g < 0, rng=0)
    assert result.pf == pytest.approx(4.20731e-3, rel=0.03)
    assert np.abs((result.surface - g).evaluate(3 * np.eye(2))).max() < 1e-9


def test_form_backs_off_from_an_unsolvable_step():
    q, E, J = sfem.Normal(10, std=0.4), sfem.Normal(2e7, std=5e6), sfem.Normal(8e-4, std=1.5e-4)

    def deflection(q, E, J):
        if E <= 0:
            raise sfem.UnsolvableError("negative stiffness")
        return 4.3125 * q / (E * J)

    result = sfem.form(sfem.function(deflection, q, E, J) > 1 / 72)
    assert result.beta == pytest.approx(3.180463, abs=2e-4)


def test_two_regions():
    (a,) = normals(1)
    assert_within_three_errors(sfem.failure_probability(abs(a) > 3.5, rng=0), 2 * ndtr(-3.5))


@pytest.mark.parametrize(
    "method", [sfem.form, sfem.importance_sampling, sfem.line_sampling, sfem.response_surface]
)
def test_a_failed_search_is_no_answer(method):
    a, b = normals(2)
    with pytest.warns(sfem.SfemWarning, match="did not converge"):
        result = method(1 + a**2 + b**2 < 0)
    assert np.isnan([result.pf, result.beta]).all()
    assert not result.converged
    assert "NOT CONVERGED" in str(result)


def test_no_failure_gives_an_upper_bound():
    with pytest.warns(sfem.SfemWarning, match="upper bound"):
        result = sfem.monte_carlo(normals(1)[0] > 9, max_calls=1000, rng=0)
    assert result.interval == (0, pytest.approx(1 - 0.025 ** (1 / 1000)))
    assert "< 0.00368" in str(result)


@pytest.mark.parametrize("method", [*SAMPLERS, sfem.subset_simulation, sfem.splitting])
@pytest.mark.parametrize("budget", [1, 9, 70])
def test_budget(method, budget):
    with pytest.warns(sfem.SfemWarning):
        result = method(curved() < 0, max_calls=budget, rng=0)
    assert result.calls <= budget
    assert not result.converged


def test_results_are_frozen_and_escape_names():
    result = sfem.form(sfem.Normal(0, std=1, name="<b>&") > 1)
    assert "&lt;b&gt;&amp;" in result._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pf = 0


def test_a_seed_repeats_in_another_process():
    code = "sfem.failure_probability(sfem.Gumbel(1, cv=0.3) > sfem.LogNormal(3, cv=0.1), rng=5).pf"
    other = subprocess.check_output([sys.executable, "-c", f"import sfem; print({code})"])
    assert float(other) == eval(code)
