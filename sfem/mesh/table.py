"""`read_table`: measurements and the results of outside runs, from CSV, TSV or xlsx."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice
from os import PathLike
from pathlib import Path

import numpy as np

from sfem.core.arrays import Array
from sfem.core.errors import InputError, warn
from sfem.mesh.formats.numerals import decimal_mark, is_number, is_text, value
from sfem.mesh.formats.rows import MAX_TABLE_BYTES, Row, RowError, declared, split, worksheet
from sfem.mesh.formats.text import decode, load
from sfem.mesh.names import Names, listed

# The layout is found from this many rows at the top.
_SAMPLE = 200
_UNIT = re.compile(
    r"[\[(].*[\])]|[-%°]?|°C|deg|rad|in|ft|k?si|psi|[µmckMG]?(m|N|Pa|g|s|Hz)([23²³]|/.+|m)?"
)
# More likely a number gone wrong than a name.
_SPOILT = re.compile(r"^[-+.,<>~(]?\d|\d[.,]\d|^#.*[!?]$")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|mean|average|mittelwert):?", re.IGNORECASE)


def read_table(
    path: str | PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Mapping[str, Array]:
    """Read a table with a header row, however a person or a spreadsheet saved it.

    The delimiter, the decimal mark and the encoding are found from the file. A title above the
    header, a row of units below it, empty rows and lines that start with # are passed over.

    Parameters
    ----------
    path : path-like
        Delimited text (CSV, TSV, columns between spaces) or an .xlsx workbook.
    columns : sequence of str, optional
        The columns to read, if not all.
    sheet : str, optional
        Needed if several sheets hold data.
    decimal : {".", ","}, optional
        Needed if every number is ambiguous, as 1,234 is.
    encoding : str, optional
        The code page, such as "cp1251", of a file that is not Unicode.

    Returns
    -------
    mapping of str to ndarray, shape (rows,)
        Floats, with NaN for an empty cell, or text if the column is mostly text. A name is
        found in any letter case.

    Raises
    ------
    InputError
        With the file, the line and the cause, if the table is faulty or ambiguous.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"read_table takes a path, not a {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    path, guessed = Path(path), False
    try:
        data = load(path, MAX_TABLE_BYTES)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("it is an old or encrypted workbook; save it as .xlsx or CSV")
        if data.startswith(b"PK\3\4"):
            rows, delimiter = worksheet(data, sheet), "\t"
        else:
            text, guessed = decode(data, encoding)
            text, candidates = declared(text)
            delimiter = _delimiter(text, candidates)
            rows = list(split(text, delimiter))
        header, body = _layout(rows, delimiter)
        table = _columns(header, _checked(path, header, body), columns, decimal, delimiter)
    except InputError as cause:
        where = f"{path}, line {cause.line}" if isinstance(cause, RowError) else path
        raise InputError(
            f"Cannot read {where}: {str(cause).rstrip('.')}.".replace("?.", "?")
        ) from None
    texts = [
        *table,
        *(str(c) for v in table.values() if guessed and v.dtype.kind == "U" for c in v),
    ]
    if guessed and (odd := [text for text in texts if not text.isascii()]):
        warn(
            f"{path.name} is not UTF-8, so {odd[0]!r} was read as Windows-1252. If that is "
            "misspelt, name the encoding."
        )
    return Names(table)


def _delimiter(text: str, candidates: Sequence[str]) -> str:
    """Return the first delimiter that gives a header over columns of numbers."""
    faults = []
    for delimiter in candidates:
        try:
            rows = list(islice(split(text[: 2**22], delimiter), _SAMPLE))
            if delimiter and len(candidates) > 1 and _width(rows) < 2:
                continue
            _layout(rows, delimiter)
        except InputError as fault:
            faults.append(fault)
        else:
            return delimiter
    raise faults[0]


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    return first.startswith("#") and not re.fullmatch(r"#(\d+|N/A|[A-Z/0]+[!?])", first)


