from pathlib import Path

import numpy as np
import pytest

import sfem

SLAB = Path(__file__).parents[2] / "meshes" / "floor_slab.msh"
# A curve and a surface share tag 1, a triangle is in two groups, and node 9 is unused.
OLD_FORMAT = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "edge"
2 1 "all"
2 2 "half"
$EndPhysicalNames
$Nodes
5
1 0 0 0
9 7 7 7
2 1 0 0
3 1 1 0
4 0 1 0
$EndNodes
$Elements
4
1 1 2 1 1 1 2
2 2 2 1 1 1 2 3
3 2 2 2 1 1 2 3
4 2 2 1 2 1 3 4
$EndElements
"""


def test_floor_slab():
    mesh = sfem.read_mesh(SLAB)
    assert mesh.measure == pytest.approx(54 - 3.2)
    assert set(mesh.groups) == {"slab", "walls", "core", "opening", "column"}
    np.testing.assert_allclose(mesh.points[mesh.groups["column"].nodes], [[5.5, 2.6, 0]])


def test_old_format(tmp_path):
    (tmp_path / "old.msh").write_text(OLD_FORMAT)
    mesh = sfem.read_mesh(tmp_path / "old.msh")
    assert (mesh.measure, len(mesh.points)) == (pytest.approx(1), 4)
    assert {k: len(g.nodes) for k, g in mesh.groups.items()} == {"edge": 2, "all": 4, "half": 3}


def test_bad_file(tmp_path):
    (tmp_path / "bad.msh").write_text("not a mesh")
    with pytest.raises(sfem.MeshError, match=r"bad\.msh"):
        sfem.read_mesh(tmp_path / "bad.msh")
