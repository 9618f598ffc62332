"""What the commands share: the options for reading a mesh, and safe printing."""

from __future__ import annotations

import argparse


def add_mesh(parser: argparse.ArgumentParser) -> None:
    """Add the mesh file and the options of `read_mesh`."""
    parser.add_argument(
        "mesh", metavar="MESH", help="a .msh, .inp, .bdf, .med, .vtu, .vtk, .xdmf or .stl file"
    )
    parser.add_argument("--merge", action="store_true", help="join coincident nodes")
    parser.add_argument(
        "--merge-within", dest="merge", type=float, metavar="D", help="join nodes this close"
    )
    parser.add_argument("--encoding", metavar="NAME", help="a text file's code page, as cp1251")


def printable(text: str) -> str:
    """Return text as one line that cannot steer a terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in text)
