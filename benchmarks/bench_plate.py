"""A plate with random fields, against plain scikit-fem and against OpenTURNS around it."""

import numpy as np
import skfem
from harness import Row, speedup, timed
from skfem.helpers import dd, ddot, trace

import sfem
from sfem.kernels import Matern

NU, LOAD = 0.2, 8e3


@skfem.BilinearForm
def bending(u, v, w):
    return w.D * ((1 - NU) * ddot(dd(u), dd(v)) + NU * trace(dd(u)) * trace(dd(v)))


def slab(cells):
    mesh = sfem.Mesh.rectangle(6, 4, cells=cells)
    E = sfem.RandomField(mesh, sfem.LogNormal(31.6e9, cv=0.15), Matern(1.5), name="E")
    t = sfem.RandomField(mesh, sfem.LogNormal(0.16, cv=0.05), Matern(1.0), name="t")
    supports, loads = [sfem.Pinned("boundary")], [sfem.Pressure(LOAD)]
    return sfem.Plate(mesh, E=E, nu=NU, thickness=t, supports=supports, loads=loads)


def plain(plate, cells):
    """The same model in scikit-fem. Its basis, load and field modes are not timed."""
    mesh = skfem.MeshQuad.init_tensor(
        np.linspace(0, 6, cells[0] + 1), np.linspace(0, 4, cells[1] + 1)
    )
    basis = skfem.Basis(mesh, skfem.ElementQuadBFS(), intorder=7)
    assert basis.dx.shape[1] == 16
    D = np.union1d(
        basis.get_dofs(lambda x: np.isclose(abs(x[0] - 3), 3)).all(["u", "u_y"]),
        basis.get_dofs(lambda x: np.isclose(abs(x[1] - 2), 2)).all(["u", "u_x"]),
    )
    f = skfem.LinearForm(lambda v, w: LOAD * v).assemble(basis)
    centre = basis.nodal_dofs[0, np.linalg.norm(mesh.p.T - [3, 2], axis=1).argmin()]
    x = np.asarray(basis.global_coordinates()).reshape(2, -1)
    fields = plate.E, plate.thickness
    modes = [field._gaussian.modes(np.c_[x.T, 0 * x[0]]) for field in fields]

    def deflection(u):
        parts = np.split(np.asarray(u), [fields[0].dimension])
        E, t = (f._law.value(m @ p) for f, m, p in zip(fields, modes, parts, strict=True))
        K = bending.assemble(basis, D=(E * t**3 / (12 * (1 - NU**2))).reshape(basis.dx.shape))
        return skfem.solve(*skfem.condense(K, f, D=D))[centre]

    return deflection


def samples(n, target, ours=200, theirs=10):
    plate = slab((n, n))
    w, peer = plate.deflection(at=(3, 2)), plain(plate, (n, n))
    u = np.random.default_rng(0).standard_normal((theirs, w.dimension))
    slow, values = timed(lambda: [peer(point) for point in u], 3)
    np.testing.assert_allclose(w.evaluate(u), values, rtol=1e-3)
    fast, _ = timed(lambda: sfem.sample(w, ours, rng=0), 3)
    return speedup(
        f"One sample, {n} × {n} plate", fast / ours, slow / theirs, "scikit-fem loop", target
    )


def openturns(deflection, dimension):
    """FORM by forward differences, then importance sampling to 5 %."""
    import openturns as ot

    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(0)
    model = ot.PythonFunction(dimension, 1, lambda u: [1e3 * deflection(u)])
    model.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-4, model.getEvaluation()))
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(dimension)))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0] * dimension)
    solver.setMaximumCallsNumber(100_000)
    # The tolerances of sfem's own search.
    for kind in ("Absolute", "Relative", "Residual", "Constraint"):
        getattr(solver, f"setMaximum{kind}Error")(1e-3)
    form = ot.FORM(solver, ot.ThresholdEvent(output, ot.Greater(), 2.3))
    form.run()
    sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
    sampling.setMaximumCoefficientOfVariation(0.05)
    sampling.setMaximumOuterSampling(100_000)
    sampling.run()
    return sampling.getResult().getProbabilityEstimate(), model.getEvaluationCallsNumber()


def probability():
    def job():
        return sfem.failure_probability(slab((24, 16)).deflection(at=(3, 2)) > 2.3e-3, rng=0)

    fast, result = timed(job, 3)
    plate = slab((24, 16))
    peer, dimension = plain(plate, (24, 16)), plate.deflection().dimension
    slow, (pf, calls) = timed(lambda: openturns(peer, dimension))
    np.testing.assert_allclose([pf, result.pf], 1.407e-5, rtol=0.15)
    yield speedup("Slab's Pf to 5 %, set-up included", fast, slow, "OpenTURNS", 100)
    yield Row(
        "Slab's Pf to 5 %, calls",
        str(result.calls),
        f"OpenTURNS: {calls}",
        f"{calls / result.calls:.0f} ×",
        "≤ 500 calls",
        result.calls <= 500,
    )


def rows():
    yield samples(32, 20)
    yield from probability()
