"""Node orders, spelt out from each program's manual as the nodes of a unit cell."""

import h5py
import meshio
import numpy as np
import pytest
import pyvista
from mesh_files import read

import sfem
from sfem.mesh.cells import CELLS
from sfem.mesh.convert import VTK_TYPES
from sfem.mesh.geometry import oriented_measure

# Coordinates in halves.
TETRA, WEDGE = "000 200 020 002 ", "000 200 020 002 202 022 "
BOX = "000 200 220 020 002 202 222 022 "
GMSH_BOX = BOX + "100 010 001 210 201 120 221 021 102 012 212 122"
GMSH_WEDGE = WEDGE + "100 010 001 110 201 021 102 012 112"
CASES = [
    ("msh", 11, "tetra10", TETRA + "100 110 010 001 011 101"),
    ("msh", 18, "wedge15", GMSH_WEDGE),
    ("msh", 13, "wedge18", GMSH_WEDGE + " 101 011 111"),
    ("msh", 17, "hexahedron20", GMSH_BOX),
    ("msh", 12, "hexahedron27", GMSH_BOX + " 110 101 011 211 121 112 111"),
    ("inp", "C3D6", "wedge", WEDGE),
    ("inp", "C3D10", "tetra10", TETRA + "100 110 010 001 101 011"),
    ("inp", "C3D15", "wedge15", WEDGE + "100 110 010 102 112 012 001 201 021"),
    ("inp", "C3D20R", "hexahedron20", BOX + "100 210 120 010 102 212 122 012 001 201 221 021"),
    ("bdf", "CTETRA", "tetra10", TETRA + "100 110 010 001 101 011"),
    ("bdf", "CPENTA", "wedge15", WEDGE + "100 110 010 001 201 021 102 112 012"),
    ("bdf", "CHEXA", "hexahedron20", BOX + "100 210 120 010 001 201 221 021 102 212 122 012"),
]


def assert_straight_and_right_handed(mesh, kind):
    x, linear = mesh.points[mesh.cells[kind][0]], CELLS[kind.rstrip("0123456789")]
    if kind != "pyramid":
        np.testing.assert_allclose(
            linear.shape(CELLS[kind].nodes) @ x[: linear.size], x, atol=1e-12
        )
    assert oriented_measure(CELLS[kind], x[None], linear.centre[None]).item() > 0


def coordinates(words):
    return np.array([[int(digit) / 2 for digit in word] for word in words.split()])


@pytest.mark.parametrize(("suffix", "label", "kind", "words"), CASES)
def test_solids_in_and_out(tmp_path, suffix, label, kind, words):
    points = coordinates(words).tolist()
    row = list(map(str, range(1, len(points) + 1)))
    form = {"msh": "{} {} {} {}\n", "inp": "{},{},{},{}\n", "bdf": "GRID,{},,{},{},{}\n"}[suffix]
    nodes = "".join(form.format(i, *x) for i, x in zip(row, points, strict=True))
    text = {
        "msh": f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(row)}\n{nodes}$EndNodes\n"
        f"$Elements\n1\n1 {label} 0 {' '.join(row)}\n$EndElements\n",
        "inp": f"*NODE\n{nodes}*ELEMENT,TYPE={label}\n1,{','.join(row[:15])},\n"
        f"{','.join(row[15:])}\n",
        "bdf": f"{nodes}{label},1,1,{','.join(row)}\n",
    }[suffix]
    mesh = read(tmp_path / f"a.{suffix}", text)
    assert_straight_and_right_handed(mesh, kind)
    sfem.write_mesh(tmp_path / f"b.{suffix}", mesh)
    assert np.array_equal(sfem.read_mesh(tmp_path / f"b.{suffix}").cells[kind], mesh.cells[kind])


def test_med_solids_are_mirrored(tmp_path):
    points = coordinates("000 020 200 002 022 202 010 110 100 012 112 102 001 021 201")
    with h5py.File(tmp_path / "a.med", "w") as file:
        file["ENS_MAA/m/0/NOE/COO"] = points.T.ravel()
        file["ENS_MAA/m/0/NOE/NUM"] = np.arange(101, 116)
        file["ENS_MAA/m/0/MAI/P15/NOD"] = np.arange(1, 16)
        file["ENS_MAA/m/0/MAI/P15/NUM"] = [42]
        file["ENS_MAA/m"].attrs["DIM"] = 3
    mesh = sfem.read_mesh(tmp_path / "a.med")
    assert_straight_and_right_handed(mesh, "wedge15")
    assert (mesh.node_numbers[0], mesh.cell_numbers["wedge15"][0]) == (101, 42)


@pytest.mark.parametrize("kind", [k for k, c in CELLS.items() if c.dim == 3 and k != "pyramid"])
def test_vtk_puts_each_node_where_we_do(kind):
    cell = CELLS[kind]
    grid = sfem.to_pyvista(sfem.Mesh(cell.nodes, {kind: [np.arange(cell.size)]}))
    theirs = np.reshape(grid.GetCell(0).GetParametricCoords(), (-1, 3))
    other = pyvista.UnstructuredGrid(np.r_[cell.size, : cell.size], [VTK_TYPES[kind]], theirs)
    assert_straight_and_right_handed(sfem.as_mesh(other), kind)


def test_wedges_that_meshio_mirrors(tmp_path):
    raw = meshio.Mesh(CELLS["wedge"].nodes, [("wedge", [np.arange(6)])])
    meshio.write(tmp_path / "a.vtu", raw)
    assert_straight_and_right_handed(sfem.read_mesh(tmp_path / "a.vtu"), "wedge")
