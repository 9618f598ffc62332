"""One arc-length step along a path of equilibria (Riks, 1979)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from sfem.core.arrays import Array
from sfem.core.errors import UnsolvableError
from sfem.solvers.equations import Equations
from sfem.solvers.errors import ConvergenceError
from sfem.solvers.tangent import Space, Tangent

_ITERATIONS = 16
# Newton's last correction is applied too, so a point's error is near the square of these.
LOOSE, TIGHT = 3e-3, 1e-7


@dataclass
class Point:
    """An equilibrium. Vectors are in a `Space`, and arc length counts displacement alone.

    Attributes
    ----------
    motion : ndarray, shape (n,)
        The sum of the steps that led here.
    direction, rate : ndarray of shape (n,), float
        The derivatives of the motion and of the load factor by arc length.
    bend, slowing : ndarray of shape (n,), float
        Their second derivatives, as the last step saw them.
    drift : float
        How far that step's predictor missed, as a share of the step.
    """

    state: Array
    factor: float
    tangent: Tangent
    motion: Array
    arc: float
    direction: Array
    rate: float
    bend: Array | float = 0.0
    slowing: float = 0.0
    drift: float = 0.0


class Continuation:
    """Steps from one equilibrium of `equations` to the next."""

    def __init__(self, space: Space, equations: Equations) -> None:
        self.space, self.equations = space, equations

    def origin(self) -> Point:
        """Return the equilibrium under no load."""
        zero = np.zeros(self.space.system.size)
        state, _, tangent, _, v = self._newton(self.equations.start, 0.0, None, 0.0, TIGHT)
        rate = 1 / float(norm(v)) if v.any() else np.inf
        return Point(state, 0.0, tangent, zero, 0.0, v * rate if v.any() else v, rate)

    def step(
        self,
        start: Point,
        length: float,
        *,
        to: float | None = None,
        tolerance: float = LOOSE,
        shun: Array | None = None,
    ) -> Point:
        """Go `length` along the path, or about that far `to` a load factor.

        No correction moves along the orthonormal columns of `shun`, (n, m): at a bifurcation
        they would only magnify round-off. Raises `UnsolvableError` if the step is too long.
        """
        t = start.direction
        guess = length * t + length**2 / 2 * start.bend
        factor = start.factor + length * start.rate + length**2 / 2 * start.slowing
        reach = start.arc + abs(length)
        state, factor, tangent, correction, v = self._newton(
            self.equations.advance(start.state, self.space.expand @ guess),
            factor if to is None else to,
            t if to is None else None,
            reach if tolerance < LOOSE else abs(length),
            tolerance,
            reach,
            None if shun is None else (shun, t / start.rate),
        )
        moved = guess + correction
        length = float(np.copysign(norm(moved), length))
        rate = float(np.copysign(1 / norm(v), v @ t))
        point = Point(
            state, factor, tangent, start.motion + moved, start.arc + length, v * rate, rate
        )
        if guess.any():
            point.bend, point.slowing = (point.direction - t) / length, (rate - start.rate) / length
            point.drift = float(np.abs(correction).max() / np.abs(guess).max())
        return point

    def _newton(
        self,
        state: Array,
        factor: float,
        normal: Array | None,
        scale: float,
        tolerance: float,
        reach: float = 0.0,
        held: tuple[Array, Array] | None = None,
    ) -> tuple[Array, float, Tangent, Array, Array]:
        """Iterate in the plane with this `normal`, or else at a fixed load.

        Returns the state, the factor, the tangent, the whole correction, and the motion for a
        unit of load. `held` gives the modes to shun, and that motion, which is then kept.
        """
        space, total = self.space, np.zeros(self.space.system.size)
        roundoff = 1e-15 * space.extent * np.sqrt(len(total))
        last_size = last_force = np.inf
        for iteration in range(_ITERATIONS):
            with np.errstate(all="ignore"):
                tangent = Tangent(space, self.equations.balance(state, factor))
            solved = tangent.solve(np.column_stack([-tangent.residual, tangent.load]))
            a, v = solved.T
            if held is not None:
                shun, v = held
                a = a - shun @ (shun.T @ a)
            more = 0.0 if normal is None else -float(normal @ a) / float(normal @ v)
            delta = a + more * v
            size, force = float(norm(delta)), float(norm(tangent.residual))
            wild = space.sweep(delta)
            if not max(wild) < 2 or (iteration > 3 and size > 2 * max(last_size, 1e-5 * reach)):
                break
            state = self.equations.advance(state, space.expand @ delta)
            factor, total = factor + more, total + delta
            scale = scale if reach else float(norm(total))
            # Stiff members can be far out of balance when their length is all but right.
            balanced = force <= 3 * tolerance * abs(factor) * norm(tangent.load)
            if size <= tolerance * scale + roundoff and (balanced or not force):
                return state, factor, tangent, total, v
            stalled = force > last_force / 2 and size > last_size / 4
            if stalled and max(size, last_size) <= 1e-6 * max(reach, scale) + 1e3 * roundoff:
                return state, factor, tangent, total, v
            last_size, last_force = size, force
        raise ConvergenceError("Newton's iteration does not settle.")


def failure(point: Point, cause: UnsolvableError | None) -> ConvergenceError:
    """Return the error for a path that cannot be followed past `point`."""
    return ConvergenceError(
        f"The load path failed to converge at {point.factor:.6g} times the loads. That is not a "
        f"limit load. {cause or 'It took too many steps.'} Look for slack or badly shaped cells, "
        "or for stiffnesses that differ by more than 1e10."
    )
