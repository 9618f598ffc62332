"""Helpers for the tests of mesh files."""

import re

import pytest

import sfem


def read(path, content, **options):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return sfem.read_mesh(path, **options)


def refused(path, content, message):
    with pytest.raises(sfem.MeshError, match=rf"\.{re.escape(path.suffix[1:])}.*{message}"):
        read(path, content)


def numbers(mesh, group):
    return sorted(mesh.node_numbers[mesh.groups[group].nodes].tolist())


def node(mesh, number):
    return mesh.points[mesh.node_numbers.tolist().index(number)]


def described(mesh):
    """Return what must not depend on the order of a file: cells and groups, by number."""
    cells = {
        int(number): (kind, mesh.node_numbers[row].tolist(), mesh.points[row].round(9).tolist())
        for kind, nodes in mesh.cells.items()
        for number, row in zip(mesh.cell_numbers[kind], nodes, strict=True)
    }
    return cells, {name.lower(): numbers(mesh, name) for name in mesh.groups}
