"""The thinnest slab whose deflection reaches β = 3.8, and what each further step would cost."""

from pathlib import Path

import sfem
from sfem.kernels import Matern

mesh = sfem.Mesh.rectangle(6, 4, cells=(12, 8))
E = sfem.RandomField(mesh, sfem.LogNormal(31.6e9, cv=0.15), Matern(length=1.5), name="E")
scatter = sfem.RandomField(mesh, sfem.LogNormal(1, cv=0.05), Matern(length=1.0), name="t")
imposed = sfem.Gumbel(4e3, cv=0.25, name="imposed load")


def slab(depth):
    t = depth * scatter
    loads = [sfem.Pressure(25e3 * t + imposed)]
    plate = sfem.Plate(
        mesh, E=E, nu=0.2, thickness=t, supports=[sfem.Pinned("boundary")], loads=loads
    )
    return depth * mesh.measure, plate.deflection(at=(3, 2)) > 4e-3


best = sfem.optimal_design(slab, {"depth": (0.1, 0.3)}, beta=3.8, rng=0)
print(best)

front = sfem.pareto_front(slab, {"depth": (0.1, 0.3)}, betas=[2.3, 3.1, 4.3], rng=1)
ax = front.plot()
ax.plot(
    best.cost, best.pf, "*", markersize=15, label=f"β = 3.8: {1e3 * best.design['depth']:.0f} mm"
)
ax.set_xlabel("concrete, m³")
ax.legend()
Path("out").mkdir(exist_ok=True)
ax.figure.savefig("out/thinnest_slab.png")
