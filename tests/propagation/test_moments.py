import numpy as np
import pytest
from checks import slab

import sfem


def test_sample_of_the_slab():
    result = sfem.sample(slab().deflection(at=(3, 2)), 1000, rng=0)
    assert result.mean == pytest.approx(1.4343e-3, abs=3 * 0.1662e-3 / 1000**0.5)
    assert result.std == pytest.approx(0.1662e-3, rel=3 / 2000**0.5)
    assert result.values.shape == (result.calls,) == (1000,)


def test_perturbation_of_the_slab():
    result = sfem.perturbation(slab().deflection(at=(3, 2)), order=2)
    assert result.mean == pytest.approx(1.4343e-3, rel=2e-3)
    assert result.std == pytest.approx(0.1662e-3, rel=0.02)


@pytest.mark.parametrize(
    ("order", "mean", "std"), [(1, 0.381966, 0.059174), (2, 0.374811, 0.060033)]
)
def test_perturbation_of_zieglers_column(order, mean, std):
    k1, k2 = sfem.Normal(1, std=0.2), sfem.Normal(1, std=0.2)
    result = sfem.perturbation(k1 / 2 + k2 - np.sqrt(k1**2 + 4 * k2**2) / 2, order=order)
    assert (result.mean, result.std) == pytest.approx((mean, std), abs=2e-6)
