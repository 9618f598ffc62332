"""The sections of a Gmsh file as streams of numbers, the same for text and binary."""

from __future__ import annotations

import re
from typing import Literal, TypeAlias

import numpy as np

from sfem.core.arrays import Array
from sfem.core.errors import InputError
from sfem.mesh.formats.text import MAX_NUMBER, real

Type: TypeAlias = Literal["int", "size", "real"]
_CUT = "the section holds less than it announces; is the file cut short?"


class Text:
    """The numbers of a section whose first line is `line`."""

    def __init__(self, body: bytes, line: int) -> None:
        self._body, self._line, self._bad = body, line, ""
        self.at = 0
        try:
            # Doubles hold the whole numbers too, exactly.
            self.values = np.fromstring(body, sep=" ") if body.strip() else np.empty(0)
        except (ValueError, DeprecationWarning):
            self.values = self._carefully()

    @property
    def left(self) -> int:
        """How many more whole numbers there may be."""
        return len(self.values) - self.at

    def take(self, count: int, type: Type) -> Array:
        """Return the next `count` numbers."""
        if not 0 <= count <= len(self.values) - self.at:
            self.at = len(self.values)
            raise InputError(self._bad or _CUT)
        values = self.values[self.at : self.at + count]
        if type != "real":
            values = self.integers(values, 1)
        self.at += count
        return values

    def nodes(self, count: int) -> tuple[Array, Array]:
        """Return the numbers and the coordinates of nodes in format 2."""
        table = self.take(4 * count, "real").reshape(-1, 4)
        self.at -= table.size
        numbers = self.integers(table[:, 0], 4)
        self.at += table.size
        return numbers, table[:, 1:]

    def integers(self, values: Array, stride: int) -> Array:
        """Check that the coming values, `stride` apart, are whole."""
        if not (good := (np.abs(values) < MAX_NUMBER) & (values == np.round(values))).all():
            self.at += stride * int(good.argmin())
            raise InputError(f"{self.values[self.at]:g} stands where a whole number belongs")
        return values.astype(np.int64)

    def close(self) -> None:
        """Check that nothing is left."""
        if self._bad or self.at < len(self.values):
            raise InputError(self._bad or "the section holds more than it announces")

    def mark(self, at: int) -> int:
        """Return the line of a number. That is slow, and only for messages."""
        ends = np.cumsum([len(line.split()) for line in self._body.rstrip().split(b"\n")])
        return self._line + min(int(np.searchsorted(ends, at, "right")), len(ends) - 1)

    def _carefully(self) -> Array:
        """Parse up to the first word that is no number, and keep the cause for when it is met."""
        values = []
        for word in re.finditer(rb"\S+", self._body):
            try:
                values.append(real(word[0].decode("utf-8", "replace")))
            except InputError as cause:
                self._bad = f"{cause}{'; use a decimal point' if b',' in word[0] else ''}"
                break
        return np.array(values)


class Binary:
    """The numbers that follow the offset `at`."""

    def __init__(self, data: bytes, at: int, order: str, size: int) -> None:
        self._data, self.at = data, at
        self._types = {"int": f"{order}i4", "size": f"{order}i{size}", "real": f"{order}f8"}

    @property
    def left(self) -> int:
        """How many more whole numbers there may be."""
        return (len(self._data) - self.at) // 4

    def take(self, count: int, type: Type) -> Array:
        """Return the next `count` numbers."""
        values = self._read(count, np.dtype(self._types[type]))
        return values.astype(float if type == "real" else np.int64)

    def nodes(self, count: int) -> tuple[Array, Array]:
        """Return the numbers and the coordinates of nodes in format 2."""
        table = self._read(
            count, np.dtype([("n", self._types["int"]), ("x", self._types["real"], 3)])
        )
        return table["n"].astype(np.int64), table["x"].astype(float)

    def count(self) -> int:
        """Return the line of text with which format 2 starts a binary section."""
        if not (match := re.compile(rb"\s*(\d{1,15})\r?\n").match(self._data, self.at)):
            raise InputError("a section does not start with its size")
        self.at = match.end()
        return int(match[1])

    def close(self) -> None:
        """Check that nothing is left."""
        if not self._data[self.at : self.at + 16].lstrip().startswith(b"$End"):
            raise InputError("a binary section does not end where it should; the file is damaged")

    def mark(self, at: int) -> int:
        """Return the mark of the file as a whole, which has no lines."""
        return 0

    def _read(self, count: int, dtype: np.dtype[np.generic]) -> Array:
        if not 0 <= count * dtype.itemsize <= len(self._data) - self.at:
            raise InputError(_CUT)
        self.at += count * dtype.itemsize
        return np.frombuffer(self._data, dtype, count, self.at - count * dtype.itemsize)
