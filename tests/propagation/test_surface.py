import numpy as np
import pytest
from checks import assert_gradient, normals, slab
from scipy import stats

import sfem

poor = pytest.mark.filterwarnings("ignore:The surface fits poorly")

# Winkelmann (2013), table 6.19: λ, m, the shortening U and the limit load N of a composite panel.
RUNS = """
    .30 1.00 3.12008 113.120   .80 1.00 2.60901 109.862   .50  .10 0.74544 114.164
    .50  .05 0.69972 124.132   .30  .01 0.68375 134.790   .80  .01 0.68416 136.134
    .30  .10 0.73906  98.824   .30  .05 0.69677 116.130   .50 1.00 2.77036  82.708
    .50  .01 0.68412 134.954   .80  .10 0.75164 117.732   .80  .05 0.70149 127.574
    .74  .43 1.40191  96.490   .75  .38 1.35024  87.960   .42  .75 2.18863  84.114
    .71  .66 1.99699 108.550   .39  .69 1.96836  92.106   .67  .23 1.00521 101.214
    .38  .30 0.97521  90.574   .43  .52 1.30618  81.818   .72  .84 2.45007 100.184
    .53  .85 2.60283  77.364   .56  .21 0.94040  90.188   .44  .12 0.76001 106.556
"""
PANEL = np.array(RUNS.split(), float).reshape(24, 4)


def panel(n):
    lam, m, U, N = PANEL[:n].T
    return {"lam": lam, "m": m, "U": 2 - U, "N": N - 100}


@poor
@pytest.mark.parametrize(
    ("output", "n", "published"),
    [
        ("U", 6, [1.268, 0.267, -1.197, -0.253, -1.558, 1.033]),
        ("U", 12, [1.200, 0.598, -1.061, -0.594, -1.653, 1.044]),
        ("U", 24, [1.447, -0.061, -1.634, -0.145, -0.990, 0.674]),
        ("N", 6, [46.161, -42.797, -225.341, 41.435, 204.200, -9.297]),
        ("N", 12, [47.455, -64.406, -298.278, 76.172, 271.685, -17.807]),
        ("N", 24, [51.189, -118.460, -134.889, 124.706, 111.401, -2.052]),
    ],
)
def test_the_panels_coefficients(output, n, published):
    fit = sfem.fit_surface(panel(n), variables=["lam", "m"], output=output)
    assert list(fit.coefficients) == ["1", "lam", "m", "lam^2", "m^2", "lam*m"]
    assert list(fit.coefficients.values()) == pytest.approx(published, abs=5.1e-4)


@poor
@pytest.mark.parametrize(("output", "r_squared", "pf"), [("U", 0.984, 0.307), ("N", 0.752, 0.487)])
def test_the_panels_probabilities(output, r_squared, pf):
    x = [sfem.Uniform(0, 1, name=name) for name in ("lam", "m")]
    result = sfem.response_surface(panel(24), variables=x, output=output, cv=0.004, rng=0)
    assert result.fit.r_squared == pytest.approx(r_squared, abs=5e-4)
    assert (result.pf, result.calls) == (pytest.approx(pf, rel=0.012), 0)


@pytest.mark.parametrize(("n", "beta"), [(6, 0.783), (12, 0.853), (24, 0.673)])
def test_the_panels_indices(n, beta):
    fit = sfem.fit_surface(panel(n), variables=["lam", "m"], output="U")
    g = fit(sfem.Normal(0.5, 12**-0.5), m=sfem.Normal(0.5, 12**-0.5))
    assert sfem.form(g < 0).beta == pytest.approx(beta, abs=1e-3)


def treharne():
    a, b = normals(2)
    return 81 + 8 * a + 14 * b - 2 * a**2 - 47 * b**2 + 10 * a * b


@pytest.mark.parametrize(
    "options",
    [{}, {"design": "composite"}, {"levels": 11, "span": 30}, {"centre": {"x1": 20}, "span": 0.5}],
)
def test_a_quadratic_is_recovered(options):
    fit = sfem.fit_surface(y := treharne(), rng=0, **options)
    assert list(fit.coefficients.values()) == pytest.approx([81, 8, 14, -2, -47, 10])
    assert np.abs(sfem.sample(fit.surface - y, 9, rng=0).values).max() < 1e-7
    assert_gradient(fit.surface)


