"""The picture of each kind of result."""

from __future__ import annotations

from importlib import import_module
from os import PathLike
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sfem.core.errors import InputError
from sfem.core.result import Result
from sfem.post import contours
from sfem.post.canvas import chart
from sfem.post.files import target
from sfem.post.nodal import nodal_values
from sfem.propagation.result import SampleResult
from sfem.reliability.result import ReliabilityResult


def plot(result: Result, kind: str | None, ax: Any, path: str | PathLike[str] | None) -> Any:
    """See `Result.plot`."""
    if result._charts:
        module, name = result._charts[kind or next(iter(result._charts))].split(".")
        draw = getattr(import_module(f"sfem.post.{module}"), name)
        return chart(lambda axes: draw(result, axes), ax, path)
    file = None if path is None else target(path, ".png", ".pdf", ".svg", ".jpg")
    views = contours.panels(nodal_values(result))
    histogram = isinstance(result, SampleResult) and result.values.ndim == 1
    if not (views or histogram or result.importance):
        raise InputError("This result has nothing to draw. " + " ".join(result.warnings))

    columns = min(len(views), 3) or 1
    rows = -(-len(views) // columns) or 1
    size = max(4.4 * columns, 7), 4.0 * rows
    if file:
        figure = Figure(size, layout="constrained")
    else:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(views) or 1)]
    if views:
        contours.draw(axes, views)
    elif isinstance(result, SampleResult):
        axes[0].hist(
            result.values, bins=int(np.clip(len(result.values) ** 0.5, 5, 60)), density=True
        )
        axes[0].set(xlabel="value", ylabel="density")
    else:
        names = sorted(result.importance, key=result.importance.__getitem__)[-20:]
        axes[0].barh(range(len(names)), [100 * result.importance[name] for name in names])
        axes[0].set_yticks(range(len(names)), names, parse_math=False)
        axes[0].set_xlabel("importance, %")
    figure.suptitle(_headline(result, bool(views)))

    if file:
        figure.savefig(file, dpi=130)
    elif figure.canvas.required_interactive_framework:
        pyplot.show()
    return figure


def _headline(result: Result, on_mesh: bool) -> str:
    rows = [row for row in result._rows() if not row[1].startswith("none")]
    figures = ",   ".join(f"{label} {text}" for label, text in rows[:3])
    state = on_mesh and isinstance(result, ReliabilityResult)
    return f"{'Most likely failure. ' * state}{result._title()}\n{figures}"
