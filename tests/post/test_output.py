import meshio
import numpy as np
import pytest
from checks import slab
from matplotlib.collections import PolyCollection

import sfem
from sfem.post import render


def test_the_file_holds_the_design_point(tmp_path):
    sfem.form(slab().deflection(at=(3, 2)) > 2.3e-3).write(tmp_path / "slab.vtu")
    saved = meshio.read(tmp_path / "slab.vtu")
    centre = np.linalg.norm(saved.points - [3, 2, 0], axis=1).argmin()
    assert saved.point_data["deflection"][centre] == pytest.approx(2.3e-3, rel=1e-4)
    assert saved.point_data["E"][centre] < 31.6e9
    assert saved.point_data["t"][centre] < 0.16


def test_a_crash_of_the_renderer_falls_back_to_matplotlib(tmp_path, monkeypatch):
    (tmp_path / "crash.py").write_text("import os, signal; os.kill(os.getpid(), signal.SIGSEGV)")
    monkeypatch.setattr(render, "__file__", str(tmp_path / "crash.py"))
    figure = sfem.form(slab().deflection(at=(3, 2)) > 2.3e-3).plot(path=tmp_path / "slab.png")
    assert [ax.get_title().split()[0] for ax in figure.axes[:3]] == ["E", "t", "deflection"]
    assert isinstance(figure.axes[0].collections[0], PolyCollection)


def test_results_without_a_mesh(tmp_path):
    x = sfem.Normal(0, std=1, name=r"$\bad$")
    assert (
        sfem.form(x > 2).plot("importance", path=tmp_path / "a.png").patches[0].get_width() == 100
    )
    with pytest.raises(sfem.InputError, match="nothing on a mesh"):
        sfem.sample(x, 10).write(tmp_path / "a.vtu")
