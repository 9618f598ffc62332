"""Reading STL, text and binary."""

from __future__ import annotations

from array import array

import numpy as np

from sfem.core.arrays import Array
from sfem.core.errors import InputError
from sfem.mesh.coincident import leaders
from sfem.mesh.formats.draft import Block, Draft, joined
from sfem.mesh.formats.text import Files, real

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def read(files: Files) -> Draft:
    """Read an .stl file. It lists each triangle's corners anew, so these are always merged."""
    draft, data = Draft(files, "stl"), files.data()
    count = int.from_bytes(data[80:84], "little")
    # The header is no guide: many binary files also start with "solid".
    if count and 0 <= len(data) - 84 - count * _FACET.itemsize < _FACET.itemsize:
        with np.errstate(invalid="ignore"):
            points = np.frombuffer(data, _FACET, count, 84)["corners"].reshape(-1, 3).astype(float)
    else:
        try:
            text = files.text(data)
        except InputError:
            cause = f"its size does not fit its {count:,} triangles; is it cut short?"
            raise files.error(0, cause) from None
        points = _text(draft, text)
    if not len(points) or not (np.abs(points) < 1e50).all():
        raise files.error(0, "it holds no triangles, or corners that are not finite")
    corners = np.arange(len(points)).reshape(-1, 3)
    first, nodes = np.unique(leaders(points, {"triangle": corners}), return_inverse=True)
    draft.points, draft.numbers = points[first], np.arange(1, len(first) + 1)
    nodes = nodes.reshape(-1, 3)
    keep = (nodes != np.roll(nodes, 1, axis=1)).all(axis=1)
    if not keep.all():
        draft.notes.append(f"Dropped {(~keep).sum():,} triangle(s) with two corners at one place.")
    draft.blocks = [Block("triangle", 1 + np.flatnonzero(keep), nodes[keep])]
    row = np.cumsum(keep) - 1
    draft.cell_sets = {name: row[rows[keep[rows]]] for name, rows in draft.cell_sets.items()}
    return draft


def _text(draft: Draft, text: str) -> Array:
    """Return the corners of a text file, and make a group of each named solid."""
    values = array("d")
    name: str | None = None
    start = facet = mark = 0
    try:
        for mark, line in enumerate(text.split("\n"), 1):  # noqa: B007
            key, *words = line.split() or [""]
            key = key.lower()
            if key == "vertex" and len(words) == 3 and name is not None:
                values.extend(map(real, words))
            elif key == "endfacet":
                if len(values) != 9 * (facet := facet + 1):
                    raise InputError("a facet needs three vertices")
            elif key == "solid" and name is None:
                name, start = " ".join(words), facet
            elif key == "endsolid" and name is not None and len(values) == 9 * facet:
                if name:
                    known = draft.cell_sets.get(name, ())
                    draft.cell_sets[name] = joined([known, np.arange(start, facet)])
                name = None
            elif key not in ("", "facet", "outer", "endloop", "color"):
                raise InputError(f"{line.strip()[:40]!r} does not belong here in an STL file")
        if name is not None:
            raise InputError("the solid has no endsolid; is the file cut short?")
    except InputError as cause:
        raise draft.files.error(mark, cause) from None
    return np.array(values).reshape(-1, 3)
