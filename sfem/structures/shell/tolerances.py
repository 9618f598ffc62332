"""The dimple tolerances of EN 1993-1-6."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from sfem.core.arrays import positive
from sfem.core.errors import InputError

_CLASSES = {"A": 0.006, "B": 0.010, "C": 0.016}


@dataclass(frozen=True)
class DimpleTolerance:
    """The gauge lengths of EN 1993-1-6, and the deepest dimple that each may show.

    Parameters
    ----------
    radius : float
    thickness : float, or function of position
        For a function, the gauges, depths and envelopes are functions of position too.
    length : float, optional
        Of the shell segment along its meridian; the hoop gauge needs it.
    quality : {"A", "B", "C"}
        The fabrication class: excellent, high or normal.

    Examples
    --------
    >>> rule = DimpleTolerance(2000, 4, length=25000, quality="B")
    >>> round(rule.gauge("meridional")), rule.gauge("hoop"), rule.envelope("hoop")
    (358, 2000.0, (-20.0, 20.0))
    """

    radius: float
    thickness: Any
    _: KW_ONLY
    length: float | None = None
    quality: Literal["A", "B", "C"] = "C"

    def __post_init__(self) -> None:
        positive(self.radius, "The radius")
        if not callable(self.thickness):
            positive(self.thickness, "The thickness")
        if self.length is not None:
            positive(self.length, "The length")
        if self.quality not in tuple(_CLASSES):
            raise InputError(f"The quality class is 'A', 'B' or 'C', not {self.quality!r}.")

    def gauge(self, compression: Literal["meridional", "hoop"] = "meridional") -> Any:
        """Return 4 √(r t); or min(2.3 (l² r t)^¼, r) for hoop compression or shear."""
        return self._scaled(compression, 1)

    def depth(self, compression: Literal["meridional", "hoop"] = "meridional") -> Any:
        """Return the greatest depth: 0.006, 0.010 or 0.016 of the gauge, by class."""
        return self._scaled(compression, _CLASSES[self.quality])

    def envelope(
        self, compression: Literal["meridional", "hoop"] = "meridional"
    ) -> tuple[Any, Any]:
        """Return (−depth, depth), as ``Conditional(bounds=)`` takes it."""
        return self._scaled(compression, -_CLASSES[self.quality]), self.depth(compression)

    def _scaled(self, compression: str, scale: float) -> Any:
        if compression not in ("meridional", "hoop"):
            raise InputError(f"The compression is 'meridional' or 'hoop', not {compression!r}.")
        if compression == "hoop" and self.length is None:
            raise InputError("The hoop gauge needs length=, that of the shell segment.")

        def value(t: Any) -> Any:
            root = np.sqrt(self.radius * t)
            if compression == "meridional":
                return scale * 4 * root
            return scale * np.minimum(2.3 * np.sqrt(self.length * root), self.radius)

        if callable(self.thickness):
            return lambda x: value(self.thickness(x))
        return float(value(self.thickness))
