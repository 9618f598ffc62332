"""Calling VTK's readers, which log a fault and carry on with part of the file."""

from __future__ import annotations

import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

from sfem.mesh.formats.text import MAX_ITEMS, Files

_SIZES = re.compile(rb'NumberOf(?:Points|Cells|Polys)="\s*(\d+)|\n(?:POINTS|CELLS|POLYGONS) +(\d+)')


def guarded_read(files: Files) -> Any:
    """Return the file's unstructured grid, or raise at VTK's first complaint."""
    import pyvista

    path = files.paths[0]
    data = _plain(files, files.data(), legacy=path.suffix.lower() == ".vtk")
    if any(int(a or b) > MAX_ITEMS for a, b in _SIZES.findall(data)):
        raise files.error(0, f"it is past the limit of {MAX_ITEMS:,} nodes or cells")
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),
        pyvista.vtk_verbosity("off"),
        pyvista.VtkErrorCatcher(send_to_logging=False) as catcher,
    ):
        copy = Path(folder) / f"mesh{path.suffix.lower()}"
        copy.write_bytes(data)
        try:
            grid = pyvista.read(copy)
            complaints = [event.alert for event in catcher.events]
            if not complaints:
                return grid.cast_to_unstructured_grid()
        except Exception as error:
            complaints = [str(error)]
    cause = " ".join(complaints[0].replace(str(copy), path.name).split())[:200]
    raise files.error(0, f"it is damaged or cut short; VTK says: {cause}")


def _plain(files: Files, data: bytes, legacy: bool) -> bytes:
    """Return a file that is all text as plain UTF-8, which is all that VTK takes."""
    binary = b"\nBINARY" in data[:600].upper() if legacy else b"<AppendedData" in data
    if not binary:
        text = files.text(data).strip()
        data = re.sub(r"\A<\?xml.*?\?>", "", text).encode() + b"\n"
    if legacy and not data.lower().startswith(b"# vtk datafile"):
        raise files.error(1, "it does not start with '# vtk DataFile', so it is no VTK file")
    if not legacy and b"</VTKFile>" not in data[-200:]:
        raise files.error(0, "it does not end in </VTKFile>; is it cut short?")
    return data
