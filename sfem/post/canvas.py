"""Where a chart goes: onto the user's axes, into a file, or into a new window."""

from __future__ import annotations

from collections.abc import Callable
from os import PathLike
from typing import Any, TypeAlias

from matplotlib.figure import Figure

from sfem.post.files import target

FilePath: TypeAlias = str | PathLike[str] | None


def new_figure(size: tuple[float, float], path: FilePath) -> Any:
    """Make a figure; one that is bound for a file stays unknown to pyplot, and needs no display."""
    if path is not None:
        return Figure(size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def save(figure: Any, path: FilePath) -> None:
    """Save the figure, if there is a path."""
    if path is not None:
        figure.savefig(target(path, ".png", ".pdf", ".svg", ".jpg"), dpi=130)


def chart(draw: Callable[[Any], object], ax: Any, path: FilePath) -> Any:
    """Call `draw` on `ax`, or on new axes; save to `path` if given; return the axes."""
    if ax is None:
        ax = new_figure((6.4, 4.2), path).add_subplot()
    draw(ax)
    save(ax.get_figure(root=True), path)
    return ax
