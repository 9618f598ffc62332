"""CalculiX as the model: a cantilever plate of random thickness, set beside sfem's own plate."""

from pathlib import Path

from matplotlib import pyplot

import sfem
from sfem.kernels import Matern

DECK = """*INCLUDE, INPUT=mesh.inp
*MATERIAL, NAME=STEEL
*ELASTIC
{{E}}, 0.0
*SHELL SECTION, ELSET=EALL, MATERIAL=STEEL, NODAL THICKNESS
1.0
*BOUNDARY
root, 1, 6
*STEP
*STATIC
*DLOAD
EALL, P, 0.001
*NODE PRINT, NSET=tip
U
*END STEP
"""

grid = sfem.Mesh.rectangle(1000, 200, cells=(30, 6))
groups = {"root": grid.groups["left"].nodes, "tip": grid.select((1000, 0)).nodes}
mesh = sfem.Mesh(grid.points, {"quad": grid.cells["quad"]}, groups)
E = sfem.LogNormal(2e5, cv=0.05, name="E")
t = sfem.RandomField(mesh, sfem.LogNormal(10, cv=0.08), Matern(length=800, nu=2.5), name="t")

tip = sfem.external(
    ["ccx", "-i", "job"],
    inputs={"E": E},
    templates={"job.inp": DECK},
    meshes={"mesh.inp": {"mesh": mesh, "fields": {"thickness": t}, "element": "S4"}},
    parse=lambda folder: abs(float((folder / "job.dat").read_text().split()[-1])),
    timeout=60,
)
plate = sfem.Plate(
    mesh, E=E, nu=0, thickness=t, supports=[sfem.Fixed("root")], loads=[sfem.Pressure(0.001)]
)

# Both take E and then t, so one seed gives them the same samples.
theirs = sfem.sample(tip, 12, rng=0)
ours = sfem.sample(plate.deflection(at=(1000, 0)), 12, rng=0)
print(theirs)

_, ax = pyplot.subplots(figsize=(5, 4.2), layout="constrained")
ax.plot(ours.values, theirs.values, "o")
ax.axline((ours.mean, ours.mean), slope=1, color="0.6")
ax.set(xlabel="tip deflection by sfem, mm", ylabel="by CalculiX, mm")
Path("out").mkdir(exist_ok=True)
ax.figure.savefig("out/calculix.png")
