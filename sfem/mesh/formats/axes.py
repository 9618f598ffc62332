"""The local coordinate systems in which decks place nodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sfem.core.arrays import Array
from sfem.core.errors import InputError


class Axes(NamedTuple):
    """An origin and unit vectors as rows, with coordinates of a `form`.

    That is "R" for x, y, z; "C" for r, θ, z; or "S" for r, θ from the z axis, φ about it.
    Angles are in degrees.
    """

    origin: Array = np.zeros(3)
    vectors: Array = np.eye(3)
    form: str = "R"

    def place(self, local: Array) -> Array:
        """Return the global positions of local coordinates (n, 3)."""
        from scipy.special import cosdg, sindg

        r, a, b = local.T
        if self.form == "C":
            local = np.c_[r * cosdg(a), r * sindg(a), b]
        elif self.form == "S":
            local = r[:, None] * np.c_[sindg(a) * cosdg(b), sindg(a) * sindg(b), cosdg(a)]
        return np.asarray(self.origin + local @ self.vectors)

    def coordinates(self, points: Array) -> Array:
        """Return the local coordinates of global positions (n, 3)."""
        x, y, z = (local := (points - self.origin) @ self.vectors.T).T
        r, around = np.hypot(x, y), np.degrees(np.arctan2(y, x))
        if self.form == "S":
            return np.asarray(np.c_[np.hypot(r, z), np.degrees(np.arctan2(r, z)), around])
        return np.asarray(np.c_[r, around, z] if self.form == "C" else local)

    def turn(self, components: Array, at: Array) -> Array:
        """Return the global vectors with local `components` (n, 3) at global points (n, 3)."""
        if self.form != "R":
            x, y, z = ((at - self.origin) @ self.vectors.T).T
            phi, theta = np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)[:, None]
            out, around = (
                np.c_[np.cos(phi), np.sin(phi), 0 * x],
                np.c_[-np.sin(phi), np.cos(phi), 0 * x],
            )
            up = np.broadcast_to([0.0, 0, 1], out.shape)
            sin, cos = np.sin(theta), np.cos(theta)
            spherical = sin * out + cos * up, cos * out - sin * up, around
            basis = (out, around, up) if self.form == "C" else spherical
            components = np.einsum("na,anx->nx", components, basis)
        return np.asarray(components @ self.vectors)


def triad(first: Array, second: Array) -> Array:
    """Return right-handed unit vectors (3, 3): along `first`, towards `second`, and across."""
    third = np.cross(first, second)
    if not np.linalg.norm(third) > 1e-12 * np.linalg.norm(first) * np.linalg.norm(second):
        raise InputError("the points that define the coordinate system lie on one line")
    vectors = np.array([first, np.cross(third, first), third])
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
