"""The check that the inputs' scatter is small enough for a Taylor expansion."""

from __future__ import annotations

import numpy as np

from sfem.core.arrays import Array
from sfem.core.layout import Layout
from sfem.execution.runner import Runner
from sfem.variables.variable import Marginal

# By order: the greatest coefficient of variation of an input that acts nonlinearly.
_LIMITS = {1: 0.15, 2: 0.2}
# In deviations of the response: the miss that is too much, and the curvature that counts.
_MISS, _CURVED = 0.5, 0.1
# A smaller miss is too much if it is also this share of the response itself.
_SMALL_MISS, _SHARE = 0.2, 0.05
_MOST_GROUPS = 8


class Trial:
    """A few points at which an expansion is compared with its model.

    Attributes
    ----------
    points : ndarray, shape (n, d)
        Opposite pairs with entries near ±1: two pairs that move every input, then one for each
        input of wide scatter, which moves that input alone.
    """

    def __init__(self, runner: Runner, order: int) -> None:
        self._runner, self._order = runner, order
        d, layout = runner.dimension, runner.layout
        names = dict(zip(layout.slices, layout.inputs, strict=True))
        wide: dict[str, float] = {}
        for node in runner.graph.nodes:
            if isinstance(node, Marginal) and node._random and node._law.mean:
                cv = node._law.std / abs(node._law.mean)
                if cv > _LIMITS[order] * (1 + 1e-9):
                    # A correlated variable draws on the germs before its own, too.
                    wide[names[list(Layout(node).slices)[-1]]] = cv
        self._wide = wide
        self._groups = [list(wide)[i::_MOST_GROUPS] for i in range(min(len(wide), _MOST_GROUPS))]

        rng = np.random.default_rng(0)
        signs = rng.choice([-1.0, 1.0], d)
        # Other signs and uneven sizes, so that terms which cancel in one pair do not in both.
        rows = [signs, signs * (-1) ** np.arange(d) * rng.uniform(0.6, 1.4, d)] if d else []
        for group in self._groups:
            rows.append(np.zeros(d))
            for name in group:
                rows[-1][layout.inputs[name]] = signs[layout.inputs[name]]
        half = np.reshape(rows, (len(rows), d))
        self.points = np.stack([half, -half], axis=1).reshape(2 * len(rows), d)

    def doubts(self, nominal: Array, expected: Array, std: Array) -> list[str]:
        """Run the model, and word what speaks against the expansion's `expected` (n, m)."""
        if not len(self.points):
            return []
        values = self._runner.attempt(self.points).reshape(expected.shape)
        cure = "Use order=2, or sfem.sample." if self._order == 1 else "Use sfem.sample."
        if (error := self._runner.last_error) is not None:
            return [
                "The input scatter is too large for perturbation: one deviation from the means, "
                f"the model has no answer. Use sfem.sample. ({error.cause})"
            ]

        def size(errors: Array, scale: Array = std) -> float:
            """Measure errors (n, m) in deviations: a map as a whole, other entries each alone."""
            rms = np.sqrt(np.mean(errors**2, axis=0))
            if self._runner.response.mesh is not None:
                rms, scale = rms.max(keepdims=True), scale.max(keepdims=True)
            noise = 1e-9 * np.abs(values).max()
            with np.errstate(divide="ignore"):
                return float(np.max(rms[rms > noise] / scale[rms > noise], initial=0))

        doubts = []
        even = (values[4::2] + values[5::2]) / 2 - nominal
        curved = [
            f"{name} ({self._wide[name]:.2g})"
            for group, part in zip(self._groups, even, strict=True)
            for name in group
            if size(part[None]) > _CURVED
        ]
        if curved:
            doubts.append(
                f"The input scatter is too large for perturbation of order {self._order}, which "
                f"suits coefficients of variation up to {_LIMITS[self._order]}: "
                f"{', '.join(curved[:5])}{', ...' * (len(curved) > 5)}. {cure}"
            )
        errors = (values - expected)[:4]
        miss = size(errors)
        felt = size(errors, np.maximum(_SMALL_MISS * std, _SHARE * np.abs(nominal))) > 1
        if miss > 1e4:
            doubts.append(
                f"The expansion of order {self._order} is flat at the means, but the response is "
                f"not constant: its deviation is not the near zero given here. {cure}"
            )
        elif (miss > _MISS or felt) and not curved:
            doubts.append(
                f"The input scatter is too large for perturbation of order {self._order}, or the "
                f"response has a kink, as abs and max give: at trial points the expansion misses "
                f"by {miss:.2g} deviations. {cure}"
            )
        return doubts
