"""Charts of systems of failure modes, and of designs."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.patches import Patch

from sfem.core.errors import InputError
from sfem.systems.design import DesignResult, FrontResult
from sfem.systems.probability import SystemResult
from sfem.systems.states import EventResult
from sfem.systems.sweep import SweepResult

_STATUS = {
    "intact": ("#a6cee3", ""),
    "transitional": ("#fdbf6f", "//"),
    "collapse": ("#b2182b", ""),
}


def correlation(result: SystemResult, ax: Any) -> None:
    """Draw the correlations between the modes."""
    if result.correlation is None:
        raise InputError("This result has nothing to draw. " + " ".join(result.warnings))
    n = len(result.modes)
    image = ax.imshow(result.correlation, cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, label="correlation of the margins")
    if n <= 30:
        ax.set_xticks(range(n), result.modes, rotation=35, ha="right", parse_math=False)
        ax.set_yticks(range(n), result.modes, parse_math=False)
    for (i, j), r in np.ndenumerate(result.correlation) if n <= 10 else ():
        ax.text(
            j, i, f"{r:.2f}", ha="center", va="center", size=8, color="w" if abs(r) > 0.6 else "k"
        )
    ax.set_title(f"System Pf {result.pf:.3g}")


def shares(result: SystemResult, ax: Any) -> None:
    """Draw each mode's share of the system's failures."""
    names = sorted(result.shares, key=result.shares.__getitem__)[-25:]
    ax.barh(range(len(names)), [100 * result.shares[name] for name in names])
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set(xlabel="share of the system's failures, %", title=f"System Pf {result.pf:.3g}")


def events(result: EventResult, ax: Any) -> None:
    """Draw the most probable events."""
    states = [state for state in result.states if state.probability > 0][14::-1]
    for row, state in enumerate(states):
        colour, hatch = _STATUS[state.status]
        ax.barh(
            row,
            state.probability,
            color=colour,
            hatch=hatch,
            edgecolor="k",
            linewidth=0.4,
            log=True,
        )
    labels = [" → ".join(" + ".join(level) or "none" for level in state.failed) for state in states]
    ax.set_yticks(range(len(states)), labels, parse_math=False, size=8)
    keys = [
        Patch(facecolor=c, hatch=h, edgecolor="k", label=status)
        for status, (c, h) in _STATUS.items()
    ]
    ax.legend(handles=keys, loc="lower right")
    ax.set(xlabel="probability", ylabel="failed modes")
    ax.set_title(f"Robustness {result.robustness:.2f}, redundancy {result.redundancy:.2g} bits")


def design_path(result: DesignResult, ax: Any) -> None:
    """Draw the designs tried, and the one chosen."""
    ax.plot(*result.path.T, "o", color="0.5", fillstyle="none", label="tried (FORM)")
    ax.plot(result.cost, result.beta, "*", markersize=14, label="chosen (simulation)")
    ax.axhline(result.target, color="k", linestyle="--", label="target")
    ax.set(xlabel="cost", ylabel="reliability index β")
    ax.legend()


def front(result: FrontResult, ax: Any) -> None:
    """Draw the least cost against Pf, with each design's 95 % interval."""
    cost, pf = np.reshape([(d.cost, d.pf) for d in result.designs], (-1, 2)).T
    intervals = np.reshape([d.interval for d in result.designs], (-1, 2)).T
    ax.errorbar(cost, pf, np.abs(intervals - pf), fmt="o-", capsize=3)
    ax.set(xlabel="cost", ylabel="failure probability", yscale="log", title="Pareto front")
    ax.grid(alpha=0.3)


def sweep(result: SweepResult, ax: Any) -> None:
    """Draw the measure over the designs, each labelled with its β."""
    x, y, ok = result.designs[:, 0], result.scores, result.admissible
    ax.plot(x, y, color="0.7")
    ax.plot(x[ok], y[ok], "o", color="C0", label="reliable enough")
    ax.plot(x[~ok], y[~ok], "x", color="C3", label="too unreliable")
    if result.best is not None:
        ax.plot(x[result.best], y[result.best], "*", color="C0", markersize=16, label="best")
    for place, design in (
        zip(zip(x, y, strict=True), result.results, strict=True) if len(x) <= 12 else ()
    ):
        ax.annotate(
            f"β {design.beta:.2f}", place, (0, 9), textcoords="offset points", ha="center", size=8
        )
    ax.margins(0.1)
    ax.set(xlabel="value swept", ylabel=f"{result.measure}, bits")
    ax.legend()
