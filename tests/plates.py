"""Meshes and plates that several test files share."""

from functools import cache

import numpy as np

import sfem


@cache
def make_mesh(shape, kind, cells=1000):
    quads = int(cells / {"triangles": 2, "mixed": 1.5}.get(kind, 1))
    mesh = (
        sfem.Mesh.disc(1, cells=quads)
        if shape == "disc"
        else sfem.Mesh.rectangle(1, 1, cells=round(quads**0.5))
    )
    rng = np.random.default_rng(0)
    points, quad = mesh.points.copy(), mesh.cells["quad"]
    if kind != "quads":
        inner = np.setdiff1d(np.arange(len(points)), mesh.groups["boundary"].nodes)
        points[inner, :2] += rng.uniform(-0.18, 0.18, (len(inner), 2)) / quads**0.5
    cut = rng.random(len(quad)) < {"triangles": 1, "mixed": 0.5}.get(kind, 0)
    # One triangle of each pair runs clockwise, as in files from scikit-fem.
    cells = {"quad": quad[~cut], "triangle": quad[cut][:, [0, 1, 2, 0, 3, 2]].reshape(-1, 3)}
    return sfem.Mesh(points, {**cells, "line": mesh.cells["line"]}, mesh.groups)


def plate(mesh, **changes):
    """A plate of unit rigidity under unit pressure."""
    settings = {"supports": [sfem.Pinned("boundary")], "loads": [sfem.Pressure(1)]}
    return sfem.Plate(mesh, **{"E": 10.92, "nu": 0.3, "thickness": 1, **settings, **changes})
