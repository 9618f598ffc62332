"""A scikit-fem form as a function of its random parameters at the integration points."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sfem.core.arrays import Array
from sfem.core.errors import InputError
from sfem.core.graph import Graph
from sfem.core.operations import Stack
from sfem.core.response import Response
from sfem.core.sites import Sites
from sfem.mesh.mesh import Mesh, in_space

SNAPSHOTS = 7
_STEP = 1e-4


class Integrand:
    """A form's integrand times the weights, (cells, points).

    Attributes
    ----------
    inputs : list of Response
        The random parameters that the form reads: scalars, or (cells * points,).
    nominal : list of ndarray
        Their values at the means.
    snapshots : list of such lists
        Typical values, from which the form's structure and the differencing steps are learnt.
    """

    def __init__(
        self,
        form: Any,
        basis: Any,
        mesh: Mesh,
        parameters: Mapping[str, Any],
        arity: int,
        extra: Mapping[str, Any] | None = None,
    ) -> None:
        self._form, self.basis, self._dx = getattr(form, "form", form), basis, np.asarray(basis.dx)
        self.arity = arity
        x = np.asarray(basis.global_coordinates())
        sites = Sites(mesh, in_space(x.reshape(len(x), -1).T))
        self._fixed = dict(basis.default_parameters())
        random = {}
        for name, value in parameters.items():
            if isinstance(value, Response) or callable(value):
                value = sites.of(value)
                if value._random:
                    random[name] = value
                    continue
                value = self._wrap(value.nominal())
            elif isinstance(value, np.ndarray) and value.ndim == 1:
                # scikit-fem's convention: a vector holds degrees of freedom.
                value = basis.interpolate(value)
            elif type(value) is np.ndarray:
                value = _discrete(value)
            self._fixed[name] = value

        self._names = list(random)
        self.nominal = [np.asarray(value.nominal()) for value in random.values()]
        self.snapshots = _snapshots(list(random.values()))
        self._drop_unread(extra or {})
        self.inputs = [random[name] for name in self._names]
        spread = [np.array([s[i] for s in self.snapshots]) for i in range(len(self._names))]
        self._spread = [s.std(axis=0) for s in spread]
        self._one_sign = [(s > 0).all(axis=0) | (s < 0).all(axis=0) for s in spread]
        self._require_pointwise(extra or {})

    def __call__(self, functions: Sequence[Any], values: Sequence[Array], **extra: Any) -> Array:
        """Evaluate for trial and test `functions`, and `values` of the random parameters."""
        return self.bind(values, **extra)(functions)

    def bind(self, values: Sequence[Array], **extra: Any) -> Callable[[Sequence[Any]], Array]:
        """Fix the parameters, for many calls with different functions."""
        from skfem.assembly.form.form import FormExtraParams

        own = {name: self._wrap(v) for name, v in zip(self._names, values, strict=True)}
        w = FormExtraParams({**extra, **self._fixed, **own})

        def integrand(functions: Sequence[Any]) -> Array:
            with np.errstate(all="ignore"):
                result = np.asarray(self._form(*functions, w)) * self._dx
            if result.shape != self._dx.shape or result.dtype.kind == "c":
                raise InputError("A form must give one real number at each integration point.")
            return np.asarray(result)

        return integrand

    def probes(self, n: int) -> list[tuple[Any, ...]]:
        """Return n sets of trial and test functions with random coefficients."""
        rng = np.random.default_rng(0)
        draws = rng.standard_normal((n, self.arity, self.basis.N))
        return [tuple(f for dofs in draw for f in self.fields(dofs)) for draw in draws]

    def fields(self, dofs: Array) -> tuple[Any, ...]:
        """Interpolate a vector of degrees of freedom; a composite element gives several fields."""
        result = self.basis.interpolate(dofs)
        return result if isinstance(result, tuple) else (result,)

    def slopes(
        self, density: Callable[[list[Array]], Array], values: Sequence[Array]
    ) -> list[Array]:
        """Differentiate the sum of a pointwise `density` with respect to each parameter.

        Each point sees only its own value, so one central difference serves all points.
        """
        slopes = []
        for i, value in enumerate(values):
            scale = np.where(
                self._one_sign[i], np.minimum(self._spread[i], abs(value)), self._spread[i]
            )
            h = np.maximum(_STEP * scale, 1e-7 * abs(value))
            h = np.where(h > 0, h, 1e-12)
            ahead, behind = ([*values[:i], value + s, *values[i + 1 :]] for s in (h, -h))
            change = (density(ahead) - density(behind)).ravel()
            slopes.append((change if np.ndim(value) else change.sum()) / (2 * h))
        return slopes

    def _wrap(self, value: Any) -> Any:
        return _discrete(np.reshape(value, self._dx.shape)) if np.ndim(value) else float(value)

    def _drop_unread(self, extra: Mapping[str, Any]) -> None:
        """Forget parameters that the form does not read, so that a fixed matrix is reused."""
        (functions,) = self.probes(1)
        try:
            expected = self(functions, self.nominal, **extra)
        except (AttributeError, KeyError) as error:
            raise InputError(
                f"The form failed with {error!r}. Pass each w.name that it reads as name=; "
                f"it was given: {', '.join([*self._fixed, *self._names, *extra])}."
            ) from error
        if not np.isfinite(expected).all():
            raise InputError("The form gives NaN or infinity with the parameters at their means.")
        asked: set[str] = set()
        form = self._form
        self._form = lambda *args: form(*args[:-1], _Watched(args[-1], asked))
        for values in (self.nominal, *self.snapshots):
            self(functions, values, **extra)
        self._form = form
        keep = [i for i, name in enumerate(self._names) if name in asked or "*" in asked]
        self._names = [self._names[i] for i in keep]
        self.nominal, *self.snapshots = [
            [s[i] for i in keep] for s in (self.nominal, *self.snapshots)
        ]

    def _require_pointwise(self, extra: Mapping[str, Any]) -> None:
        (functions,) = self.probes(1)
        base = self(functions, self.nominal, **extra).ravel()
        half = np.random.default_rng(0).random(base.size) < 0.5
        for i, value in enumerate(self.nominal):
            for still in (half, ~half) if value.ndim else ():
                values = list(self.nominal)
                values[i] = np.where(still, value, self.snapshots[0][i])
                moved = self(functions, values, **extra).ravel()
                if not np.allclose(moved[still], base[still], rtol=1e-10, atol=0):
                    raise InputError(
                        f"The form mixes values of w.{self._names[i]} from different points, as a "
                        "mean or a maximum does. Compute that outside, and pass it as a parameter."
                    )


class _Watched(dict[str, Any]):
    """Stands in for w, and notes which names a form asks for; "*" means all."""

    def __init__(self, w: Mapping[str, Any], asked: set[str]) -> None:
        super().__init__(w)
        self._asked = asked

    def __getitem__(self, name: str) -> Any:
        self._asked.add(name)
        return super().__getitem__(name)

    def __getattr__(self, name: str) -> Any:
        return self[name]

    def __getattribute__(self, name: str) -> Any:
        if name in ("get", "items", "values", "keys", "copy"):
            self._asked.add("*")
        return super().__getattribute__(name)

    def __iter__(self) -> Any:
        self._asked.add("*")
        return super().__iter__()

    def __contains__(self, name: object) -> bool:
        self._asked.add(str(name))
        return super().__contains__(name)


def _discrete(values: Array) -> Any:
    from skfem.element import DiscreteField

    return DiscreteField(values)


def _snapshots(inputs: Sequence[Response]) -> list[list[Array]]:
    if not inputs:
        return []
    stack = Stack(inputs)
    u = 0.5 * np.random.default_rng(0).standard_normal((2 * SNAPSHOTS, stack.dimension))
    values = Graph(stack).run(u).values
    rows = values[np.isfinite(values).all(axis=1)][:SNAPSHOTS]
    if len(rows) < 2:
        raise InputError("The parameters cannot be evaluated near their means.")
    return [
        [
            part.reshape(x.shape)
            for part, x in zip(np.split(row, stack._ends[:-1]), inputs, strict=True)
        ]
        for row in rows
    ]
