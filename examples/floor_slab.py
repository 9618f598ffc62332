"""How likely is a floor with a stair opening to sag by more than 4.5 mm?"""

from pathlib import Path

import sfem
from sfem.kernels import Matern

mesh = sfem.read_mesh(Path(__file__).parents[1] / "meshes" / "floor_slab.msh")
E = sfem.RandomField(mesh, sfem.LogNormal(31.6e9, cv=0.15), Matern(length=2.0), name="E")
t = sfem.RandomField(mesh, sfem.LogNormal(0.18, cv=0.05), Matern(length=1.5), name="t")
imposed = sfem.Gumbel(3e3, cv=0.25, name="imposed load")
slab = sfem.Plate(
    mesh,
    E=E,
    nu=0.2,
    thickness=t,
    supports=[sfem.Pinned("walls"), sfem.Fixed("core"), sfem.Pinned("column")],
    loads=[sfem.Pressure(25e3 * t + 1.5e3 + imposed)],
)
w = slab.deflection().max()

result = sfem.failure_probability(w > 4.5e-3, rng=0)
print(f"Greatest deflection at the means: {1e3 * w.nominal():.2f} mm")
print(result)
result.plot(path="out/floor_slab.png")
result.write("out/floor_slab.vtu")
print("Wrote out/floor_slab.png and out/floor_slab.vtu")
