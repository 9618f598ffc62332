"""How likely is a three-span timber beam to break, when its middle supports settle unevenly?"""

import sfem
from sfem.kernels import Matern

mesh = sfem.Mesh.line(15, cells=30)
E = sfem.RandomField(mesh, sfem.LogNormal(11e9, cv=0.13), Matern(length=2.0), name="E")
strength = sfem.LogNormal(36e6, cv=0.15, name="strength")
settled = [sfem.Pinned(x, settlement=sfem.Normal(0.01, std=0.008)) for x in (5, 10)]
beam = sfem.Beam(
    mesh,
    E=E,
    section=sfem.Section.rectangle(b=0.14, h=sfem.Normal(0.36, std=0.004)),
    density=450,
    supports=[sfem.Pinned("boundary"), *settled],
    loads=[sfem.SelfWeight(9.81), sfem.LineLoad(sfem.Gumbel(12e3, cv=0.25, name="imposed load"))],
)
stress = beam.stress(component="bending").max()

result = sfem.failure_probability(stress > strength, rng=0)
print(f"Greatest stress at the means: {stress.nominal() / 1e6:.1f} MPa")
print(result)
result.plot(path="out/continuous_beam.png")
