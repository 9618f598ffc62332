"""How much can a plate's deflection scatter, if no one knows the correlation length?"""

import sfem
from sfem.kernels import SquaredExponential

plate = sfem.Plate(
    sfem.Mesh.rectangle(4, 4),
    E=31.6e9,
    nu=0.2,
    thickness=0.16,
    supports=[sfem.Fixed("boundary")],
    loads=[sfem.Pressure(8e3)],
)

vrf = sfem.variability_response(plate.deflection(at=(2, 2)))
for length in (0.5, 1, 4):
    std = vrf.variance(SquaredExponential(length), cv=0.1) ** 0.5
    print(f"Correlation length {length} m: c.o.v. {std / vrf.nominal:.3f}")
print(f"Any correlation: c.o.v. at most {vrf.bound(cv=0.1) ** 0.5 / vrf.nominal:.3f}")
vrf.plot(path="out/variability_response.png")
