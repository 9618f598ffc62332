"""Where in a floor of two spans do the moments scatter most?"""

import numpy as np

import sfem
from sfem.kernels import Matern

mesh = sfem.Mesh.rectangle(10, 4, cells=(30, 12))
E = sfem.RandomField(mesh, sfem.LogNormal(31.6e9, cv=0.1), Matern(length=2.5), name="E")
t = sfem.RandomField(mesh, sfem.LogNormal(0.16, cv=0.03), Matern(length=2.0), name="t")
slab = sfem.Plate(
    mesh,
    E=E,
    nu=0.2,
    thickness=t,
    density=2500,
    supports=[sfem.Pinned("boundary"), sfem.Pinned(lambda x: np.isclose(x[0], 6))],
    loads=[sfem.SelfWeight(9.81), sfem.Pressure(4e3)],
)

result = sfem.perturbation(slab.moment(component="xx"))
print(result)
print(f"Correlation of wall and span: {result.correlation((6, 2), (3, 2)):.2f}")
result.plot(path="out/deviation_map.png")