def _width(rows: Sequence[Row]) -> int:
    widths = Counter(
        len(r.cells) for r in rows if not _is_comment(r) and any(map(is_number, r.cells))
    )
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _layout(rows: list[Row], delimiter: str) -> tuple[Row, list[Row]]:
    """Return the header and the rows below it."""
    sample = rows[:_SAMPLE]
    width = _width(sample)
    full = [row.cells for row in sample if len(row.cells) == width and not _is_comment(row)]
    below = [cells for cells in full if any(map(is_number, cells))]
    numeric = [j for j in range(width) if _holds_numbers([cells[j] for cells in below])]
    if not numeric:
        raise InputError("it has no column of numbers")

    def names(row: Row) -> list[str]:
        """Return what a row would call the columns of numbers, if it could be their header."""
        cells = row.cells
        if _is_comment(row) and not (len(cells) == width and cells[0] == "#"):
            cells = [cells[0].lstrip("# "), *cells[1:]][cells[0] == "#" and delimiter == " " :]
        cells = cells + [""] * (width - len(cells))
        # Only the first may lack a name, as the index that pandas writes does.
        if any(not cells[j] for j in numeric[len(numeric) > 1 :]):
            return []
        return cells if any(is_text(cells[j]) for j in numeric) else []

    def is_data(row: Row) -> bool:
        cells = [row.cells[j] for j in numeric if j < len(row.cells)]
        whole = len(row.cells) == width and not _is_comment(row)
        return whole and any(map(is_number, cells)) and not any(map(is_text, cells))

    def rank(at: int) -> tuple[bool, bool, bool, int]:
        """Prefer words to numbers and names to units, and then the row nearest to the data."""
        cells = names(sample[at])
        wordy = not any(_SPOILT.search(cells[j]) for j in numeric)
        units = all(_UNIT.fullmatch(cell) for cell in cells)
        return wordy, not _is_comment(sample[at]), not units, at if wordy else -at

    heads = [at for at, row in enumerate(sample) if names(row)]
    first = next((at for at, row in enumerate(sample) if is_data(row)), len(sample))
    above = [at for at in heads if at < first]
    # Above the header a line such as "year, 2024" may look like data, but not many such lines.
    above = above or [
        at for at in heads[:1] if rank(at)[0] and 2 * sum(map(is_data, sample[:at])) < len(below)
    ]
    if not above:
        line = sample[min(first, len(sample) - 1)].line
        raise RowError(line, f"no header above names these {width} column(s)")
    at = max(above, key=rank)
    header = Row(sample[at].line, names(sample[at]))
    body = [row for row in rows[at + 1 :] if not _is_comment(row) and row.cells != rows[at].cells]
    if body and not any(map(is_number, body[0].cells)) and all(map(_UNIT.fullmatch, body[0].cells)):
        del body[0]
    return header, body


def _holds_numbers(cells: Sequence[str]) -> bool:
    numbers = sum(map(is_number, cells))
    return numbers > 0 and numbers >= sum(map(is_text, cells))


def _checked(path: Path, header: Row, body: list[Row]) -> list[Row]:
    """Return the rows without a closing total, having checked that each fits the header."""
    while body and _SUMMARY.fullmatch(next(filter(None, body[-1].cells))):
        warn(f"{path.name}: left out line {body.pop().line}, which sums up the rows above it.")
    if not body:
        raise RowError(header.line, "the header has no rows below it")
    width = max((j + 1 for j, name in enumerate(header.cells) if name), default=0)
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            hint = (
                "is the file cut short" if len(cells) < width else "do decimal commas need quotes"
            )
            raise RowError(line, f"{len(cells)} cell(s) stand under {width} names; {hint}?")
    return body


def _columns(
    header: Row, body: list[Row], wanted: Sequence[str] | None, mark: str | None, delimiter: str
) -> dict[str, Array]:
    width = max(j + 1 for j, name in enumerate(header.cells) if name)
    places: dict[str, int] = {}
    for j, name in enumerate(header.cells[:width]):
        if name or any(row.cells[j] for row in body):
            name = unicodedata.normalize("NFC", " ".join(name.split())) or f"column {j + 1}"
            if places.setdefault(name, j) != j:
                raise RowError(header.line, f"two columns are named {name!r}")
    if wanted is not None:
        known, wanted = Names(places), [wanted] if isinstance(wanted, str) else wanted
        if absent := [name for name in wanted if name not in known]:
            raise RowError(
                header.line, f"there is no column {absent[0]!r}, only {listed([*known], 30)}"
            )
        places = {name: known[name] for name in wanted}
    sample = body[:: len(body) // 1000 + 1]
    numeric = [
        j
        for j in places.values()
        if _holds_numbers(cells := [row.cells[j] for row in sample]) or not any(map(is_text, cells))
    ]
    mark = mark or decimal_mark(body, numeric, delimiter)
    table = {}
    for name, j in places.items():
        cells = [row.cells[j] for row in body]
        numbers = [value(cell, mark) for cell in cells] if j in numeric else None
        if numbers is None or (None in numbers and not any(map(is_number, cells))):
            table[name] = np.array(cells)
        elif None in numbers:
            at = numbers.index(None)
            raise RowError(body[at].line, f"{cells[at][:40]!r} in column {name!r} is not a number")
        else:
            table[name] = np.array(numbers)
    return table
