"""Three cheap routes to the probability that a column buckles, against the exact 2.392e-3.

Ziegler's column is two rigid links on rotational springs. Either spring can be the weak one: the
response surface sees only the likelier case, and warns of the other.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sfem

k1, k2 = sfem.Normal(1, std=0.2, name="k1"), sfem.Normal(1, std=0.2, name="k2")
load = k1 / 2 + k2 - np.hypot(k1, 2 * k2) / 2
buckles = load < load.nominal() / 2

surface = sfem.response_surface(buckles, rng=0)
learned = sfem.active_learning(buckles, rng=0)
chaos = sfem.polynomial_chaos(load, cv=0.001, rng=0)
through_chaos = sfem.failure_probability(chaos.surface < load.nominal() / 2, cv=0.02, rng=0)
print(surface, learned, chaos, through_chaos, sep="\n\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
surface.plot(ax=left).set_title(f"Response surface: Pf {surface.pf:.2e}, {surface.calls} calls")
learned.plot(ax=right).set_title(f"Active learning: Pf {learned.pf:.2e}, {learned.calls} calls")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/surrogates.png", dpi=90)
