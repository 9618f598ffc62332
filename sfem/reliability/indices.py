"""Reliability indices that use only means, deviations and correlations."""

from __future__ import annotations

import math
from typing import Unpack

import numpy as np
from scipy import special

from sfem.core.arrays import Array, Seed, positive
from sfem.core.errors import InputError
from sfem.core.event import Event, _Strict, require_event
from sfem.core.graph import Graph
from sfem.core.node import Node
from sfem.core.operations import Stack
from sfem.core.response import Response, require_response
from sfem.execution.method import method
from sfem.execution.runner import BudgetExhausted, Runner, RunOptions
from sfem.reliability.corner import tangent
from sfem.reliability.form import locate
from sfem.reliability.result import Estimate, ReliabilityResult, Row, conclude
from sfem.variables.variable import Variable

_NORMAL = "Pf is Φ(−β), which holds only if {} is normal. Use failure_probability to size."


@method
def fosm(
    event: Event, *, max_calls: int = 100_000, **options: Unpack[RunOptions]
) -> ReliabilityResult:
    """Return the first-order second-moment index: g over its deviation, linearised at the means.

    It takes one gradient, and changes if the same event is written another way.

    Examples
    --------
    >>> import sfem
    >>> round(sfem.fosm(sfem.LogNormal(10, std=3) < sfem.Gumbel(0, std=4)).beta, 6)
    2.0
    """
    g = require_event(event).limit_state
    with Runner(g, "fosm", max_calls, options, linear=True) as runner:
        means = np.zeros((1, runner.dimension))
        try:
            plane = tangent(runner, means[0], central=True)
        except BudgetExhausted as error:
            return conclude(runner, "FOSM", Estimate(trouble=str(error)))
        if plane is None and runner.last_error:
            raise runner.last_error
        if plane is None:
            why = "g has no slope at the means. Try failure_probability."
            return conclude(runner, "FOSM", Estimate(trouble=why))
        estimate = _index(plane.gap)._replace(weights=plane.alpha**2, alpha=plane.alpha)
        return conclude(runner, "FOSM", estimate, [_NORMAL.format("g is linear and every input")])


