"""`polynomial_chaos`: a sparse expansion in orthonormal polynomials of the inputs."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, TypeAlias, Unpack

import numpy as np

from sfem.core.arrays import Array, Seed, count, positive
from sfem.core.errors import InputError, warn
from sfem.core.graph import Graph
from sfem.core.operations import Stack
from sfem.core.response import Response
from sfem.execution.method import method
from sfem.execution.runner import Runner, RunOptions
from sfem.propagation.designs import axis_order, replicate
from sfem.propagation.influence import Influence, MappedResult
from sfem.propagation.result import MomentResult
from sfem.propagation.surrogate import Surrogate, require_random
from sfem.variables.inputs import Inputs
from sfem.variables.polynomials import orthonormal, recurrence

# The axes of a term, each repeated by its degree: (0, 0, 2) is p₂(y₀) p₁(y₂).
Term: TypeAlias = tuple[int, ...]

_MOST_DEGREE = 20
_MOST_CANDIDATES = 3000
_MOST_TERMS = 600
_LEAST_RUNS, _MOST_RUNS = 10, 20_000


class Chaos(NamedTuple):
    """Σ c Π p(y): term t is the product of the polynomials `degrees[t]` on the `axes[t]`."""

    a: Array
    b: Array
    axes: Array
    degrees: Array
    coefficients: Array

    def _tables(self, y: Array) -> tuple[Array, Array]:
        """Return the polynomials and their slopes, each (degree + 1, d, n)."""
        top = self.degrees.max()
        return orthonormal(y.T, self.a[:top, :, None], self.b[:top, :, None])

    def basis(self, y: Array) -> Array:
        """Map (n, d) to the terms' values (terms, n)."""
        p = self._tables(y)[0]
        product = p[self.degrees[:, 0], self.axes[:, 0]]
        for degrees, axes in zip(self.degrees.T[1:], self.axes.T[1:], strict=True):
            product[degrees > 0] *= p[degrees[degrees > 0], axes[degrees > 0]]
        return np.asarray(product)

    def _blocks(self, y: Array) -> list[Array]:
        return np.array_split(y, len(y) * (self.axes.size + 10 * y.shape[1]) // 1_000_000 + 1)

    def value(self, y: Array) -> Array:
        """Map (n, d) to (n,)."""
        return np.concatenate([self.coefficients @ self.basis(part) for part in self._blocks(y)])

    def slope(self, y: Array) -> Array:
        """Map (n, d) to the gradients (n, d)."""
        parts = []
        for part in self._blocks(y):
            p, slopes = (table[self.degrees, self.axes] for table in self._tables(part))
            parts.append(total := np.zeros(part.shape))
            for k, axes in enumerate(self.axes.T):
                others = np.delete(p, k, axis=1).prod(axis=1)
                np.add.at(total.T, axes, self.coefficients[:, None] * slopes[:, k] * others)
        return np.vstack(parts)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ChaosResult(MappedResult, MomentResult):
    """A polynomial chaos; see also `MomentResult`. `importance` is `first_order`.

    Attributes
    ----------
    surface : Response
        The expansion, as a response of the model's own inputs.
    error : float
        Its root mean square error on runs kept out of the fit, in deviations of the response.
    first_order, total : mapping of str to float
        The expansion's Sobol indices. A field, or a set of correlated variables, is one input.
    coefficients : mapping of str to float
        By term, the largest first: "a^2*b" is the orthonormal p₂(a) p₁(b).
    degree : int
    values, predicted : ndarray, shape (n,)
        The runs that were kept out, and what the expansion made of them.
    maps : mapping of str to ndarray of shape (nodes,)
        Where each field matters: the correlation of the response with its value at each node.
    """

    surface: Response | None
    error: float
    first_order: Mapping[str, float] = field(default_factory=dict)
    total: Mapping[str, float] = field(default_factory=dict)
    coefficients: Mapping[str, float] = field(default_factory=dict)
    degree: int
    values: Array
    predicted: Array
    _formula: Chaos
    _charts: ClassVar[Mapping[str, str]] = {
        "fit": "surrogates.predicted_against_runs",
        "indices": "sensitivity.indices",
    }

    def _rows(self) -> list[tuple[str, str]]:
        size = f"{len(self.coefficients)} terms of degree up to {self.degree}"
        return [*super()._rows(), ("fit", f"{size}; error {self.error:.2g} deviations")]


@method
def polynomial_chaos(
    response: Response,
    n: int | None = None,
    *,
    degree: int | None = None,
    cv: float | None = None,
    rng: Seed = None,
    max_calls: int | None = None,
    **options: Unpack[RunOptions],
) -> ChaosResult:
    """Fit a sparse polynomial chaos, which gives moments, Sobol indices and a cheap response.

    Terms are picked greedily, and the degree rises, while the corrected leave-one-out error falls
    (Blatman and Sudret, 2011). A bounded variable has its own orthonormal polynomials; all else
    has Hermite's in u. The fit is good where the inputs are likely, and not in the far tails.

    Parameters
    ----------
    response : Response
        A scalar.
    n : int, optional
        The runs. By default they double until the error meets `cv`.
    degree : int, optional
        The highest total degree; at most 20, the default.
    cv : float, optional
        The error at which to stop, in deviations of the response; 0.05 by default.
    rng, max_calls, **options
        As for `sample`; `max_calls` is 2,048 by default.

    Examples
    --------
    >>> import sfem
    >>> chaos = sfem.polynomial_chaos(sfem.Uniform(0, 1) * sfem.Normal(0, std=3) ** 2, rng=0)
    >>> round(chaos.mean, 6), chaos.degree
    (4.5, 3)
    """
    response, generator = require_random(response), np.random.default_rng(rng)
    if n is not None and cv is not None:
        raise InputError("Give n, the runs, or cv=, the error at which to stop, but not both.")
    target = positive(0.05 if cv is None else cv, "cv")
    top = _MOST_DEGREE if degree is None else count(degree, "degree")
    wanted = None if n is None else count(n, "n", _LEAST_RUNS)
    budget = wanted or 2048 if max_calls is None else count(max_calls, "max_calls", _LEAST_RUNS)
    if top > _MOST_DEGREE or (wanted or 0) > _MOST_RUNS:
        raise InputError(f"The limits are degree {_MOST_DEGREE} and {_MOST_RUNS:,} runs.")
    budget = min(budget, wanted or _MOST_RUNS)

    with Runner(response, "polynomial_chaos", budget, options, limit_state=False) as runner:
        inputs, order, d = (
            Inputs(response, runner.layout),
            axis_order(runner.layout),
            runner.dimension,
        )
        y, a, b = _coordinates(inputs, top)
        points, g = np.empty((0, d)), np.empty(0)
        while True:
            size = min(wanted or runner.calls or 64, runner.remaining)
            u = generator.permutation(replicate("sobol", generator, size, order))
            values = runner.evaluate(u)
            if np.isinf(values).any():
                raise InputError("The response is infinite at some points, and cannot be fitted.")
            points = np.vstack([points, Graph(y, runner.layout).evaluate(u)[~np.isnan(values)]])
            if len(g := np.r_[g, values[~np.isnan(values)]]) < _LEAST_RUNS:
                raise InputError(f"Only {len(g)} runs could be solved. {runner.last_error}")
            # Picking terms flatters the leave-one-out error, so a fifth of the runs is kept out.
            test = np.arange(len(g)) % 5 == 4
            trial = _select(points[~test], g[~test], a, b, top)
            predicted = trial.value(points[test])
            error = float(np.sqrt(np.mean((predicted - g[test]) ** 2)) / _spread(g))
            if error <= target or not runner.remaining:
                break

    chaos = trial._replace(coefficients=np.linalg.lstsq(trial.basis(points).T, g)[0])
    short = runner.calls < wanted if wanted else error > target
    notes = []
    if short or error > 0.3:
        notes.append(
            f"After {runner.calls:,} runs the expansion's error is {error:.2g} deviations. Allow "
            "more runs; a response with kinks or jumps needs very many."
        )
    if (std := float(np.linalg.norm(chaos.coefficients[1:]))) > 1.3 * _spread(g):
        notes.append(
            f"The expansion's deviation is {std / _spread(g):.2g} times that of the runs, so it "
            "rests on tails that no run reached. Allow more runs, or fit the logarithm."
        )
    for note in notes:
        warn(note)
    first, total = _indices(chaos, inputs.groups)
    surface = Surrogate(chaos, y, inputs.scores())
    maps = _influences(surface, inputs, generator)
    return ChaosResult(
        method="Polynomial chaos",
        mean=float(chaos.coefficients[0]),
        std=std,
        surface=surface,
        maps={name: sums.correlation(std) for name, sums in maps.items()},
        _meshes={name: sums.mesh for name, sums in maps.items()},
        error=error,
        first_order=first,
        total=total,
        importance=first,
        coefficients=_named(chaos, inputs),
        degree=int(chaos.degrees.sum(axis=1).max()),
        values=g[test],
        predicted=predicted,
        calls=runner.calls,
        converged=not short,
        warnings=(*notes, *runner.notes),
        unsolved=runner.unsolved,
        _formula=chaos,
        _response=response,
    )


def _spread(g: Array) -> float:
    return float(max(g.std(), 1e-10 * np.abs(g).max(), 1e-300))


def _coordinates(inputs: Inputs, degree: int) -> tuple[Response, Array, Array]:
    """Return the polynomials' arguments (d,), and their recurrences a and b, each (degree, d)."""
    scores, d = inputs.scores(), inputs.layout.dimension
    terms = np.repeat(recurrence(None, degree)[:, :, None], d, axis=2)
    own: list[Response] = []
    source = np.arange(d)
    for name, x in inputs.independent.items():
        reach = np.abs(x._law.value(np.array([-20.0, 20.0])) - x.mean)
        if not x._law.discrete and reach.max() < 6 * x.std < np.inf:
            j = inputs.layout.inputs[name].start
            terms[:, :, j], source[j] = recurrence(x._law, degree), d + len(own)
            own.append((x - x.mean) / x.std)
    return Stack([scores, *own])[source], terms[0], terms[1]


def _select(y: Array, g: Array, a: Array, b: Array, top: int) -> Chaos:
    """Raise the degree until that has failed to help three times running."""
    best, least, idle = _chaos([()], a, b)._replace(coefficients=g.mean(keepdims=True)), np.inf, 0
    for degree in range(1, top + 1):
        weight = np.zeros(y.shape[1])
        np.add.at(weight, best.axes, (best.degrees > 0) * best.coefficients[:, None] ** 2)
        kept = [
            tuple(np.repeat(*pair).tolist()) for pair in zip(best.axes, best.degrees, strict=True)
        ]
        offered = itertools.islice(
            _terms(np.argsort(-weight, kind="stable"), degree), _MOST_CANDIDATES
        )
        terms = list(dict.fromkeys([*kept, *((j,) for j in range(y.shape[1])), *offered]))
        picked, error = _greedy(X := _chaos(terms, a, b).basis(y), g)
        idle = 0 if error < 0.9 * least else idle + 1
        if error < least:
            coefficients = np.linalg.lstsq(X[picked].T, g)[0]
            best, least = (
                _chaos([terms[k] for k in picked], a, b)._replace(coefficients=coefficients),
                error,
            )
        if idle == 3 or least < 1e-20:
            break
    return best


def _terms(ranking: Array, degree: int) -> Iterator[Term]:
    """Yield the terms up to a degree, those simplest and in the inputs that matter most first."""
    axes = ranking.tolist()
    yield from (
        (j,) * q for q in range(2, min(degree, 3) + 1) for j in axes[: _MOST_CANDIDATES // 6]
    )

    def extend(term: Term, rank: int, cost: float, limit: float) -> Iterator[Term]:
        # A term costs the product of its factors' ranks, which is least for leading inputs.
        yield term
        for k in range(rank, len(axes)) if len(term) < degree else ():
            more = cost * (k + 2) if not term or k > rank else cost * 1.5
            if more > limit:
                break
            yield from extend((*term, axes[k]), k, more, limit)

    seen: set[Term] = set()
    for limit in 2.0 ** np.arange(3, 25):
        for term in extend((), 0, 1, limit):
            if term not in seen:
                seen.add(term)
                yield tuple(sorted(term))


def _chaos(terms: Sequence[Term], a: Array, b: Array) -> Chaos:
    axes, degrees = np.zeros((2, len(terms), max(len(set(term)) for term in terms) or 1), int)
    for row, term in enumerate(terms):
        for column, axis in enumerate(dict.fromkeys(term)):
            axes[row, column], degrees[row, column] = axis, term.count(axis)
    return Chaos(a, b, axes, degrees, np.zeros(len(terms)))


def _greedy(X: Array, g: Array) -> tuple[list[int], float]:
    """Pick rows of X (terms, n), the constant first, by orthogonal least squares.

    Returns those with the least corrected leave-one-out error, and that error over the variance.
    """
    n, most = len(g), min(len(X), 2 * len(g) // 3, _MOST_TERMS)
    Q, inverse = np.zeros((most, n)), np.zeros((most, most))
    residual, leverage = (g - g.mean()) / _spread(g), np.zeros(n)
    sizes = np.einsum("tn,tn->t", X, X)
    left, pull = sizes.copy(), X @ residual
    picked, errors, trace = [0], [], 0.0
    for k in range(most):
        along = Q[:k] @ X[picked[k]]
        q = X[picked[k]] - along @ Q[:k]
        q -= (Q[:k] @ q) @ Q[:k]
        Q[k] = q / (length := np.linalg.norm(q))
        inverse[:k, k], inverse[k, k] = -inverse[:k, :k] @ along / length, 1 / length
        trace += float(inverse[:, k] @ inverse[:, k])
        effect, overlap = Q[k] @ residual, X @ Q[k]
        residual, leverage = residual - effect * Q[k], leverage + Q[k] ** 2
        left, pull = left - overlap**2, pull - effect * overlap
        loo = np.mean((residual / np.maximum(1 - leverage, 1e-12)) ** 2)
        errors.append(loo * n / (n - k - 1) * (1 + trace))
        # A term that the runs barely excite would take a huge coefficient, so each must be seen.
        gain = np.where(left > 1e-8 * sizes, pull**2 / np.maximum(left, 0.05 * n), 0)
        if errors[-1] < 1e-22 or k - np.argmin(errors) > 10 + k // 10 or not gain.any():
            break
        # Below this, the best of so many candidates would gain as much from pure noise.
        if gain.max() < np.log(len(X)) * (residual @ residual) / (n - k):
            break
        picked.append(int(gain.argmax()))
    return picked[: np.argmin(errors) + 1], float(min(errors))


def _indices(
    chaos: Chaos, groups: Mapping[str, Array]
) -> tuple[dict[str, float], dict[str, float]]:
    squares, used = chaos.coefficients[1:] ** 2, chaos.degrees[1:] > 0
    shares = squares / (squares.sum() or 1)
    first, total = {}, {}
    for name, entries in groups.items():
        inside = np.isin(chaos.axes[1:], entries)
        first[name] = float(shares @ (inside | ~used).all(axis=1))
        total[name] = float(shares @ (inside & used).any(axis=1))
    return first, total


def _influences(
    surface: Response, inputs: Inputs, rng: np.random.Generator
) -> dict[str, Influence]:
    """Sample the expansion in pairs that differ only in the sign of one field's normals."""
    maps = {name: Influence(inputs, name) for name in inputs.fields}
    for name, sums in maps.items():
        u = replicate("sobol", rng, 2048, axis_order(inputs.layout))
        mirrored = u.copy()
        mirrored[:, inputs.groups[inputs.owner(name)]] *= -1
        y = surface.evaluate(both := np.vstack([u, mirrored]))
        sums.add(both, y - y.mean())
    return maps


def _named(chaos: Chaos, inputs: Inputs) -> dict[str, float]:
    names = [
        name if block.stop - block.start == 1 else f"{name}[{k}]"
        for name, block in inputs.layout.inputs.items()
        for k in range(block.stop - block.start)
    ]
    named = {}
    for t in np.argsort(-np.abs(chaos.coefficients)):
        factors = zip(chaos.axes[t], chaos.degrees[t], strict=True)
        label = "*".join(names[j] + f"^{q}" * int(q > 1) for j, q in factors if q)
        named[label or "1"] = float(chaos.coefficients[t])
    return named
