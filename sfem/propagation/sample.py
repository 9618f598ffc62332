"""`sample`: a response at random points."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from sfem.core.arrays import Seed, count
from sfem.core.errors import warn
from sfem.core.response import Response, require_response
from sfem.execution.runner import Runner, RunOptions
from sfem.propagation.result import SampleResult


def sample(
    response: Response,
    n: int,
    *,
    rng: Seed = None,
    max_calls: int | None = None,
    **options: Unpack[RunOptions],
) -> SampleResult:
    """Evaluate a response at independent random points.

    Parameters
    ----------
    response : Response
        A scalar or a vector.
    n : int
        The number of samples. Memory grows only by the values kept.
    rng : int or numpy.random.Generator, optional
    max_calls : int, optional
    **options
        See `RunOptions`.

    Examples
    --------
    >>> import sfem
    >>> result = sfem.sample(sfem.Uniform(0, 1) ** 2, 100_000, rng=0)
    >>> round(result.mean, 2)
    0.33
    """
    response, wanted = require_response(response), count(n, "n", 2)
    n = wanted if max_calls is None else min(wanted, count(max_calls, "max_calls", 2))
    values = np.empty((n, *response.shape))
    with Runner(response, "sample", n, options, limit_state=False, total=n) as runner:
        start = 0
        for u in runner.draws(np.random.default_rng(rng), n):
            values[start : start + len(u)] = runner.evaluate(u)
            start += len(u)

    mean = values.mean(axis=0)
    blocks = np.array_split(values, values.size // 1_000_000 + 1)
    std = np.sqrt(sum(np.sum((block - mean) ** 2, axis=0) for block in blocks) / (n - 1))
    short = (f"max_calls allowed only {n:,} of the {wanted:,} samples.",) if n < wanted else ()
    for note in short:
        warn(note)
    return SampleResult(
        method="Random sample",
        values=values,
        mean=mean if response.shape else float(mean),
        std=std if response.shape else float(std),
        calls=runner.calls,
        converged=not short,
        warnings=runner.notes + short,
        _response=response,
    )
