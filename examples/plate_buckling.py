"""How likely is a steel panel of uneven thickness to buckle under its design load?"""

import sfem
from sfem.kernels import Matern

mesh = sfem.Mesh.rectangle(1.6, 0.8, cells=(16, 8))
t = sfem.RandomField(mesh, sfem.LogNormal(0.010, cv=0.04), Matern(length=0.4), name="t")
load = sfem.Gumbel(650e3, cv=0.1, name="load")
panel = sfem.Plate(
    mesh,
    E=210e9,
    nu=0.3,
    thickness=t,
    supports=[sfem.Pinned("boundary")],
    loads=[sfem.EdgeLoad(load, on=["left", "right"])],
)
factor = panel.buckling_factor()

result = sfem.importance_sampling(factor < 1, cv=0.1, rng=0)
print(f"Buckling factor at the means: {factor.nominal():.3f}")
print(result)
result.plot(path="out/plate_buckling.png")
