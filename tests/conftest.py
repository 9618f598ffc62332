import os
import random
import runpy
import sys
from pathlib import Path

import pytest

from sfem.execution.workers import thread_pools

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    # The test processes already fill the cores.
    with thread_pools().limit(limits=1):
        yield


@pytest.fixture(autouse=True)
def _repeatable_seeds(monkeypatch):
    # A method given no rng draws its seed from here.
    monkeypatch.setattr("secrets.randbits", random.Random(0).getrandbits)


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Run a script of examples/ in an empty folder, and return its variables."""

    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name])
        names = runpy.run_path(
            str(Path(__file__).parents[1] / "examples" / f"{name}.py"), run_name="__main__"
        )
        assert list(tmp_path.glob("out/*.png"))
        return names

    return run


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
