"""Seeded properties of the parsers: what is written reads back, and damage is never silent."""

import contextlib
import random
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_files import described, read

import sfem
from sfem.mesh.formats.nastran_writer import card
from sfem.mesh.formats.text import real

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=40)
WORDS = [
    "",
    ",",
    "*",
    "$",
    "\n",
    "-1",
    "0",
    "1e999",
    "9" * 20,
    "nan",
    "é",
    '"',
    "THRU",
    "\t",
    "+",
    ".",
]


def random_mesh(rng):
    """Return quads, triangles and a node group, with scattered numbers."""
    grid = sfem.Mesh.rectangle(1, 1, cells=(int(rng.integers(2, 4)), 2))
    quads, n = grid.cells["quad"], len(grid.points)
    cells = {"quad": quads[1:], "triangle": quads[0, [[0, 1, 2], [0, 2, 3]]]}
    labels = 1 + rng.choice(10 ** int(rng.integers(2, 8)), n + len(quads) + 1, replace=False)
    return sfem.Mesh(
        np.round(grid.points + rng.uniform(-0.05, 0.05, (n, 3)), 7),
        cells,
        {
            "held": rng.choice(n, 3),
            "some": sfem.Selection(cells={"quad": rng.choice(len(quads) - 1, 2), "triangle": [1]}),
        },
        node_numbers=labels[:n],
        cell_numbers={"quad": labels[n:-2], "triangle": labels[-2:]},
    )


def sample(path, rng):
    mesh = random_mesh(rng)
    if path.suffix == ".stl":
        from pyvista import PolyData

        faces = [nodes for block in mesh.cells.values() for nodes in block.tolist()]
        PolyData.from_irregular_faces(mesh.points.copy(), faces).save(path, binary=False)
    else:
        sfem.write_mesh(path, mesh)
    return path.read_text()


@pytest.mark.parametrize("suffix", [".inp", ".bdf", ".msh", ".vtu"])
def test_round_trip(tmp_path, suffix):
    rng = np.random.default_rng(0)
    for _ in range(10):
        sfem.write_mesh(tmp_path / f"a{suffix}", mesh := random_mesh(rng))
        cells, groups = described(sfem.read_mesh(tmp_path / f"a{suffix}"))
        assert {k: v for k, v in cells.items() if v[0] != "vertex"} == described(mesh)[0]
        assert groups.items() >= described(mesh)[1].items()


@pytest.mark.parametrize("suffix", [".inp", ".bdf", ".msh", ".stl"])
def test_damage_gives_a_mesh_or_a_clear_error(tmp_path, suffix):
    text, rng = sample(tmp_path / f"a{suffix}", np.random.default_rng(1)), random.Random(1)
    refusals = 0
    for _ in range(120):
        at = rng.randrange(len(text))
        damaged = text[:at] + rng.choice(WORDS) + text[at + rng.choice([0, 1, 2, 30]) :]
        try:
            with warnings.catch_warnings(action="ignore", category=sfem.SfemWarning):
                assert np.isfinite(read(tmp_path / f"b{suffix}", damaged).measure)
        except sfem.MeshError as error:
            refusals += 1
            assert f"b{suffix}" in str(error)
    assert refusals > 30


@pytest.mark.parametrize("suffix", [".inp", ".bdf", ".msh", ".stl"])
def test_a_file_cut_short_is_noticed(tmp_path, suffix):
    text = sample(tmp_path / f"a{suffix}", np.random.default_rng(2))
    whole = described(sfem.read_mesh(tmp_path / f"a{suffix}"))[0]
    for end in range(0, len(text), len(text) // 100):
        # A deck has no closing mark, so nothing shows a cut between two lines.
        if suffix in (".inp", ".bdf") and "\n" in text[end - 1 : end + 1]:
            continue
        with contextlib.suppress(sfem.MeshError, sfem.SfemWarning):
            assert described(read(tmp_path / f"b{suffix}", text[:end]))[0] == whole, text[:end]


@SEEDED
@given(st.floats(-1e300, 1e300))
def test_nastran_reals(x):
    word = card("GRID", [x])[8:24]
    assert "." in word
    assert real(word) == pytest.approx(x, rel=1e-8, abs=0)
    mantissa, exponent = f"{x:.16e}".split("e")
    assert real(mantissa + exponent) == real(f"{mantissa}D{exponent}") == x


@SEEDED
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 2), max_size=5),
    form=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,", "|."]),
    title=st.sampled_from(["", "Survey, east side\n\n", "# made by hand\n", "Survey of 2024\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_tables(tmp_path_factory, rows, form, title, encoding, end):
    rows = [(0.5, -1.25), *rows]
    lines = ["x" + form[0] + "w", *(form[0].join(map(repr, r)).replace(".", form[1]) for r in rows)]
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_bytes((title + "\n".join(lines)).replace("\n", end).encode(encoding))
    table = sfem.read_table(path)
    assert list(table) == ["x", "w"]
    assert list(zip(table["x"], table["w"], strict=True)) == rows
