"""A geometrically nonlinear model, and its outputs as responses."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sfem.core.arrays import Array, frozen
from sfem.core.errors import InputError
from sfem.core.graph import Graph, points
from sfem.core.node import Map, Node, Pass, Step
from sfem.core.response import Response
from sfem.solvers import sensitivity
from sfem.solvers.continuation import Continuation, Point
from sfem.solvers.criterion import Criterion
from sfem.solvers.equations import Equations
from sfem.solvers.errors import InstabilityError, NoLimitError
from sfem.solvers.path import Critical, StablePath, crossing, onward
from sfem.solvers.system import System
from sfem.solvers.tangent import Space


@dataclass(frozen=True, repr=False, eq=False)
class LoadPath:
    """Load against displacement, through the first instability and some way past it.

    Attributes
    ----------
    factor, displacement : ndarray, shape (points,)
        The multiple of the loads, and the displacement that was asked for.
    stable : ndarray of bool, shape (points,)
    limit : float or None
        The factor at the first instability, if there is one.
    kind : {"limit point", "bifurcation", "kink"} or None
        Past a bifurcation the path shown is the unbuckled one. A kink is an abrupt loss of
        stiffness, as when a member goes slack.
    label : str
    """

    factor: Array
    displacement: Array
    stable: Array
    limit: float | None
    kind: str | None
    label: str

    def plot(self, *, ax: Any = None, path: str | PathLike[str] | None = None) -> Any:
        """Draw the path, dashed where it is unstable, and return the axes."""
        from sfem.post.canvas import chart
        from sfem.post.paths import load_path

        return chart(lambda axes: load_path(self, axes), ax, path)

    def __repr__(self) -> str:
        end = "no instability" if self.limit is None else f"{self.kind} at {self.limit:.6g}"
        return f"<LoadPath of {len(self.factor)} points: {end}>"


class Nonlinear:
    """The outputs of a nonlinear model.

    Parameters
    ----------
    system : System
        Prepared, with a symmetric pattern.
    equations : callable
        Takes one sample's values of `inputs`, and returns its `Equations`.
    inputs : sequence of Response
    width : int
        The length of a state.
    rotations : ndarray of bool, shape (size,)
        Which degrees of freedom are angles.
    roles, maps
        See `Node._roles` and `Node._maps`; `maps` takes the state to draw.
    """

    def __init__(
        self,
        system: System,
        equations: Callable[..., Equations],
        inputs: Sequence[Response],
        *,
        width: int,
        rotations: Array,
        roles: Mapping[str, Node] | None = None,
        maps: Callable[[Response], Sequence[Map]] | None = None,
    ) -> None:
        self.space, self.equations, self.inputs = Space(system, rotations), equations, inputs
        self.width, self.roles, self.maps = width, roles or {}, maps
        self._limit, self._state = _LimitFactor(self, ()), _State(self, 1.0)
        self._critical = _CriticalShape(self, (width + system.pattern.size,))

    def limit_factor(self) -> Response:
        """Return the multiple of the loads at the first limit point or bifurcation."""
        return self._limit

    def state(self, factor: float = 1.0) -> Response:
        """Return the equilibrium, (width,), that loading up to `factor` reaches."""
        return self._state if factor == 1 else _State(self, factor)

    def factor_where(self, excess: Callable[[Response, Response], Response]) -> Response:
        """Return the factor at which ``excess(state, factor)``, a scalar, first reaches zero.

        If the structure loses stability before that, the factor is that of the instability.
        """
        return _FactorWhere(self, Criterion(excess, self.width))

    def critical_state(self) -> Response:
        """Return the state at the first instability, (width,), for pictures."""
        return self._critical[: self.width]

    def critical_mode(self) -> Response:
        """Return the mode of the first instability, (size,), for pictures; its peak is 1."""
        return self._critical[self.width :]

    def load_path(
        self,
        probe: Callable[[Array, float], float],
        u: ArrayLike | None = None,
        label: str = "displacement",
    ) -> LoadPath:
        """Record ``probe(state, factor)`` along the nominal path, or the one at `u`, (d,)."""
        layout = self._limit._graph.layout
        at = points(np.zeros(layout.dimension) if u is None else u, layout.dimension)
        if len(at) != 1:
            raise InputError(f"A load path takes one point u, of shape ({layout.dimension},).")
        values = [Graph(x, layout, linear=u is None).evaluate(at)[0] for x in self.inputs]
        continuation = self.continuation(values)

        # A first pass finds the length of the path, so that the second can space its points.
        first, arc = StablePath(continuation), 0.0
        with suppress(NoLimitError):
            for point in first:
                arc = point.arc
        if not arc:
            raise NoLimitError("There is no load path: the loads act only on the supports.")
        rows = []
        last: list[Point] = []
        with suppress(NoLimitError):
            for point in StablePath(continuation, longest=arc / 16):
                rows.append((point.factor, probe(point.state, point.factor), True))
                last = [*last[-7:], point]
        critical = first.critical
        if critical is not None:
            # The tangent is singular at the critical point, so go on from a little before it.
            end = last[-1].arc
            start = next((p for p in last[::-1] if p.arc < 0.999 * end), last[0])
            further = 1.25 if critical.kind == "bifurcation" else 2.5
            for point in onward(continuation, start, arc / 12, further * end):
                if point.arc > end:
                    stable = point.tangent.negatives == 0
                    rows.append((point.factor, probe(point.state, point.factor), stable))
        factor, displacement, flags = zip(*rows, strict=True)
        limit, kind = (None, None) if critical is None else (float(critical.factor), critical.kind)
        return LoadPath(
            frozen(factor), frozen(displacement), frozen(flags, bool), limit, kind, label
        )

    def continuation(self, values: Sequence[Array]) -> Continuation:
        """Return the stepper for one sample's values of the inputs."""
        return Continuation(self.space, self.equations(*values))


