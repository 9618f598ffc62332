"""How quickly do Neumann series and Galerkin polynomials reach a plate's deflection?"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sfem

a, b = sfem.Uniform(-0.3, 0.3, name="a"), sfem.Uniform(-0.2, 0.2, name="b")
E = 31.6e9 * (1 + a + b * (lambda x: np.cos(np.pi * x[0] / 3)))
plate = sfem.Plate(
    sfem.Mesh.rectangle(6, 4, cells=(9, 6)),
    E=E,
    nu=0.2,
    thickness=0.16,
    supports=[sfem.Pinned("boundary")],
    loads=[sfem.Pressure(8e3)],
)
w = plate.deflection(at=(3, 2))

result = sfem.stochastic_galerkin(w)
print(result)
u = np.random.default_rng(0).standard_normal((50, w.dimension))
orders, exact = range(3, 9), w.evaluate(u)
series = {
    "Neumann series": [sfem.neumann(w, order) for order in orders],
    "stochastic Galerkin": [sfem.stochastic_galerkin(w, order).surrogate for order in orders],
}

figure = Figure((6.4, 4.2), layout="constrained")
ax = figure.add_subplot(xlabel="order or degree", ylabel="greatest relative error in 50 samples")
for name, stand_ins in series.items():
    errors = [np.abs(x.evaluate(u) / exact - 1).max() for x in stand_ins]
    ax.semilogy(orders, errors, "o-", label=name)
ax.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/series_solutions.png")
