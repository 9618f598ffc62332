"""Enumerating a million events, and ten modes of one plate."""

import numpy as np
from bench_plate import slab
from harness import Row, timed

import sfem


def rows():
    modes = sfem.failure_modes(pf=np.linspace(0.001, 0.02, 20))
    seconds, result = timed(lambda: sfem.event_analysis(sfem.k_of_n(2, modes)))
    assert sum(result.counts.values()) == 2**20
    yield Row(
        "Event analysis, 20 modes",
        f"{seconds:.2f} s",
        "",
        "2²⁰ events",
        "a few seconds",
        seconds < 5,
    )

    plate = slab((24, 16))
    events = [plate.deflection(at=(x, 2)) > 2.3e-3 for x in np.linspace(1, 5, 10)]
    one, ten = (
        timed(lambda e=event: sfem.sample(e.limit_state, 500, rng=0), 3)[0] / 500
        for event in (events[0], sfem.k_of_n(1, events))
    )
    yield Row(
        "Ten modes of one plate, a sample",
        f"{1e3 * ten:.2f} ms",
        f"one mode: {1e3 * one:.2f} ms",
        f"{ten / one:.2f} × the cost",
        "< 1.5 ×",
        ten < 1.5 * one,
    )
