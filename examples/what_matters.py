"""Which input drives a slab's deflection, and where on the slab each field matters."""

import sfem
from sfem.kernels import Matern

mesh = sfem.Mesh.rectangle(6, 4, cells=(12, 8))
E = sfem.RandomField(mesh, sfem.LogNormal(31.6e9, cv=0.15), Matern(1.5, nu=1.5), name="E")
t = sfem.RandomField(mesh, sfem.LogNormal(0.16, cv=0.05), Matern(1.0, nu=1.5), name="t")
q = sfem.Gumbel(8e3, cv=0.1, name="q")
slab = sfem.Plate(
    mesh, E=E, nu=0.2, thickness=t, supports=[sfem.Pinned("boundary")], loads=[sfem.Pressure(q)]
)
w = slab.deflection(at=(1.5, 2))

runs = sfem.sample(w, 512, design="sobol", rng=0)
result = sfem.sensitivity(runs)
print(result)
print(sfem.fit_distribution(runs))
result.plot("scatter", path="out/what_matters_scatter.png")
result.plot("mesh", path="out/what_matters.png")
