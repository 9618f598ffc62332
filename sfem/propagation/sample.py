"""`sample`: a response at random points."""

from __future__ import annotations

import math
from typing import Any, Unpack

import numpy as np
from scipy import sparse, special

from sfem.core.arrays import Array, Seed, count
from sfem.core.errors import InputError, UnsolvableError, warn
from sfem.core.response import Response, require_response
from sfem.execution.method import method
from sfem.execution.runner import Runner, RunOptions
from sfem.propagation import designs
from sfem.propagation.result import Recipe, SampleResult, power_sums, skewness_of

_TITLES = {"crude": "Random", "latin": "Latin hypercube", "sobol": "Scrambled Sobol"}


@method
def sample(
    response: Response,
    n: int,
    *,
    design: designs.Design = "crude",
    replicates: int | None = None,
    rng: Seed = None,
    max_calls: int | None = None,
    **options: Unpack[RunOptions],
) -> SampleResult:
    """Evaluate a response at random points.

    Parameters
    ----------
    response : Response
        A scalar or a vector.
    n : int
        The number of samples. Memory grows only by the values kept.
    design : {"crude", "stratified", "latin", "sobol", "antithetic", "grid"}
        Independent points; one in each box of equal probability; a Latin hypercube; scrambled
        Sobol points, best with n a power of two; pairs ±u; or the centres of n = Sᵈ cells.
    replicates : int, optional
        A stratified, Latin or Sobol sample is this many independent designs, whose means give
        the interval: by default 16, or 8 below 256 points. With 1 there is no interval.
    rng : int or numpy.random.Generator, optional
    max_calls : int, optional
    **options
        See `RunOptions`.

    Examples
    --------
    >>> import sfem
    >>> result = sfem.sample(sfem.Uniform(0, 1) ** 2, 1024, design="sobol", rng=0)
    >>> round(result.mean, 2)
    0.33
    """
    response, wanted = require_response(response), count(n, "n", 2)
    designs.require_design(design)
    n = wanted if max_calls is None else min(wanted, count(max_calls, "max_calls", 2))
    if design == "grid" and n < wanted:
        raise InputError(f"A grid of {wanted:,} points does not fit max_calls = {n:,}.")
    generator, d = np.random.default_rng(rng), response.dimension
    replicates = designs.replicate_count(design, n, d, replicates)
    state = dict(generator.bit_generator.state)

    values, start = np.empty((n, *response.shape)), 0
    rows = max(1_000_000 // max(d, math.prod(response.shape) // 4, 1), 1)
    with Runner(response, "sample", n, options, limit_state=False, total=n) as runner:
        order = designs.axis_order(runner.layout)
        for u in designs.batches(design, generator, n, replicates, order, rows):
            values[start : start + len(u)] = runner.evaluate(u)
            start += len(u)

    groups, skipped = designs.labels(design, n, replicates), np.empty(0, int)
    if runner.unsolved:
        skipped = np.flatnonzero(np.isnan(values.reshape(n, -1)[:, 0]))
        values, groups = np.delete(values, skipped, axis=0), np.delete(groups, skipped)
        if len(values) < 2:
            raise UnsolvableError(
                f"Only {len(values)} of {n:,} samples could be solved. {runner.last_error}"
            )
    short = (f"max_calls allowed only {n:,} of the {wanted:,} samples.",) if n < wanted else ()
    infinite = not np.isfinite([values.min(), values.max()]).all()
    notes = short + ("Some values are infinite, so the moments are not finite.",) * infinite
    for note in notes:
        warn(note)
    with np.errstate(invalid="ignore", over="ignore"):
        statistics = _statistics(values, groups)
    return SampleResult(
        method=f"{_TITLES.get(design, design.capitalize())} sample",
        values=values,
        **statistics,
        calls=runner.calls,
        converged=not short,
        warnings=runner.notes + notes,
        unsolved=runner.unsolved,
        _response=response,
        _recipe=Recipe(design, n, replicates, order, state, skipped),
    )


def _statistics(values: Array, groups: Array) -> dict[str, Any]:
    """Return the moments, and the mean's error from the totals of independent groups."""
    n, mean = len(values), values.mean(axis=0)
    blocks = np.array_split(values, values.size // 1_000_000 + 1)
    _, variance, third = power_sums(blocks, mean).sum(axis=0) / n
    found: dict[str, Any] = {"mean": mean, "skewness": skewness_of(variance, third, mean)}
    sizes = np.bincount(groups)
    k = np.count_nonzero(sizes)
    if k == n:
        found["standard_error"] = np.sqrt(variance / (n - 1))
    elif k > 1:
        totals = sparse.csr_array((np.ones(n), (groups, np.arange(n)))) @ values
        totals -= np.multiply.outer(sizes, mean)
        found["standard_error"] = np.sqrt(np.einsum("k...,k...", totals, totals) * k / (k - 1)) / n
    # Scatter about the sample's own mean lacks just the variance of that mean.
    found["std"] = np.sqrt(variance + found.get("standard_error", 0) ** 2)
    if values.ndim == 1:
        found = {name: float(value) for name, value in found.items()}
    if k > 1:
        half = float(special.stdtrit(k - 1, 0.975)) * found["standard_error"]
        found["interval"] = found["mean"] - half, found["mean"] + half
    return found
