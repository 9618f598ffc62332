import runpy
from pathlib import Path

import numpy as np
import pytest

import sfem
from sfem.post import contours

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The plain painter is seconds quicker than starting OpenGL.
    monkeypatch.setattr(contours, "render", lambda scenes: None)

    def run(name):
        names = runpy.run_path(str(EXAMPLES / f"{name}.py"))
        assert (tmp_path / "out" / f"{name}.png").exists()
        return names

    return run


def test_tank_survey(run):
    names = run("tank_survey")
    fit, wall = names["fit"], names["wall"]
    found = fit.kernel.axial.length, fit.kernel.hoop.length, fit.std
    assert found == pytest.approx((3000, 1500, 8), rel=0.15)
    assert not names["w"].sample(3, rng=0)[:, wall.select("bottom").nodes].any()


def test_cored_slab(run):
    names = run("cored_slab")
    w = names["slab"].deflection(at=(3, 2))
    # The logarithm of the deflection is nearly linear in the Gaussian field.
    logs = np.log(sfem.sample(w, 200, rng=0).values)
    assert names["result"].beta == pytest.approx((np.log(1.45e-3) - logs.mean()) / logs.std(), 0.2)
