"""From surveys of five tanks to any number of imperfections that keep within the same envelope."""

import numpy as np

import sfem
from sfem.kernels import Cylindrical, Matern

# Stand-in surveys, in mm: 32 stations around at each of 9 levels. Read real ones from a file.
stations = sfem.Mesh.cylinder(5000, 8000, cells=(32, 8))
truth = Cylindrical(axial=Matern(3000), hoop=Matern(1500))
surveyed = sfem.RandomField(stations, sfem.Normal(0, std=8), truth, sfem.Conditional())
surveys = surveyed.sample(5, rng=1)

fit = sfem.fit_field(stations.points, surveys, Cylindrical(axial=Matern(1), hoop=Matern(1)))
print(fit)


def taper(x):
    """The wall is true where it is welded to the base."""
    return np.minimum(x[2] / 2000, 1)


low, high = fit.bounds
envelope = sfem.Conditional(bounds=(lambda x: low * taper(x), lambda x: high * taper(x)))
wall = sfem.Mesh.cylinder(5000, 8000, cells=(72, 18))
w = sfem.RandomField(wall, sfem.Normal(0, std=fit.std), fit.kernel, envelope, name="w in mm")
print(w.diagnose(300, rng=0))
w.plot(n=3, rng=0, path="out/tank_survey.png")
