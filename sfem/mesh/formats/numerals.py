"""Numbers as people write them in tables."""

from __future__ import annotations

import re
from collections.abc import Sequence

from sfem.mesh.formats.rows import Row, RowError, is_exact

MISSING = {"", "-", "–", "—", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
_FORMS = {
    mark: re.compile(
        rf"([+-]?)(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}(?:[{other} '’\u2009]\d{{3}})+)"
        rf"(?:[{mark}](\d*))?(?:[eEdD]([+-]?\d+))?"
    )
    for mark, other in (".,", ",.")
}


def value(cell: str, mark: str) -> float | None:
    """Return a cell's number under a decimal mark: NaN if it is missing, None if it is text."""
    if (mark == "." or "." not in cell or is_exact(cell)) and "_" not in cell:
        try:
            return float(cell if mark == "." else cell.replace(",", "."))
        except ValueError:
            pass
    if cell.lower() in MISSING:
        return float("nan")
    if not (match := _FORMS[mark].fullmatch(cell.replace("–", "-").replace("−", "-"))):
        return None
    digits = re.sub(r"\D", "", match[2])
    return float(f"{match[1]}0{digits}.{match[3] or 0}e{match[4] or 0}")


def is_text(cell: str) -> bool:
    """Tell whether a cell is neither missing nor a number under either decimal mark."""
    return value(cell, ".") is None and value(cell, ",") is None


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under some decimal mark."""
    return cell.lower() not in MISSING and not is_text(cell)


def decimal_mark(rows: Sequence[Row], columns: Sequence[int], delimiter: str) -> str:
    """Find the decimal mark from the numbers that can be read in only one way."""
    if delimiter != ";" and not any("," in row.cells[j] for row in rows for j in columns):
        return "."
    proof: dict[str, tuple[int, str]] = {}
    doubt = None
    for line, cells in rows:
        for cell in (cells[j] for j in columns):
            if "." not in cell and "," not in cell:
                continue
            point, comma = value(cell, "."), value(cell, ",")
            if (point is None) != (comma is None):
                proof.setdefault("." if comma is None else ",", (line, cell))
            elif point != comma and cell.lower() not in MISSING:
                doubt = doubt or (line, cell)
    if len(proof) == 2:
        (first, one), (line, other) = sorted(proof.values())
        raise RowError(line, f"{other!r} has another decimal mark than {one!r} in line {first}")
    if doubt and not proof:
        line, cell = doubt
        cause = "may have a decimal mark or a thousands mark; say which is decimal, '.' or ','"
        raise RowError(line, f"{cell!r} {cause}")
    return next(iter(proof), ".")
