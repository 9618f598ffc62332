import meshio
import numpy as np
import pytest
import pyvista
from checks import slab

import sfem

NAME = 'É < 3 & "t" > 0'


def field():
    mesh = sfem.Mesh.rectangle(2, 1, cells=(4, 2))
    kernel, method = sfem.kernels.Matern(2), sfem.KarhunenLoeve(terms=4)
    return sfem.RandomField(mesh, sfem.LogNormal(3, cv=0.1), kernel, method, name=NAME)


def test_values_and_awkward_names_survive(tmp_path):
    E, u = field(), np.array([1.0, -2, 0, 0.5])
    more = {"où & quand": np.arange(8), "x y z": E.mesh.points}
    sfem.write_vtu(tmp_path / "a.vtu", E, more, u=u)
    for grid in pyvista.read(tmp_path / "a.vtu"), sfem.to_pyvista(E, more, u=u):
        assert np.array_equal(grid.point_data[NAME], E.evaluate(u[None])[0])
        assert np.array_equal(grid.point_data["x y z"], grid.points)
        assert grid.cell_data["où & quand"].tolist() == list(range(8))
        assert (grid.area, grid.active_scalars_name) == (pytest.approx(2), NAME)
    assert NAME in meshio.read(tmp_path / "a.vtu").point_data
    np.testing.assert_allclose(sfem.to_pyvista(E)[NAME], 3)


def test_series(tmp_path):
    E = field()
    samples, path = E.sample(4, rng=0), tmp_path / "R & D.pvd"
    sfem.write_series(path, E.mesh, {NAME: samples, "mode": E.modes}, times=[0.5, 1, 2, 4])
    reader = pyvista.get_reader(path)
    reader.set_active_time_value(2)
    assert np.array_equal(reader.read()[0][NAME], samples[2])
    with pytest.raises(sfem.InputError, match=r"\(steps, nodes\)"):
        sfem.write_series(path, E.mesh, {"one": samples[0]})


def test_a_design_point_and_a_mode():
    plate = slab()
    grid = sfem.to_pyvista(sfem.form(plate.deflection(at=(3, 2)) > 2.3e-3))
    assert grid["deflection"][grid.find_closest_point((3, 2, 0))] == pytest.approx(2.3e-3, rel=1e-4)
    mesh = sfem.Mesh.line(1, cells=4)
    load = sfem.Force((-1, 0), at="right")
    column = sfem.Frame(mesh, E=1, A=1e4, I=1, supports=[sfem.Fixed("left")], loads=[load])
    shape = sfem.to_pyvista(column.buckling_mode())
    np.testing.assert_allclose(
        shape["mode"][:, 1], 1 - np.cos(np.pi * shape.points[:, 0] / 2), atol=1e-4
    )
    with pytest.raises(sfem.InputError, match="not on a mesh"):
        sfem.to_pyvista(plate.deflection(at=(3, 2)))
