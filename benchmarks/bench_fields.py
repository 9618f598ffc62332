"""Random fields against OpenTURNS and GSTools, and their cost on large meshes."""

import json
import resource
import subprocess
import sys

import numpy as np
from harness import Row, speedup, timed
from scipy.spatial import Delaunay

import sfem
from sfem.kernels import Matern

UNIT, KERNEL = sfem.Normal(0, std=1), Matern(0.2)
METHODS = {"KarhunenLoeve": sfem.KarhunenLoeve(), "Conditional": sfem.Conditional()}


def eigenproblem():
    import openturns as ot

    ot.TBB.Disable()
    ot.ResourceMap.SetAsString("KarhunenLoeveP1Algorithm-EigenvaluesSolver", "SPECTRA")
    grid = ot.IntervalMesher([100, 100]).build(ot.Interval(2))
    points, triangles = np.array(grid.getVertices()), np.array(grid.getSimplices())

    def peer():
        algorithm = ot.KarhunenLoeveP1Algorithm(grid, ot.MaternModel([0.2, 0.2], [1.0], 1.5), 0.0)
        algorithm.setNbModes(100)
        algorithm.run()
        return np.array(algorithm.getResult().getEigenvalues())

    def ours():
        mesh = sfem.Mesh(points, {"triangle": triangles})
        field = sfem.RandomField(mesh, UNIT, KERNEL, sfem.KarhunenLoeve(terms=100))
        return field.eigenvalues, field.modes

    (mine, (values, _)), (theirs, reference) = timed(ours, 3), timed(peer)
    yield speedup("KL, 100 terms and their modes, 101² nodes", mine, theirs, "OpenTURNS", 15)
    errors = np.abs(values / reference - 1)
    for name, error, limit in (("1 to 10", errors[:10].max(), 0.005), ("100", errors[99], 0.05)):
        yield Row(
            f"KL eigenvalues {name}",
            "",
            "OpenTURNS",
            f"{error:.2%} apart",
            f"{limit:.1%}",
            bool(error <= limit),
        )


def realisations():
    import gstools

    points = np.random.default_rng(0).random((10_000, 2))
    triangles = Delaunay(points).simplices

    def peer():
        # GSTools' Matérn argument is √ν r/l.
        field = gstools.SRF(gstools.Matern(dim=2, len_scale=0.2 / 2**0.5, nu=1.5))
        return [field(points.T, seed=seed) for seed in range(20)]

    theirs = 50 * timed(peer)[0]
    for name, method in METHODS.items():

        def ours(method=method):
            mesh = sfem.Mesh(points, {"triangle": triangles})
            return sfem.RandomField(mesh, UNIT, KERNEL, method).sample(1000, rng=0)

        title = f"1,000 realisations on 10,000 scattered nodes, {name}, with set-up"
        yield speedup(title, timed(ours, 2)[0], theirs, "GSTools, 20 timed, times 50", 100)


def measure(name, nodes):
    """Set up a field and draw 10 realisations. Run in a process of its own, for the peak memory."""
    sfem.RandomField(sfem.Mesh.line(1), UNIT, KERNEL, METHODS[name]).sample(1)
    mesh = sfem.Mesh.rectangle(1, 1, cells=int(np.ceil(nodes**0.5)) - 1)
    seconds, _ = timed(lambda: sfem.RandomField(mesh, UNIT, KERNEL, METHODS[name]).sample(10))
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def scaling():
    for name, nodes, limit in (("KarhunenLoeve", 10**5, 2), ("Conditional", 10**6, 4)):
        (short, _), (long, peak) = (
            json.loads(subprocess.check_output([sys.executable, __file__, name, str(n)]))
            for n in (nodes // 10, nodes)
        )
        title = f"{name}, {nodes:,} nodes, set-up and 10 realisations"
        yield Row(title, f"{long:.3g} s", "", f"{peak:.2f} GB", f"{limit} GB", peak <= limit)
        ratio, tenth = long / short, f"a tenth of the nodes: {short:.3g} s"
        yield Row(
            f"{name}, ten times the nodes",
            f"{long:.3g} s",
            tenth,
            f"{ratio:.1f} × the time",
            "at most 15 ×",
            ratio <= 15,
        )


def rows():
    # First, since a child process inherits the peak memory that the peers leave.
    return [*scaling(), *realisations(), *eigenproblem()]


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
