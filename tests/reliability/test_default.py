import math

import numpy as np
import pytest
from checks import assert_within_three_errors, normals
from scipy import stats
from scipy.special import ndtr

import sfem

Q = np.linalg.qr(np.random.default_rng(0).standard_normal((8, 8)))[0]


def box(g, d):
    return sfem.function(lambda *x: g(np.array(x)), *normals(d), vectorized=True)


# Each is a kind of problem on which some method is silently wrong.
KINDS = {
    "corner": (8, lambda x: (2 - Q[:3] @ x).max(0), ndtr(-2) ** 3),
    "decoy": (2, lambda x: np.minimum(8 - x[0] ** 2, 6 - x[0] / 5) - x[1], 5.47128e-3),
    "failing mean": (100, lambda x: 0.1 * (x[1:] ** 2).sum(0) - 4.5 - x[0], 3.76944e-4),
    "jump": (3, lambda x: np.where(x[2] <= 1, 6 + x[0] / 2 - x[2], 4 + x[2]) - x[1], 2.69084e-7),
    "level mean": (2, lambda x: 3 - x[0] * x[1], 9.8193e-3),
    "steep mode": (8, lambda x: np.minimum(4 - Q[0] @ x, 99 * (4 - Q[1] @ x)), 2 * ndtr(-4)),
    "narrow mode": (8, lambda x: np.minimum(4 - Q[2] @ x, 9 * (2.5 - Q[:2] @ x).max(0)), 7.023e-5),
    "band": (8, lambda x: abs(Q[0] @ x - 3.1) - 0.1, ndtr(-3) - ndtr(-3.2)),
    "all round": (4, lambda x: 24 - (x**2).sum(0), stats.chi2.sf(24, 4)),
    "yes or no": (8, lambda x: abs(Q[0] @ x) < 4, 2 * ndtr(-4)),
    "nearly sure": (8, lambda x: Q[0] @ x - 4, ndtr(4)),
    "far tail": (2, lambda x: 25 - abs(x[0]), 2 * ndtr(-25)),
}  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
def test_the_interval_holds(kind):
    d, g, pf = KINDS[kind]
    event = box(g, d) <= 0
    results = [sfem.failure_probability(event, cv=0.1, rng=seed) for seed in range(6)]
    assert all(result.converged and result.steps for result in results)
    assert sum(result.interval[0] <= pf <= result.interval[1] for result in results) >= 5
    assert all(result.interval[1] < 1.7 * result.interval[0] for result in results)


def test_a_rare_value_of_a_discrete_input():
    (a,), defect = normals(1), sfem.Variable(stats.bernoulli(1e-3))
    result = sfem.failure_probability(a + 2.5 * defect > 4, cv=0.1, rng=0)
    assert_within_three_errors(result, 0.999 * ndtr(-4) + 1e-3 * ndtr(-1.5))


def test_two_regions_among_thousands_of_dimensions():
    mesh = sfem.Mesh.line(1, cells=2000)
    kernel = sfem.kernels.Matern(0.01, nu=0.5)
    z = sfem.RandomField(mesh, sfem.Normal(0, std=1), kernel, sfem.Conditional())
    result = sfem.failure_probability(np.maximum(z[500], z[1500]) > 4, cv=0.1, rng=0)
    assert_within_three_errors(result, 2 * ndtr(-4))
    assert result.calls < 2000


@pytest.mark.parametrize("g", [lambda x: 1 + (x**2).sum(0), lambda x: 1 + 0 * x[0]])
def test_what_cannot_fail_and_what_must(g):
    with pytest.warns(sfem.SfemWarning, match="upper bound"):
        never = sfem.failure_probability(box(g, 2) < 0, rng=0)
    assert never.pf == never.interval[0] == 0 < never.interval[1] < 1e-3
    always = sfem.failure_probability(box(g, 2) > 0, rng=0)
    assert always.pf == always.interval[1] == 1
    assert max(never.calls, always.calls) < 25_000


def test_an_unsolvable_region_stops_the_run_only_if_it_matters():
    def event(edge):
        return sfem.function(lambda a, b: 3.5 - a + 0 * math.sqrt(b + edge), *normals(2)) < 0

    assert_within_three_errors(sfem.failure_probability(event(6.5), cv=0.1, rng=0), ndtr(-3.5))
    with pytest.raises(sfem.UnsolvableError):
        sfem.failure_probability(event(3.5), rng=0)
    skipped = sfem.failure_probability(event(3.5), unsolved="skip", rng=0)
    assert skipped.bounds == pytest.approx((ndtr(-3.5), 2 * ndtr(-3.5)), rel=0.15)


def test_the_history_ends_at_the_result():
    result = sfem.failure_probability(abs(normals(1)[0]) > 3, rng=0)
    assert result.history[-1] == pytest.approx([result.calls, result.pf, *result.interval])
    assert np.all(np.diff(result.history[:, 0]) > 0)


@pytest.mark.filterwarnings("ignore::sfem.SfemWarning")
@pytest.mark.parametrize("kind", ["jump", "all round", "yes or no", "nearly sure"])
def test_any_budget_is_kept_and_a_short_one_is_admitted(kind):
    d, g, _ = KINDS[kind]
    for budget in (3, 45, 130, 400, 1100, 2500):
        result = sfem.failure_probability(box(g, d) <= 0, cv=0.002, max_calls=budget, rng=0)
        assert result.calls <= budget
        assert not result.converged or kind == "nearly sure"
        assert result.converged or "max_calls" in result.warnings[0]
