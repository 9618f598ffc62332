import numpy as np
import pytest
from checks import assert_gradient, normals, slab
from scipy.special import ndtr

import sfem
from sfem import Gumbel, LogNormal, Normal, Uniform


def rp8():
    x = [LogNormal(120, 12) for _ in range(4)]
    return x[0] + 2 * x[1] + 2 * x[2] + x[3] - 5 * LogNormal(50, 10) - 5 * LogNormal(40, 8)


def rp14():
    moment = np.hypot(Gumbel(1500, 350) * Normal(400, 0.1) / 4, Normal(250000, 35000))
    return Uniform(70, 80) - 32 / (np.pi * Normal(39, 0.1) ** 3) * moment


def rp22():
    a, b = normals(2)
    return 2.5 - (a + b) / 2**0.5 + 0.1 * (a - b) ** 2


def rp33():
    a, b, c = normals(3)
    return np.minimum(3 * 3**0.5 - a - b - c, 3 - c)


def rp53():
    a, b = Normal(1.5, 1), Normal(2.5, 1)
    return np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20


@pytest.mark.parametrize(
    ("g", "pf"),
    [(rp8, 7.8979e-4), (rp14, 7.728e-4), (rp22, 4.20731e-3), (rp33, 2.5756e-3), (rp53, 3.13205e-2)],
)
def test_active_learning_on_the_public_problems(g, pf):
    result = sfem.active_learning(g() < 0, rng=0)
    assert result.pf == pytest.approx(pf, rel=0.05)
    assert result.calls <= 150
    assert_gradient(result.surface, rtol=1e-3, step=1e-2)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_active_learning_in_any_units(unit):
    result = sfem.active_learning(unit * rp22() < 0, rng=0)
    assert result.pf == pytest.approx(4.20731e-3, rel=0.05)


@pytest.mark.parametrize("method", [sfem.response_surface, sfem.active_learning])
class TestBothSurrogates:
    def test_the_slab(self, method):
        result = method(slab().deflection(at=(3, 2)) > 2.3e-3, rng=0)
        assert result.pf == pytest.approx(1.42e-5, rel=0.1)
        assert result.calls < 150

    def test_a_failing_mean(self, method):
        assert 1 - method(rp22() > 0, rng=0).pf == pytest.approx(4.20731e-3, rel=0.05)

    def test_two_regions(self, method):
        assert method(Normal(0, 1) ** 2 > 16, rng=0).pf == pytest.approx(2 * ndtr(-4), rel=0.05)

    def test_no_failure_is_no_answer(self, method):
        with pytest.warns(sfem.SfemWarning, match="did not converge"):
            assert not method(1 + Normal(0, 1) ** 2 < 0, rng=0, max_calls=60).pf > 1e-12

    @pytest.mark.parametrize("calls", [3, 15])
    def test_budget(self, method, calls):
        with pytest.warns(sfem.SfemWarning, match="max_calls"):
            result = method(rp22() < 0, max_calls=calls, rng=0)
        assert not result.converged
        assert result.calls <= calls
        assert np.isnan(result.pf) == (calls == 3)


@pytest.mark.parametrize(
    "options",
    [{"form": "linear"}, {"form": "linear", "cross": True}, {"cross": False}, {"form": "ratio"}],
)
def test_each_form_fits_a_plane(options):
    assert sfem.response_surface(rp8() < 0, rng=0, **options).pf == pytest.approx(7.8979e-4, 0.04)


def test_a_parabolas_second_root_is_not_counted():
    result = sfem.response_surface(1 / Normal(1, 0.15) > 2, rng=0)
    assert result.surface.nominal() < 0 or result.surface.evaluate([3]) < 0
    assert result.beta == pytest.approx(10 / 3, abs=0.01)


def test_the_centre_backs_off_from_unsolvable_points():
    q, E, J = Normal(10, 0.4), Normal(2e7, 5e6), Normal(8e-4, 1.5e-4)
    result = sfem.response_surface(np.sqrt(E) ** 2 * J / 72 < 4.3125 * q, rng=0)
    assert result.pf == pytest.approx(8.9844e-4, rel=0.04)


@pytest.mark.parametrize(
    ("g", "options", "cause"),
    [
        (rp33, {}, "region that the surface does not show"),
        (rp22, {"form": "linear"}, "off by a factor"),
        (rp14, {"form": "linear", "moving": False, "span": 0.5}, "off by a factor"),
    ],
)
def test_a_surface_that_misleads_says_so(g, options, cause):
    with pytest.warns(sfem.SfemWarning) as caught:
        sfem.response_surface(g() < 0, rng=0, **options)
    assert cause in " ".join(str(warning.message) for warning in caught)


def test_example(example):
    with pytest.warns(sfem.SfemWarning, match="does not show"):
        names = example("surrogates")
    for name, error in ("surface", 0.1), ("learned", 0.05), ("through_chaos", 0.06):
        assert names[name].pf == pytest.approx(2.39211e-3, rel=error)


def test_a_table_warns_of_extrapolation():
    table = {"x": [-1, 0, 1, 2], "g": [5, 4, 3, 2]}
    with pytest.warns(sfem.SfemWarning, match="extrapolation"):
        result = sfem.response_surface(table, variables=[Normal(0, 1, name="x")], form="linear")
    assert result.beta == pytest.approx(4, abs=0.01)


def test_learning_counts_unsolvable_points_by_the_rule():
    a, b = normals(2)
    g = 3 - a + 0 * np.sqrt(3.5 - a) + 0 * b
    assert sfem.active_learning(g < 0, unsolved="failure", rng=0).beta == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sfem.active_learning(sum(normals(40)) > 9), "at most 30"),
        (lambda: sfem.active_learning(rp22() < 0, batch=0), "batch"),
        (lambda: sfem.response_surface(rp22()), "Compare"),
        (lambda: sfem.response_surface(rp22() < 0, output="g"), "table"),
        (
            lambda: sfem.response_surface({"x": [0, 1, 2], "g": [1, 2, 3]}, output="g"),
            "distributions",
        ),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(sfem.InputError, match=cause):
        call()
