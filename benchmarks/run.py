"""Run the benchmarks on one core, each beside its peer, and print one table.

Usage: python benchmarks/run.py [NAME ...], where bench_NAME.py is a file in this folder. Each
such file has a generator rows() of harness.Row.
"""

import importlib
import os
import sys
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

if __name__ == "__main__":
    every = sorted(p.stem.removeprefix("bench_") for p in Path(__file__).parent.glob("bench_*.py"))
    print("| Benchmark | sfem | Peer | Result | Target | Met |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or every:
        for row in importlib.import_module(f"bench_{name}").rows():
            print("|", " | ".join([*row[:-1], "yes" if row.met else "**no**"]), "|", flush=True)
