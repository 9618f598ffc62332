"""A limit state whose slope at the mean points to the wrong region, and what each method says."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sfem

x, y = sfem.Normal(0, std=1, name="x"), sfem.Normal(0, std=1, name="y")
g = np.minimum(8 - x**2, 6 - x / 5) - y

plain = sfem.form(g < 0, probes=0)
result = sfem.failure_probability(g < 0, rng=0)
print(f"One plain search gives {plain.pf:.1e}. The true value is 5.47e-03.")
print(sfem.form(g < 0))
print(result)

figure = Figure((5.5, 4.5), layout="constrained")
ax = figure.add_subplot(aspect="equal", xlabel="x", ylabel="y")
X, Y = np.meshgrid(np.linspace(-6, 6, 200), np.linspace(-3, 7, 200))
G = g.evaluate(np.c_[X.ravel(), Y.ravel()]).reshape(X.shape)
ax.contourf(X, Y, G, [G.min(), 0], colors="mistyrose")
ax.contour(X, Y, np.hypot(X, Y), [1, 2, 3, 4, 5], colors="0.7", linewidths=0.6)
ax.plot(*result.design_points.T, "o", label=f"failure_probability: {result.pf:.1e}")
ax.plot(*plain.design_point, "kx", markersize=11, label=f"one plain search: {plain.pf:.1e}")
ax.set_title("Failure region and design points")
ax.legend(loc="lower center")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/failure_regions.png", dpi=90)
