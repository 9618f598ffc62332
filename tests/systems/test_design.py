import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import sfem


def test_two_bars_in_series_share_the_risk():
    def bars(a, b):
        return a + 4 * b, (a * sfem.LogNormal(1, cv=0.1) < 1) | (b * sfem.LogNormal(1, cv=0.2) < 1)

    result = sfem.optimal_design(bars, {"a": (1, 3), "b": (1, 3)}, beta=3, cv=0.01, rng=0)
    # Every way to split the target between the two independent bars.
    first = ndtr(-3) * np.linspace(1e-4, 1, 20000, endpoint=False)
    q, zeta = np.array([first, 1 - ndtr(3) / (1 - first)]), np.sqrt(np.log([[1.01], [1.04]]))
    sizes = np.exp(zeta**2 / 2 - zeta * ndtri(q))
    best = ([1, 4] @ sizes).argmin()
    assert result.converged
    assert result.cost == pytest.approx([1, 4] @ sizes[:, best], rel=2e-3)
    np.testing.assert_allclose(list(result.design.values()), sizes[:, best], rtol=5e-3)


def curved(size):
    a, b = sfem.Normal(0, std=1), sfem.Normal(0, std=1)
    return size, a + 0.1 * b**2 > size


def test_simulation_corrects_form_and_an_independent_one_confirms_it():
    result = sfem.optimal_design(curved, {"size": (1, 5)}, beta=2.5, rng=0)
    assert result.design["size"] > 2.6
    counted = sfem.monte_carlo(curved(**result.design)[1], cv=0.02, rng=1)
    assert counted.beta == pytest.approx(2.5, abs=0.03)


def test_front():
    front = sfem.pareto_front(
        lambda r: (r**2, sfem.Normal(0, std=1) > r), {"r": (0, 6)}, betas=[4, 2, 3], rng=0
    )
    np.testing.assert_allclose([design.cost for design in front.designs], [4, 9, 16], rtol=0.02)


def test_a_target_out_of_reach():
    with pytest.warns(sfem.SfemWarning, match="No design within the bounds"):
        assert not sfem.optimal_design(curved, {"size": (1, 2)}, beta=3, rng=0).converged
    with pytest.raises(sfem.InputError, match=r"x \* LogNormal"):
        sfem.optimal_design(lambda h: (h, sfem.LogNormal(h, cv=0.1) < 1), {"h": (1, 2)}, beta=3)


def test_equal_modes_are_the_most_robust_at_equal_weight():
    def analyse(a, b):
        return sfem.event_analysis(sfem.k_of_n(1, sfem.failure_modes(beta=[a, b])))

    result = sfem.sweep(
        analyse, [2, 2.8, 3, 3.5], beta=2.5, weight=lambda a, b: a + b, total=6, between=(0, 9)
    )
    np.testing.assert_allclose(result.designs[result.best], [3, 3])
    assert result.admissible.tolist() == [False, True, True, False]
