"""Charts of fitted densities."""

from __future__ import annotations

from typing import Any

import numpy as np

from sfem.core.errors import InputError
from sfem.reliability.moment_method import MomentMethodResult


def limit_states(result: MomentMethodResult, ax: Any) -> None:
    """Draw the density of each mode's g, shaded where it fails."""
    modes = sorted(result.modes.items(), key=lambda item: item[1].beta)[:8]
    for name, m in modes:
        if m.density is not None:
            edge = -m.mean / m.std
            z = np.union1d(np.linspace(min(-4, edge - 1), max(4, edge + 1), 400), edge)
            g, f = m.mean + m.std * z, np.exp(m.density.log_pdf(z)) / m.std
            (line,) = ax.plot(g, f, label=f"{name}: Pf {m.pf:.2e}")
            ax.fill_between(g, f, where=z <= edge, color=line.get_color(), alpha=0.4)
    if not ax.lines:
        raise InputError("This result has no density to draw. " + " ".join(result.warnings))
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(xlabel="limit state g", ylabel="fitted density", ylim=(0, None))
    for text in ax.legend().get_texts():
        text.set_parse_math(False)
