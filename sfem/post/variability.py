"""The chart of a variability response function."""

from __future__ import annotations

from typing import Any

import numpy as np

from sfem.intrusive.variability import VariabilityResult


def response_function(result: VariabilityResult, ax: Any) -> None:
    """Draw the VRF, relative to the nominal output squared where that is not about zero."""
    relative = result.nominal**2 > 1e-12 * result.peak
    values = result.values / (result.nominal**2 if relative else 1)
    label = "VRF / nominal²" if relative else "VRF"
    # Leave out the short waves, where next to nothing happens.
    felt = np.argwhere(values >= 0.03 * values.max())
    axes = result.wavenumbers
    reach = max(np.abs(axis[felt[:, i]]).max() for i, axis in enumerate(axes))
    ends = [min(1.4 * reach, axis[-1]) for axis in axes]
    if len(axes) == 1:
        ax.plot(axes[0], values)
        ax.set(xlabel="wavenumber κ", ylabel=label, xlim=(0, ends[0]), ylim=(0, None))
    else:
        filled = ax.contourf(*axes, values.T, levels=20, cmap="viridis")
        ax.contourf(-axes[0], -axes[1], values.T, levels=filled.levels, cmap="viridis")
        ax.figure.colorbar(filled, ax=ax, label=label)
        ax.set(xlabel="κx", ylabel="κy", aspect="equal")
        ax.set(xlim=(-ends[0], ends[0]), ylim=(-ends[1], ends[1]))
    ax.set_title(f"Variability response to {result.of}", parse_math=False)