class _Output(Response):
    """What one path gives, for each sample in turn."""

    _slow = True

    def __init__(self, problem: Nonlinear, shape: tuple[int, ...], *more: Node) -> None:
        super().__init__([*problem.inputs, *more], shape)
        system = problem.space.system
        self._problem, self._roles, self._notes = problem, problem.roles, system.notes
        self._held = system.factoriser.held + 8 * system.pattern.nnz

    def _forward(self, run: Pass, /, *inputs: Array) -> Step:
        own = len(self._problem.inputs)

        def one(*x: Array) -> Step:
            return self._one(self._problem.continuation(x[:own]), *x[own:])

        return run.each(one, self.shape, *inputs)

    def _one(self, continuation: Continuation, *more: Array) -> Step:
        raise NotImplementedError

    def _maps(self) -> Sequence[Map]:
        return self._problem.maps(self._drawn()) if self._problem.maps else ()

    def _drawn(self) -> Response:
        return self._problem.critical_state()


class _LimitFactor(_Output):
    def _one(self, continuation: Continuation, *more: Array) -> Step:
        critical = _first_instability(continuation)
        return np.array(critical.factor), lambda bar: sensitivity.of_factor(
            continuation, critical, float(bar)
        )


class _CriticalShape(_Output):
    _exact = False

    def _one(self, continuation: Continuation, *more: Array) -> Step:
        critical = _first_instability(continuation)
        space = continuation.space
        mode = space.expand @ critical.modes[:, 0]
        peak = np.abs(mode * np.where(space.rotations, 1e-9 * space.cell, 1)).argmax()
        return np.r_[critical.point.state, mode / mode[peak]], None


class _State(_Output):
    def __init__(self, problem: Nonlinear, factor: float) -> None:
        super().__init__(problem, (problem.width,))
        if not factor >= 0:
            raise InputError(f"The load factor must not be negative, but is {factor}.")
        self._target = float(factor)

    def _one(self, continuation: Continuation, *more: Array) -> Step:
        path = StablePath(continuation, self._target)
        point = path.end()
        if path.critical is not None:
            error = InstabilityError(
                f"The structure loses stability, at a {path.critical.kind}, under "
                f"{path.critical.factor:.6g} times the loads, so it has no stable state at "
                f'{self._target:g} times. Use limit_factor(), or unsolved="failure".'
            )
            error.factor = float(path.critical.factor)
            raise error
        return point.state, lambda bar: sensitivity.of_state(continuation, point, bar)[0]

    def _drawn(self) -> Response:
        return self


class _FactorWhere(_Output):
    def __init__(self, problem: Nonlinear, criterion: Criterion) -> None:
        super().__init__(problem, (), *criterion.inputs)
        self._criterion = criterion

    def _one(self, continuation: Continuation, *more: Array) -> Step:
        def excess(point: Point) -> float:
            return self._criterion(point.state, point.factor, more)[0]

        path = StablePath(continuation)
        point = crossing(continuation, path, excess)
        if point is None:
            critical = path.critical
            assert critical is not None
            return np.array(critical.factor), lambda bar: [
                *sensitivity.of_factor(continuation, critical, float(bar)),
                *(None for _ in more),
            ]

        def pullback(bar: Array) -> list[Array | None]:
            by_point, *direct = self._criterion(point.state, point.factor, more, adjoint=True)[1]()
            indirect, by_factor = sensitivity.of_state(continuation, point, by_point[:-1])
            slope = by_factor + by_point[-1]
            return [None if x is None else -bar / slope * x for x in (*indirect, *direct)]

        return np.array(point.factor), pullback

    def _maps(self) -> Sequence[Map]:
        return self._problem.maps(_StateAt(self._problem, self)) if self._problem.maps else ()


class _StateAt(_Output):
    """The last stable state up to a factor that is itself a response, for pictures."""

    _exact = False

    def __init__(self, problem: Nonlinear, factor: Response) -> None:
        super().__init__(problem, (problem.width,), factor)

    def _one(self, continuation: Continuation, *more: Array) -> Step:
        return StablePath(continuation, (1 - 1e-6) * float(more[0])).end().state, None


def _first_instability(continuation: Continuation) -> Critical:
    path = StablePath(continuation)
    path.end()
    assert path.critical is not None
    return path.critical
