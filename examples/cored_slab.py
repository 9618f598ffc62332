"""How much do five cores, drilled from a slab, change its chance of sagging too far?"""

import sfem
from sfem.kernels import Matern

mesh = sfem.Mesh.rectangle(6, 4, cells=(18, 12))
prior = sfem.RandomField(mesh, sfem.LogNormal(38, cv=0.2), Matern(1.5), name="strength in MPa")
cores = [(1, 1), (1, 3), (3, 2), (5, 1), (5, 3)]
cored = prior.given(cores, [31, 33, 36, 47, 44], noise=1.5)

for label, strength in [("Before", prior), ("After", cored)]:
    slab = sfem.Plate(
        mesh,
        E=22e9 * (strength / 10) ** 0.3,
        nu=0.2,
        thickness=0.16,
        supports=[sfem.Pinned("boundary")],
        loads=[sfem.Pressure(8e3)],
    )
    result = sfem.form(slab.deflection(at=(3, 2)) > 1.45e-3)
    print(f"{label} coring: β = {result.beta:.2f}")

result.plot(path="out/cored_slab.png")
