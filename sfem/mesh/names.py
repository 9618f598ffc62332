"""A mapping whose names may be looked up in any letter case."""

from __future__ import annotations

import unicodedata
from functools import cached_property
from typing import Any

from sfem.core.result import FrozenDict


class Names(FrozenDict):
    """Keeps a file's spelling, but also finds a name that differs from just one only in case."""

    @cached_property
    def _spellings(self) -> dict[str, str | None]:
        spellings: dict[str, str | None] = {}
        for name in self:
            spellings[_folded(name)] = None if _folded(name) in spellings else name
        return spellings

    def __missing__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(f"{name!r} is not among {listed([repr(key) for key in self], 30)}")
        return self[str(self._spellings[_folded(name)])]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or self._spellings.get(_folded(name)) is not None

    def get(self, name: str, default: Any = None, /) -> Any:
        """Return the entry, or `default` if there is none."""
        return self[name] if name in self else default  # noqa: SIM401


def listed(items: Any, most: int = 6) -> str:
    """Join the first few items for a message, and count the rest."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def _folded(name: object) -> str:
    return unicodedata.normalize("NFC", str(name)).casefold()
