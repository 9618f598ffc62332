"""`moment_method`: Pf from four moments of the limit state, after Pirić (2014)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Unpack, cast

import numpy as np
from scipy import special

from sfem.core.arrays import Array
from sfem.core.errors import InputError, warn
from sfem.core.event import Event, require_event
from sfem.core.operations import Stack
from sfem.core.response import Response
from sfem.execution.method import method
from sfem.execution.runner import BudgetExhausted, Runner, RunOptions
from sfem.propagation.cuts import Cuts, Rule
from sfem.propagation.four_moments import Density, fit_density
from sfem.reliability.gates import gate, leaves
from sfem.reliability.result import Estimate, ReliabilityResult, conclude
from sfem.variables.multinormal import Planes, orthant

_SMALL = 1e-3
_INTERACTION = 0.15  # in deviations of g
_MOST_PATHS = 500


class ModeMoments(NamedTuple):
    """One limit state: its moments, their density, and the index that follows."""

    mean: float
    std: float
    skewness: float
    kurtosis: float
    density: Density | None
    beta: float

    @property
    def pf(self) -> float:
        """The mode's probability."""
        return float(special.ndtr(-self.beta))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MomentMethodResult(ReliabilityResult):
    """See also `ReliabilityResult`. The design point is β α, and need not lie on g = 0.

    Attributes
    ----------
    mean, std, skewness, kurtosis : float
        Those of the limit state; for a system, of its likeliest mode.
    residual : float
        The greatest miss of a fitted density among the four standardised moments.
    modes : mapping of str to named tuple
        Each mode's `mean`, `std`, `skewness`, `kurtosis`, `beta` and `pf`.
    correlation : ndarray, shape (k, k)
        That of the modes.
    """

    mean: float = np.nan
    std: float = np.nan
    skewness: float = np.nan
    kurtosis: float = np.nan
    residual: float = np.nan
    modes: Mapping[str, ModeMoments] = field(default_factory=dict)
    correlation: Array = field(default_factory=lambda: np.empty((0, 0)))
    _charts: ClassVar[Mapping[str, str]] = {"density": "densities.limit_states"}

    def _rows(self) -> list[tuple[str, str]]:
        rows = super()._rows()
        for name, m in self.modes.items():
            text = "mean {:.5g}, std {:.5g}, skewness {:.3f}, kurtosis {:.3f}".format(*m)
            rows.append((name, text + f", Pf {m.pf:.3e}" * (len(self.modes) > 1)))
        return [*rows, ("residual", f"{self.residual:.1e}")]


