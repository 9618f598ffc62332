"""How many probes the default sends, and how far out."""

from __future__ import annotations

import numpy as np

from sfem.core.event import Event
from sfem.reliability.survey import Survey


class Exploration:
    """Rounds of probes, at the scatter at which about one in ten fails."""

    def __init__(self, survey: Survey, event: Event) -> None:
        self.survey, self.runner = survey, survey.side.runner
        first = survey.start(None)
        survey.add(first)
        survey.origin_inside = not first.trouble and first.beta < 0
        survey.modes(event)
        # Many dimensions with exact gradients mean a mesh, whose every solve counts.
        meshed = self.runner.graph.exact and self.runner.dimension > 20
        self.size = int(np.clip(self.runner.remaining // 10, 15, 50 if meshed else 100))
        self._stretch, self._quiet, self._rounds = 1.0, 0, 0

    def until(self, quiet: int) -> None:
        """Probe until so many rounds in a row have found nothing new."""
        survey = self.survey
        while self._quiet < quiet and self.runner.remaining >= 4 * self.size:
            # Past a dozen rounds, only a steady yield of design points is worth more.
            fruitful = len(survey.points) > self._rounds and not survey.unfinished
            if self._rounds >= (30 if fruitful else 12):
                break
            self._round()
        survey.unfinished |= self._quiet < 2 and bool(survey.points) and not survey.strays

    def _round(self) -> None:
        survey, known = self.survey, len(self.survey.points)
        scale = self._stretch * max(survey.beta / 1.3 if known else 0, 1.5)
        u, g = survey.scatter(self.size, scale)
        rate, self._rounds = np.mean(g <= 0), self._rounds + 1
        if rate > 0.6 and self.runner.dimension > 4 and scale > 1.2:
            # Curvature in many directions adds up, and would hide any other region.
            self._stretch *= (1 + scale) / 2 / scale
            survey.crowded = True
            return
        new = survey.follow(u, g, returns=2)
        if survey.points:
            new |= survey.follow_dip(u, g)
        if survey.points and not known:
            self._stretch = 1.0
        elif rate == 0 and scale < 8:
            self._stretch *= 1.1 if known else 1.45
            new |= not known
        self._quiet = 0 if new else self._quiet + 1
