"""Existing scikit-fem forms with a random conductivity: does a cooled block overheat?"""

import numpy as np
import skfem
from skfem.helpers import dot, grad

import sfem
from sfem.kernels import Matern


@skfem.BilinearForm
def conduction(u, v, w):
    return w.k * dot(grad(u), grad(v))


@skfem.LinearForm
def heating(v, w):
    return w.source * v


mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 25)] * 2)
basis = skfem.Basis(mesh, skfem.ElementTriP2())
k = sfem.RandomField(mesh, sfem.LogNormal(2.0, cv=0.3), Matern(length=0.3))
source = sfem.Normal(1000, cv=0.1)
block = sfem.LinearModel(basis, conduction, heating, D=basis.get_dofs(), x=20, k=k, source=source)
temperature = block.value(at=(0.5, 0.5))

result = sfem.failure_probability(temperature > 95, rng=0)
print(result)
result.plot(path="out/heat_conduction.png")
