"""Time the first find_map and the first sample_gibbs, each in a new process with empty caches.

    python -m benchmarks.install.first_call [CHECKOUT ...]

Other checkouts of the package are timed in turn with this one. Importing is left out.
Each figure is the median of three.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

SCRIPT = """
import time, numpy as np, epgig_pymc as eg
X = np.random.default_rng(0).normal(size=(100, {columns} + 1))
started = time.perf_counter()
with eg.SparseRegression(X[:, 1:], X[:, 0] + X[:, 1]):
    eg.{call}
print(time.perf_counter() - started)
"""
GIBBS = "sample_gibbs(100, tune=30, chains=1, progressbar=False)"
CASES = {
    "find_map, 20 columns": (20, "find_map()"),
    "find_map, 300 columns": (300, "find_map()"),
    "sample_gibbs, 20 columns": (20, GIBBS),
    "sample_gibbs, 300 columns": (300, GIBBS),
}


def first_call(checkout, columns, call):
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        command = [sys.executable, "-c", SCRIPT.format(columns=columns, call=call)]
        options = {"cwd": checkout, "env": os.environ | caches, "capture_output": True}
        return float(subprocess.run(command, check=True, **options).stdout)


if __name__ == "__main__":
    checkouts = [Path(__file__).parents[2], *sys.argv[1:]]
    for name, case in CASES.items():
        runs = [[first_call(each, *case) for each in checkouts] for _ in range(3)]
        medians = map(statistics.median, zip(*runs, strict=True))
        print(name, *(f"{seconds:.1f} s" for seconds in medians), sep=" | ", flush=True)