@method
def moment_method(
    event: Event,
    *,
    points: int = 6,
    rule: Rule = "hermite",
    check: bool = True,
    max_calls: int = 100_000,
    **options: Unpack[RunOptions],
) -> MomentMethodResult:
    """Take four moments of g from cuts along the axes, fit a density, and integrate it.

    One batch of ``points * d + 1`` runs serves every mode of a system. The method loses all
    interaction between inputs and has no error estimate: it suits screening, with a nearly
    additive g and Pf above 1e-3, and warns elsewhere.

    Parameters
    ----------
    event : Event
    points : int
        The nodes on each axis, 3 to 20; 4 or more are advised.
    rule : {"hermite", "moments"}
        Gauss-Hermite nodes in u, through the medians; or each variable's own Gauss rule, through
        the means (Rahman and Xu, 2004), for independent variables.
    check : bool
        Spend three more runs a mode, nine at most, to measure the interaction that is lost.
    max_calls : int
    **options
        See `RunOptions`. Every node must be solvable.

    Examples
    --------
    >>> import sfem
    >>> R, S = sfem.LogNormal(1.79, cv=0.1), sfem.LogNormal(1, cv=0.3)
    >>> round(sfem.moment_method(R < S).pf, 3)
    0.023
    """
    event, title = require_event(event), "Moment method"
    margins = {x.limit_state: x.name for x in leaves(event)}
    names = [name or f"mode {k + 1}" for k, name in enumerate(margins.values())]
    if len(set(names)) < len(names):
        names = [f"{name} ({k + 1})" for k, name in enumerate(names)]
    if not (system := gate(event)[1]):
        names = [event.name or "g"]
    paths = _paths(event, {g: k for k, g in enumerate(margins)})
    with Runner(event.limit_state, "moment_method", max_calls, options) as runner:
        try:
            found = _Modes(runner, list(margins), names, points, rule, check)
        except BudgetExhausted as error:
            result = conclude(runner, title, Estimate(trouble=str(error)), kind=MomentMethodResult)
            return cast(MomentMethodResult, result)

    planes = found.planes
    estimate = Estimate(trouble=" ".join(found.troubles) or None)
    first = int(np.argmin(planes.betas))
    if not np.isnan(planes.betas).any():
        alpha, beta = found.alphas[first], float(planes.betas[first])
        if system:
            pf = sum(orthant(planes.pick(list(p), np.array(list(p.values())))) for p in paths)
            estimate = estimate._replace(pf=min(pf, 1.0))
        else:
            estimate = estimate._replace(pf=found.modes[0].pf, beta=beta)
        series = gate(event)[0] == 1 and not any(gate(part)[1] for part in system)
        if series and alpha.any() and np.isfinite(beta):
            estimate = estimate._replace(design_point=beta * alpha, alpha=alpha, weights=alpha**2)
    notes = [*found.doubts, *found.tail_doubts(estimate.pf)]
    for note in notes:
        warn(note)
    result = conclude(
        runner,
        title,
        estimate,
        notes,
        kind=MomentMethodResult,
        **dict(zip(ModeMoments._fields[:4], found.modes[first], strict=False)),
        residual=max((m.density.residual for m in found.modes if m.density), default=np.nan),
        modes=dict(zip(names, found.modes, strict=True)),
        correlation=planes.correlation,
    )
    return cast(MomentMethodResult, result)


def moment_planes(
    runner: Runner, limit_states: Sequence[Response], names: Sequence[str]
) -> tuple[Planes, list[str], str | None]:
    """Return the modes' planes from one set of runs, the warnings, and why it did not converge.

    The planes lie in the space of the cuts' values, not in u. A mode with flat cuts has β = NaN.
    """
    found = _Modes(runner, limit_states, names, 6, "hermite", check=True)
    notes = [*found.doubts, *found.tail_doubts(max(mode.pf for mode in found.modes))]
    return found.planes, notes, " ".join(found.troubles) or None