@method
def cornell(
    event: Event,
    *,
    cv: float = 0.02,
    rng: Seed = None,
    max_calls: int = 100_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Return Cornell's index, the mean of g over its deviation.

    If g is written as a weighted sum of variables, the moments are exact. Otherwise they are
    sampled, until the standard error of β is `cv` times β (or `cv`, for β below one). The other
    parameters are those of `monte_carlo`.
    """
    g, name = require_event(event).limit_state, "Cornell index"
    return _from_moments(g, name, "cornell", cv, rng, max_calls, options)


@method
def rosenblueth_esteva(
    resistance: Response,
    load: Response,
    *,
    cv: float = 0.02,
    rng: Seed = None,
    max_calls: int = 100_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Return ln(μ_R/μ_S) / √(V_R² − 2ρ V_R V_S + V_S²), for two responses with positive means.

    The moments are found as for `cornell`, whose other parameters it takes.
    """
    both = Stack([require_response(x, scalar=True) for x in (resistance, load)])
    require_event(resistance <= load)
    name = "Rosenblueth-Esteva index"
    return _from_moments(both, name, "rosenblueth_esteva", cv, rng, max_calls, options)


@method
def hasofer_lind(
    event: Event,
    *,
    probes: int = 16,
    tolerance: float = 1e-4,
    rng: Seed = 0,
    max_calls: int = 100_000,
    **options: Unpack[RunOptions],
) -> ReliabilityResult:
    """Return the least distance from the means to g = 0, in standard deviations.

    This is `form`, whose parameters it takes, with every input made normal. The point is in
    `design_values`.
    """
    event, name = require_event(event), "Hasofer-Lind index"
    with Runner(event.limit_state, "hasofer_lind", max_calls, options, linear=True) as runner:
        found = locate(runner, event, np.random.default_rng(rng), probes, tolerance=tolerance)
        if found.trouble:
            return conclude(runner, name, Estimate(trouble=found.trouble))
        estimate = found.side.finish(found.describe(_index(found.points[0].beta)))
        return conclude(runner, name, estimate, [_NORMAL.format("g is linear and every input")])


def _index(beta: float) -> Estimate:
    return Estimate(float(special.ndtr(-beta)), beta=beta)


def _beta(mean: Array, covariance: Array) -> float:
    """Return Cornell's index of one quantity, or Rosenblueth and Esteva's of two."""
    if len(mean) == 1:
        margin, variance = mean[0], covariance[0, 0]
    elif np.all(mean > 0):
        slopes = np.array([1, -1]) / mean
        margin, variance = np.log(mean[0] / mean[1]), slopes @ covariance @ slopes
    else:
        raise InputError(f"The resistance and the load need positive means, not {mean}.")
    return float(margin / np.sqrt(variance)) if 0 < variance < np.inf else np.nan


def _from_moments(
    response: Response,
    name: str,
    label: str,
    cv: float,
    rng: Seed,
    max_calls: int,
    options: RunOptions,
) -> ReliabilityResult:
    cv, generator = positive(cv, "cv"), np.random.default_rng(rng)
    if options.get("unsolved", "raise") != "raise":
        raise InputError(f"{label} needs a value at every point, so it takes no unsolved= rule.")
    note = _NORMAL.format("ln(R/S)" if response.shape else "g")
    with Runner(response, label, max_calls, options) as runner:
        if (moments := _exact(runner)) is not None:
            mean, slopes = moments
            estimate = _index(_beta(mean, slopes @ slopes.T))
            margin = slopes[0] - (slopes[1] * mean[0] / mean[1] if len(mean) > 1 else 0)
            estimate = estimate._replace(
                steps=("The moments are exact.",), weights=margin**2 if margin.any() else None
            )
        else:
            estimate = _sampled(runner, cv, generator)
        if np.isnan(estimate.pf) and not estimate.trouble:
            estimate = estimate._replace(trouble="The margin's variance is zero, or overflows.")
        return conclude(runner, name, estimate, [note])


def _exact(runner: Runner) -> tuple[Array, Array] | None:
    """Return the means and the slopes in u, if the response is a weighted sum of variables."""
    if not _is_sum(runner.response):
        return None
    graph = Graph(runner.response, runner.layout, linear=True)
    outcome = graph.run(np.zeros((1, runner.dimension)), gradient=True)
    assert outcome.gradients is not None
    slopes = outcome.gradients.reshape(-1, runner.dimension)
    return outcome.values.ravel(), slopes


def _is_sum(root: Node) -> bool:
    pending, seen = [root], {root}
    while pending:
        if isinstance(node := pending.pop(), Variable):
            continue
        random = [x for x in node._inputs if x._random]
        ufunc = getattr(node, "_ufunc", None)
        scaled = len(random) == 1 and (
            ufunc is np.multiply or (ufunc is np.divide and node._inputs[0]._random)
        )
        added = ufunc in (np.add, np.subtract, np.negative) or isinstance(node, Stack | _Strict)
        if not (scaled or added):
            return False
        pending += [x for x in random if x not in seen]
        seen.update(random)
    return True


def _sampled(runner: Runner, cv: float, rng: np.random.Generator) -> Estimate:
    """Sample until β is known; its error comes from leaving out each twentieth in turn."""

    def beta(x: Array) -> float:
        return _beta(x.mean(axis=0), np.atleast_2d(np.cov(x.T)))

    history: list[Row] = []
    x = np.empty((0, math.prod(runner.response.shape)))
    estimate = Estimate(trouble=f"max_calls = {runner.max_calls} is too few to estimate moments.")
    while (n := min(max(len(x) // 2, 200), runner.remaining)) >= 20:
        x = np.vstack([x, *(runner.evaluate(u).reshape(len(u), -1) for u in runner.draws(rng, n))])
        if not np.isfinite(x).all():
            return Estimate(trouble="The response is infinite at some points.")
        value, groups = beta(x), np.arange(len(x)) % 20
        error = np.sqrt(19 * np.var([beta(x[groups != k]) for k in range(20)]))
        step = f"The moments of {len(x):,} samples give β a standard error of {error:.2g}."
        if not history:
            history.append((n // 2, _index(beta(x[: n // 2])).pf, np.nan, np.nan))
        history.append((len(x), _index(value).pf, np.nan, np.nan))
        estimate = _index(value)._replace(steps=(step,), history=tuple(history))
        if not error > cv * max(abs(value), 1):
            return estimate
    return estimate._replace(trouble=estimate.trouble or "max_calls ran out. Raise it.")