def test_anova_and_extreme_points():
    fit = sfem.fit_surface(treharne(), design="grid", levels=5)
    squares = [row.sum_of_squares for row in fit.anova.values()]
    assert squares == pytest.approx(
        [185135, 7225, 3200, 9800, 280, 154630, 10000, 0, 0, 0], abs=1e-7
    )
    point, value, kind = fit.stationary
    assert [*point.values(), value] == pytest.approx([3.231884, 0.492754, 97.376812], abs=1e-6)
    assert kind == "maximum"
    assert list(fit.maximum.point.values()) == pytest.approx([2, 34 / 94], abs=1e-6)
    assert fit.minimum.value == pytest.approx(81 + 16 - 28 - 8 - 188 - 40)
    assert "154630" in fit.anova_table()


def ziegler():
    k1, k2 = (1 + sfem.Normal(0, std=0.2) for _ in range(2))
    return k1 / 2 + k2 - np.sqrt(k1**2 + 4 * k2**2) / 2 - (3 - 5**0.5) / 4


@poor
@pytest.mark.parametrize(
    ("levels", "span", "coefficients", "residual", "beta"),
    [
        (5, 5, [0.184445, 0.240777, 0.192221, -0.063773, -0.137436, 0.185255], 0.037338, 2.9618),
        (11, 5, [0.190743, 0.247581, 0.178914, -0.072453, -0.137488, 0.184079], 0.120843, 3.0761),
        (
            101,
            2.5,
            [0.191106, 0.268684, 0.119924, -0.087353, -0.099618, 0.183590],
            0.107987,
            2.9774,
        ),
    ],
)
def test_zieglers_column(levels, span, coefficients, residual, beta):
    fit = sfem.fit_surface(ziegler(), design="grid", levels=levels, span=span)
    assert list(fit.coefficients.values()) == pytest.approx(coefficients, abs=2e-6)
    assert fit.anova["residual"].sum_of_squares == pytest.approx(residual, abs=2e-6)
    assert sfem.form(fit.surface < 0).beta == pytest.approx(beta, abs=2e-4)


def test_ratio_of_polynomials():
    fit = sfem.fit_surface(ziegler(), form="ratio", design="axial", span=3)
    expected = [0.190983, 3.670103, 1.160698, 9.642743, 7.893182]
    assert list(fit.coefficients.values()) == pytest.approx(expected, abs=2e-6)
    assert sfem.form(fit.surface < 0).beta == pytest.approx(2.7449, abs=2e-4)
    assert_gradient(fit.surface, scale=5)
    assert (np.diff(fit(0, np.linspace(-3, 3, 601))) > 0).all()


def test_a_ratio_with_an_inert_variable():
    E, idle = sfem.LogNormal(30, cv=0.2, name="E"), sfem.Normal(0, 1, name="idle")
    fit = sfem.fit_surface(5 / E + 0 * idle, form="ratio", rng=0)
    assert fit(E=10, idle=7) == pytest.approx(0.5)


def test_replicates_and_leaving_one_out():
    x = np.repeat([0.0, 1, 2, 4], 3)
    y = x + 0.1 * x**2 + np.random.default_rng(0).normal(0, 0.1, 12)
    fit = sfem.fit_surface({"x": x, "y": y}, output="y", form="linear")
    pure, lack = fit.anova["pure error"], fit.anova["lack of fit"]
    assert (pure.dof, lack.dof) == (8, 2)
    assert pure.mean_square == pytest.approx(y.reshape(4, 3).var(axis=1, ddof=1).mean())
    assert lack.p == pytest.approx(stats.f.sf(lack.mean_square / pure.mean_square, 2, 8))
    assert fit.r_squared == pytest.approx(stats.linregress(x, y).rvalue ** 2)
    fits = (np.polyfit(np.delete(x, k), np.delete(y, k), 1) for k in range(12))
    errors = y - [np.polyval(p, at) for p, at in zip(fits, x, strict=True)]
    assert fit.loo_error == pytest.approx(np.sqrt(np.mean(errors**2)) / y.std(ddof=1))


