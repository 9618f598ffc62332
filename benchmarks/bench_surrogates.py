"""Active learning on five public problems, and how often the designs' intervals hold."""

import warnings

import numpy as np
from harness import Row
from reliability_problems import public

import sfem

SEEDS = 10


def learning():
    for problem in public():
        if problem.name in ("RP8", "RP14", "RP22", "RP33", "RP53"):
            runs = [sfem.active_learning(problem.response() <= 0, rng=k) for k in range(SEEDS)]
            error = max(abs(run.pf / problem.pf - 1) for run in runs)
            calls = max(run.calls for run in runs)
            yield Row(
                f"Active learning, {problem.name}, worst of {SEEDS} runs",
                f"{calls} calls",
                f"exact Pf: {problem.pf:.4g}",
                f"{error:.1%} off",
                "5 % in 150 calls",
                error <= 0.05 and calls <= 150,
            )


def designs():
    y = sfem.LogNormal(1, cv=0.3) * sfem.Gumbel(2, cv=0.2) * sfem.Uniform(1, 2)
    crude = np.sqrt(9 * (1.09 * 1.04 * (1 + 1 / 27) - 1) / 1024)
    for design in "crude", "antithetic", "stratified", "latin", "sobol":
        runs = [sfem.sample(y, 1024, design=design, rng=k) for k in range(400)]
        held = np.mean([low < 3 < high for low, high in (run.interval for run in runs)])
        error = np.sqrt(np.mean([(run.mean - 3) ** 2 for run in runs]))
        yield Row(
            f"Mean of a product by 1,024 {design} points, 400 runs",
            f"error {error:.2g}",
            f"crude sampling: {crude:.2g}",
            f"interval holds in {held:.0%}",
            "92 %",
            held >= 0.92,
        )


def rows():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sfem.SfemWarning)
        return [*learning(), *designs()]
