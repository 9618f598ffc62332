"""What the slab's derivatives cost, in solves: the time of one sample within a batch."""

import numpy as np
from bench_plate import slab
from harness import Row, timed

import sfem


def in_solves(name, seconds, solve, target):
    ratio = seconds / solve
    ours, peer = f"{1e3 * seconds:.3g} ms", f"one solve: {1e3 * solve:.3g} ms"
    return Row(name, ours, peer, f"{ratio:.3g} solves", f"< {target} solves", ratio < target)


def rows():
    plate = slab((24, 16))
    w, whole = plate.deflection(at=(3, 2)), plate.deflection()
    assert w.dimension >= 200
    u = np.random.default_rng(0).standard_normal((100, w.dimension))
    # In turns, so that a change in the machine's load affects both alike.
    turns = [[timed(lambda f=f: f(u))[0] for f in (w.evaluate, w.gradient)] for _ in range(9)]
    solve, gradient = np.min(turns, axis=0) / len(u)
    yield in_solves(f"Value and gradient for {w.dimension} field terms", gradient, solve, 2)

    seconds, result = timed(lambda: sfem.perturbation(whole), 7)
    np.testing.assert_allclose(result.std.max(), 0.1662e-3, rtol=0.02)
    yield in_solves("Slab's first-order deviation map", seconds, solve, 30)
