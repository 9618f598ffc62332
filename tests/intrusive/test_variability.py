import numpy as np
import pytest
from plates import plate

import sfem
from sfem.kernels import Exponential, SquaredExponential

SQUARE, CENTRE = sfem.Mesh.rectangle(1, 1), (0.5, 0.5)


def gaussian(length):
    return lambda x, y: length**2 / (2 * np.pi) * np.exp(-(length**2) * (x**2 + y**2) / 2)


@pytest.mark.parametrize(
    ("support", "values", "ratio"),
    [
        (sfem.Pinned, [0.51709, 0.04199, 0.09736], 0.5787),
        (sfem.Fixed, [0.49794, 0.05422, 0.00013], 0.5474),
    ],
)
def test_square_plates(support, values, ratio):
    vrf = sfem.variability_response(plate(SQUARE, supports=support("boundary")).deflection(CENTRE))
    kappa = np.pi * np.array([(0, 0), (1, 0), (2, 0), (2, 2)])
    np.testing.assert_allclose(vrf(kappa) / vrf.nominal**2, [1, *values], atol=1e-5)
    for variance in (vrf.variance(SquaredExponential(0.25), cv=1), vrf.variance(gaussian(0.25))):
        assert variance**0.5 / vrf.nominal == pytest.approx(ratio, abs=1e-4)
    assert vrf.bound(0.1) == pytest.approx(0.01 * vrf.nominal**2)
    assert vrf.variance(gaussian(300)) == pytest.approx(vrf.peak, rel=1e-3)


@pytest.mark.parametrize("rule", ["weighted_integrals", "local_average", "midpoint"])
@pytest.mark.parametrize("of", ["E", "thickness"])
def test_agrees_with_perturbation_of_a_field(of, rule):
    mesh, kernel = sfem.Mesh.rectangle(1, 1, cells=6), SquaredExponential(0.3)
    field = sfem.RandomField(mesh, sfem.Normal(1, cv=0.01), kernel, sfem.KarhunenLoeve(terms=60))
    settings = {"E": 1, "density": 1, "loads": sfem.SelfWeight(1), of: field}
    ruled, plain = plate(mesh, field_rule=rule, **settings), plate(mesh, **settings)
    for output in (
        lambda p: p.moment((0.4, 0.3), component="xx") / p.deflection(CENTRE),
        lambda p: p.frequency(),
    ):
        vrf = sfem.variability_response(output(plain), of=of, field_rule=rule)
        expected = sfem.perturbation(output(ruled)).std ** 2
        assert vrf.variance(kernel, cv=0.01) == pytest.approx(expected, rel=2e-3)
        assert vrf.bound(0.01) >= expected


def beam(cells=40, **changes):
    settings = {"supports": sfem.Fixed("left"), "loads": sfem.Force(1, at=1), **changes}
    return sfem.Beam(sfem.Mesh.line(1, cells=cells), E=1, I=1, **settings)


def test_beams():
    tip = sfem.variability_response(beam().deflection(1))
    expected = [1, 0.860916, 0.401733, 0.087503]
    np.testing.assert_allclose(tip([0, 2, 5, 10]) / tip.nominal**2, expected, atol=1e-6)
    clamped = beam(supports=sfem.Fixed(["left", "right"]), loads=sfem.LineLoad(1))
    middle = sfem.variability_response(clamped.deflection(0.5))
    expected = [0.003095, 0.026437, 0.089724]
    np.testing.assert_allclose(middle([5, 10, 20]) / middle.nominal**2, expected, atol=1e-6)
    by_spectrum = tip.variance(lambda kappa: 0.04 * 0.25 / np.pi / (1 + (0.25 * kappa) ** 2))
    assert by_spectrum == pytest.approx(tip.variance(Exponential(0.25), cv=0.2), rel=1e-3)


def test_local_averages_on_a_coarse_beam():
    vrf = sfem.variability_response(beam(4).deflection(1), field_rule="local_average")
    ends, kappa = np.linspace(0, 1, 5), 10
    shares, means = -np.diff((1 - ends) ** 3), np.diff(np.exp(1j * kappa * ends)) / (kappa / 4)
    assert vrf(kappa) / vrf.nominal**2 == pytest.approx(abs(shares @ means) ** 2, rel=1e-4)


def test_the_peak_is_found_away_from_zero():
    spans = [sfem.Fixed("left"), sfem.Pinned("right")]
    model = plate(sfem.Mesh.rectangle(1, 0.5, cells=(12, 6)), supports=spans)
    vrf = sfem.variability_response(model.reaction("right"))
    assert vrf((0, 0)) < 1e-12 * vrf.peak
    assert vrf(vrf.peak_at) == pytest.approx(vrf.peak)
    kappa = np.random.default_rng(0).uniform(-12, 12, (500, 2))
    assert 0.9 * vrf.peak < vrf(kappa).max() <= vrf.peak


def test_plot(tmp_path):
    w = plate(sfem.Mesh.rectangle(1, 1, cells=6)).deflection(CENTRE)
    sfem.variability_response(w).plot(path=tmp_path / "vrf.png")
    assert (tmp_path / "vrf.png").exists()


def test_bad_input():
    model = plate(sfem.Mesh.rectangle(1, 1, cells=4))
    vrf = sfem.variability_response(model.deflection(CENTRE))
    for ask, cause in [
        (lambda: sfem.variability_response(model.deflection()), "scalar"),
        (lambda: sfem.variability_response(sfem.Normal(0, std=1)), "beam or plate"),
        (lambda: sfem.variability_response(model.deflection(CENTRE), of="t"), "'thickness'"),
        (lambda: vrf.variance(Exponential(1)), "cv="),
        (lambda: vrf.variance(lambda kappa: kappa), "κx, κy"),
        (lambda: vrf.variance(lambda x, y: x), "negative"),
        (lambda: vrf([1, 2, 3]), "2 finite"),
    ]:
        with pytest.raises(sfem.InputError, match=cause):
            ask()
    with pytest.warns(sfem.SfemWarning, match="resolves"):
        vrf((100, 0))