def test_own_points_of_correlated_variables():
    a, b = sfem.correlated([sfem.Gamma(2, 1, name="a"), sfem.Uniform(0, 1, name="b")], 0.5)
    points = {"a": [1, 1, 3, 3, 2], "b": [0.1, 0.9, 0.1, 0.9, 0.5]}
    fit = sfem.fit_surface(1 + b * a, form="linear", cross=True, design=points)
    assert fit.coefficients == pytest.approx({"1": 1, "a": 0, "b": 0, "a*b": 1}, abs=1e-9)
    assert fit.surface.nominal() == pytest.approx(2)


def test_a_surface_in_u_has_the_models_nominal_value():
    x = sfem.LogNormal(5, cv=0.5)
    fit = sfem.fit_surface(np.log(x), form="linear", space="u", rng=0)
    assert fit.surface.nominal() == pytest.approx(np.log(5))


def test_the_slab_in_a_few_directions():
    w = slab().deflection(at=(3, 2))
    fit = sfem.fit_surface(w, rng=0)
    assert fit.calls < 120 < w.dimension
    drawn = sfem.sample(fit.surface, 4096, design="latin", rng=0)
    assert (drawn.mean, drawn.std) == pytest.approx((1.4343e-3, 0.1662e-3), rel=0.02)


def test_a_saved_surface_can_be_called(tmp_path):
    sfem.fit_surface(treharne(), rng=0).save(tmp_path / "fit.sfem")
    assert sfem.load_result(tmp_path / "fit.sfem")(1, x2=0) == pytest.approx(87)


def test_budget():
    with pytest.warns(sfem.SfemWarning, match="only 10 of"):
        assert sfem.fit_surface(treharne(), max_calls=10, rng=0)(0, 0) == pytest.approx(81)
    with pytest.warns(sfem.SfemWarning, match="too few"):
        assert not sfem.fit_surface(treharne(), max_calls=3).converged


LINE = np.arange(8.0)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (panel(5), {"variables": ["lam", "m"], "output": "U"}, "Too few points"),
        ({"a": LINE, "b": 2 * LINE, "g": LINE}, {"output": "g"}, "collinear: on them b"),
        ({"a": LINE, "b": 0 * LINE, "g": LINE}, {"output": "g"}, "b is the same"),
        ({"a": LINE % 2, "b": LINE, "g": LINE}, {"output": "g"}, "a\\^2 cannot"),
        ({"a": LINE, "g": LINE[1:]}, {"output": "g"}, "differ in length"),
        ({"a": [1, "x"], "g": [1, 2]}, {"output": "g"}, "numbers"),
        ({"a": [1, np.nan], "g": [1, 2]}, {"output": "g"}, "run 2"),
        (panel(24), {}, "output="),
        (panel(24), {"output": "V"}, "no column 'V'"),
        (panel(24), {"output": "U", "span": 2}, "span= does not apply"),
        (panel(24), {"output": "U", "workers": 2}, "workers= does not apply"),
        ("runs.csv", {}, "read_table"),
        (treharne(), {"form": "cubic"}, "form="),
        (treharne(), {"design": "axial", "cross": True}, "composite"),
        (treharne(), {"design": "axial", "levels": 4}, "grid"),
        (treharne(), {"centre": {"E": 1}}, "no variable 'E'"),
        (treharne(), {"directions": 3}, "only 2"),
        (sfem.Gamma(1, 1, name="k"), {"design": {"k": [-1, 1, 2]}}, "outside its range"),
        (sum(normals(30)), {"design": "grid"}, "too large"),
        (treharne() < 0, {}, "response_surface"),
    ],
)
def test_bad_input(source, options, cause):
    with pytest.raises(sfem.InputError, match=cause):
        sfem.fit_surface(source, **options)
