"""The models of the two studies, against CalculiX's values for them."""

import runpy
from functools import cache
from pathlib import Path

import pytest


@cache
def example(name):
    return runpy.run_path(str(Path(__file__).parents[3] / "examples" / f"{name}.py"))


def test_composite_panel():
    names = example("composite_panel")
    panel, layup = names["panel"], names["LAYUP"]
    assert names["shortening"](cells=24).nominal() == pytest.approx(0.6845, rel=0.01)
    assert panel(layup, cells=24).buckling_factor().nominal() == pytest.approx(136.7, rel=0.03)
    first_peak = panel(layup, names["sine"], cells=30).limit_factor()
    assert first_peak.nominal() == pytest.approx(97.3, rel=0.03)


def test_silo():
    names = example("silo")
    silo = names["silo"](names["silo_mesh"](64, 40), "light", following=True)
    assert silo.buckling_factor().nominal() == pytest.approx(2.35, rel=0.03)