class _Modes:
    """The method applied to several limit states, with what speaks against it."""

    def __init__(
        self,
        runner: Runner,
        limit_states: Sequence[Response],
        names: Sequence[str],
        points: int,
        rule: Rule,
        check: bool,
    ) -> None:
        if runner.rule != "raise":
            raise InputError(
                "The moment method needs a value at every node, so unsolved= cannot apply."
            )
        self._names = names
        self.troubles: list[str] = []
        self.doubts: list[str] = []
        self._cuts = cuts = Cuts(runner.view(Stack(limit_states)), points, rule)
        shift, k2, k3, k4 = cuts.cumulants().sum(axis=1)
        self._std = np.sqrt(k2)
        self.modes = [
            self._fit(name, g._random, *cumulants)
            for name, g, *cumulants in zip(
                names, limit_states, cuts.centre + shift, k2, k3, k4, strict=True
            )
        ]
        directions = _unit(cuts.changes.reshape(-1, len(k2)).T)
        directions[k2 == 0, 0] = 1
        self.planes = Planes(directions, np.array([mode.beta for mode in self.modes]))
        slopes = cuts.slopes().T
        self.alphas = -_unit(np.where(np.abs(slopes) > 1e-10 * self._std[:, None], slopes, 0))
        if turning := self._listed(cuts.turning().max(axis=0), 0.1):
            self.doubts.append(
                f"A cut of {turning} both rises and falls, so there may be several design points, "
                "and α need point at none of them. Confirm with failure_probability."
            )
        if check and runner.dimension > 1:
            self._check()

    def _fit(self, name: str, random: bool, mean: float, k2: float, *higher: float) -> ModeMoments:
        if not k2 > 0:
            if random:
                self.troubles.append(
                    f"Every cut of {name} is flat, so the inputs act only together, if at all, "
                    "and the method cannot see them. Use failure_probability."
                )
            beta = np.nan if random else np.inf if mean > 0 else -np.inf
            return ModeMoments(float(mean), 0.0, np.nan, np.nan, None, beta)
        std = float(np.sqrt(k2))
        skewness, kurtosis = float(higher[0] / std**3), float(3 + higher[1] / std**4)
        density = fit_density(skewness, kurtosis)
        if density.kind in ("above", "below"):
            rough = "a least-squares fit" if density.kind == "below" else "a fit to three moments"
            self.troubles.append(
                f"The skewness {skewness:.3g} and kurtosis {kurtosis:.3g} of {name} lie outside "
                f"the band that the density can reach (residual {density.residual:.2g}), so its "
                f"Pf is only that of {rough}. Confirm with failure_probability."
            )
        return ModeMoments(float(mean), std, skewness, kurtosis, density, density.beta(-mean / std))

    def _check(self) -> None:
        """Compare the sum of cuts with the model at, and to either side of, the design points."""
        rng, betas = np.random.default_rng(0), self.planes.betas
        near = []
        for k in [k for k in np.argsort(betas)[:3] if np.isfinite(betas[k])]:
            alpha = self.alphas[k]
            side = rng.choice([-1.0, 1.0], len(alpha))
            side -= (side @ alpha) * alpha
            near += [betas[k] * alpha + sign * side for sign in (0, 1, -1)]
        if not near:
            return
        try:
            misses = np.abs(self._cuts.interaction(np.array(near), rng)).max(axis=0)
        except BudgetExhausted:
            self.doubts.append("max_calls left no runs to check for interaction between inputs.")
            return
        if np.isnan(misses).any():
            self.doubts.append("The model has no answer near the design point, so Pf is in doubt.")
        elif listed := self._listed(misses, _INTERACTION):
            worst = np.max(misses[self._std > 0] / self._std[self._std > 0])
            self.doubts.append(
                f"The inputs interact in {listed}: near the design point the sum of cuts misses "
                f"by {worst:.2g} deviations, so Pf may be far off. Write g as a difference rather "
                "than a quotient, or use failure_probability."
            )

    def _listed(self, sizes: Array, limit: float) -> str:
        large = np.flatnonzero((sizes > limit * self._std) & (self._std > 0))
        return ", ".join(self._names[k] for k in large[:5]) + ", ..." * (len(large) > 5)

    def tail_doubts(self, pf: float) -> list[str]:
        """Warn of a small probability, unless every mode is exactly normal."""
        normal = all(m.density is None or m.density.kind == "normal" for m in self.modes)
        if normal or not min(pf, 1 - pf) < _SMALL:
            return []
        return [
            f"Four moments do not fix a tail beyond {_SMALL:g}: Pf may be wrong by orders of "
            "magnitude. Confirm with failure_probability."
        ]


def _unit(rows: Array) -> Array:
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(norms > 0, norms, 1))


def _paths(event: Event, number: Mapping[Response, int]) -> list[dict[int, bool]]:
    """Split a system into disjoint ways to fail, each a choice of modes that fail or hold."""

    def decide(part: Event, known: dict[int, bool]) -> bool | set[int]:
        """Return the outcome, or the modes on which it still depends."""
        needed, parts = gate(part)
        if not parts:
            return known.get(number[part.limit_state], {number[part.limit_state]})
        outcomes = [decide(x, known) for x in parts]
        undecided, failed = [x for x in outcomes if isinstance(x, set)], outcomes.count(True)
        if failed < needed <= failed + len(undecided):
            return set().union(*undecided)
        return failed >= needed

    paths: list[dict[int, bool]] = []
    waiting: list[dict[int, bool]] = [{}]
    while waiting:
        outcome = decide(event, known := waiting.pop())
        if isinstance(outcome, set):
            mode = min(outcome)
            waiting += [{**known, mode: False}, {**known, mode: True}]
        elif outcome:
            paths.append(known)
        if len(paths) > _MOST_PATHS:
            raise InputError(
                "This system is too intricate for moment_method; use failure_probability."
            )
    return paths
