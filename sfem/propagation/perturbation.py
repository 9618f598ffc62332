"""`perturbation`: moments from a Taylor expansion about the means."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from sfem.core.arrays import Array
from sfem.core.errors import InputError
from sfem.core.response import Response, require_response
from sfem.execution.runner import BudgetExhausted, Runner, RunOptions
from sfem.propagation.result import MomentResult

_STEP = 1e-3


def perturbation(
    response: Response,
    order: int = 1,
    *,
    max_calls: int = 1_000_000,
    **options: Unpack[RunOptions],
) -> MomentResult:
    """Estimate the mean and deviation by expanding a response about its inputs' means.

    Only the inputs' means and covariances enter. With gradient g and Hessian H in standardised
    inputs, first order gives the nominal value and the variance gᵀg; second order adds ½ tr H
    and ½ tr H². It suits coefficients of variation up to about 0.15.

    Parameters
    ----------
    response : Response
    order : {1, 2}
    max_calls : int
    **options
        See `RunOptions`.

    Examples
    --------
    >>> import sfem
    >>> round(sfem.perturbation(sfem.Normal(3, std=2) ** 2, order=2).mean, 6)
    13.0
    """
    response = require_response(response)
    if order not in (1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}.")
    with Runner(
        response, "perturbation", max_calls, options, limit_state=False, linear=True
    ) as runner:

        def slopes(u: Array) -> tuple[Array, Array]:
            try:
                values, gradients = runner.gradient(u[None], central=True)
            except BudgetExhausted as error:
                raise InputError(f"{error} The expansion needs more; raise it.") from None
            if runner.last_error:
                raise runner.last_error
            return values[0], gradients[0]

        mean, gradient = slopes(np.zeros(runner.dimension))
        parts = gradient**2
        if order == 2:
            for j in range(runner.dimension):
                step = _STEP * np.eye(1, runner.dimension, j)[0]
                row = (slopes(step)[1] - slopes(-step)[1]) / (2 * _STEP)
                mean = mean + row[..., j] / 2
                parts[..., j] += np.sum(row**2, axis=-1) / 2

    std = np.sqrt(parts.sum(axis=-1))
    return MomentResult(
        method=f"Perturbation of order {order}",
        mean=mean if response.shape else float(mean),
        std=std if response.shape else float(std),
        calls=runner.calls,
        warnings=runner.notes,
        importance=runner.layout.shares(np.atleast_2d(parts).sum(axis=0)),
        _response=response,
    )
