"""How much of its buckling load does a steel arch of random shape keep?"""

import numpy as np

import sfem
from sfem.kernels import Matern

x = np.linspace(-10, 10, 21)
mesh = sfem.frame_mesh({"arch": np.c_[x, 2 * (1 - x**2 / 100)]})
shape = sfem.RandomField(mesh, sfem.Normal(0, std=0.02), Matern(length=6, nu=2.5), name="shape")
arch = sfem.Frame(
    mesh,
    E=sfem.LogNormal(210e9, cv=0.03),
    section=sfem.Section.tube(d=0.2, t=0.008),
    supports=[sfem.Pinned("boundary")],
    loads=[sfem.LineLoad((0, -sfem.Gumbel(9e3, cv=0.15, name="snow")))],
    imperfection=shape,
)
limit = arch.limit_factor()

result = sfem.form(limit < 1)
print(f"The perfect arch buckles at {limit.nominal():.2f} times the mean load.")
print(result)
path = arch.load_path(at=(-5, 1.5), component="uy", u=result.design_point)
path.plot(path="out/imperfect_arch.png")
