"""How often the intervals hold the truth, and at what cost, beside OpenTURNS' subset simulation.

Run as a script, it prints each problem's line for the groups named (public, own, unseen), or with
"methods" the table of docs/methods.md.
"""

import sys
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import reliability_problems as problems
from harness import Row

import sfem

RUNS = 20


class Score(NamedTuple):
    held: int
    calls: float
    peer_held: float
    peer_calls: float


def holds(result, pf):
    return result.converged and result.interval[0] <= pf <= result.interval[1]


def openturns(response, pf, seed):
    """Subset simulation at its defaults; its 10,000 points a level are only sent in blocks."""
    import openturns as ot

    ot.TBB.Disable()
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    d, calls = response.dimension, [0]

    def model(u):
        calls[0] += len(u)
        if calls[0] > 200_000:
            raise RuntimeError("It does not end on a plateau.")
        return response.evaluate(np.array(u))[:, None]

    g = ot.CompositeRandomVector(
        ot.PythonFunction(d, 1, func_sample=model), ot.RandomVector(ot.Normal(d))
    )
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(g, ot.LessOrEqual(), 0))
    algorithm.setMaximumOuterSampling(algorithm.getMaximumOuterSampling() // 2000)
    algorithm.setBlockSize(2000)
    try:
        algorithm.run()
    except (RuntimeError, TypeError):
        return False, np.nan
    result = algorithm.getResult()
    return abs(result.getProbabilityEstimate() - pf) <= result.getConfidenceLength() / 2, calls[0]


def score(problem, peer_runs):
    g = problem.response()
    with warnings.catch_warnings(action="ignore", category=sfem.SfemWarning):
        ours = [sfem.failure_probability(g <= 0, cv=0.1, rng=seed) for seed in range(RUNS)]
    peer = np.array([openturns(g, problem.pf, seed) for seed in range(peer_runs)], float)
    held = sum(holds(result, problem.pf) for result in ours)
    return Score(held, np.median([r.calls for r in ours]), peer[:, 0].mean(), np.median(peer[:, 1]))


def summary(name, scores, peer_coverage):
    held, calls, peer_held, peer_calls = np.transpose(scores)
    share, label = held.mean() / RUNS, f"{len(scores)} {name} problems"
    yield Row(
        f"{label}: intervals that hold",
        f"{share:.1%}, at worst {held.min():.0f} of {RUNS}",
        f"OpenTURNS subset: {peer_held.mean():.0%}" if peer_coverage else "",
        f"{share:.1%}",
        "92 %, and 16 of 20",
        share >= 0.92 and held.min() >= 16,
    )
    ours, theirs = np.median(calls), np.nanmedian(peer_calls)
    yield Row(
        f"{label}: median calls",
        f"{ours:,.0f}",
        f"OpenTURNS subset: {theirs:,.0f}",
        f"{theirs / ours:.1f} ×",
        "5 ×",
        theirs >= 5 * ours,
    )


def rows():
    yield from summary("public", [score(p, 5) for p in problems.public()], True)
    yield from summary("development", [score(p, 1) for p in problems.own()], False)
    yield from summary("held-out", [score(p, 1) for p in problems.unseen()], False)


def methods(runs=5):
    """For each method on the public problems: how often it is right, and how often it says not."""
    print("| Method | Right | Wrong, and says so | Silently wrong | Median calls |\n" + "|---" * 5)
    samplers = {
        "importance_sampling": sfem.importance_sampling,
        "importance_sampling(adaptive=True)": partial(sfem.importance_sampling, adaptive=True),
        "line_sampling": sfem.line_sampling,
        "subset_simulation": sfem.subset_simulation,
        "splitting": sfem.splitting,
        "failure_probability": sfem.failure_probability,
    }
    every = {"form": sfem.form, "sorm": sfem.sorm}
    every |= {name: partial(method, cv=0.1) for name, method in samplers.items()}
    warnings.simplefilter("ignore", sfem.SfemWarning)
    for name, method in every.items():
        right, told, silent, calls = 0, 0, [], []
        for problem in problems.public():
            for seed in range(runs):
                r = method(problem.response() <= 0, rng=seed)
                good = holds(r, problem.pf) if r.interval else abs(r.pf / problem.pf - 1) < 0.25
                right, told = right + good, told + (not good and bool(r.warnings))
                silent += [f"{problem.name} {r.pf / problem.pf:.2f}"] * (not (good or r.warnings))
                calls.append(r.calls)
        print(f"| `{name}` | {right} | {told} | {len(silent)} | {np.median(calls):,.0f} |", silent)


if __name__ == "__main__":
    for group in sys.argv[1:] or ["public", "own", "unseen"]:
        if group == "methods":
            methods()
            continue
        for problem in getattr(problems, group)():
            s = score(problem, 1)
            print(f"{problem.name:32} {problem.pf:8.2e} {s.held:3} of {RUNS}", end="")
            print(f" {s.calls:8,.0f} calls; OpenTURNS {s.peer_calls:8,.0f}", flush=True)
