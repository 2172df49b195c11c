"""Time and peak extra memory of a default find_map as the data grow, on one thread.

python -m benchmarks.map.scale [usual] [rows] [columns] [tall] [sparse]

Memory is the rise of the peak resident size over that with X and y in hand (Linux only). It
includes the model's own copy of X.
"""

import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import epgig_pymc as eg

SHAPES = {
    "usual": (200, 1000),
    "rows": (2000, 1000),
    "columns": (200, 10_000),
    "both": (2000, 10_000),
    "tall": (1_000_000, 100),
    "sparse": (20_000, 200_000),
}


def resident(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(name):
    (n, p), rng = SHAPES[name], np.random.default_rng(0)
    if name == "sparse":
        X = sparse.random_array((n, p), density=1e-3, format="csc", rng=rng)
        X.data = rng.normal(size=X.nnz)
        size, effect = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes, 3
    else:
        X = rng.normal(size=(n, p))
        size, effect = X.nbytes, 1
    truth = np.zeros(p)
    truth[rng.choice(p, 10, replace=False)] = effect
    y = X @ truth + rng.normal(size=n)
    eg.SparseRegression(X[:200, :50], y[:200]).find_map(
        progressbar=False
    )  # loads the compiled code
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = resident("VmRSS"), time.perf_counter()
    fit = eg.SparseRegression(X, y).find_map(progressbar=False)
    seconds, extra = time.perf_counter() - start, resident("VmHWM") - before
    kept = fit.coef.to_numpy() != 0
    print(
        f"{name:8} n={n:<9,} p={p:<8,} {seconds:6.2f} s  X {size / 1e6:6.1f} MB  "
        f"extra {extra / 1e6:6.1f} MB ({extra / size:.1f}x)  "
        f"{kept[truth != 0].sum()} of 10 signals, {kept[truth == 0].sum()} false"
    )


if __name__ == "__main__":
    if len(sys.argv) == 2:
        with threadpool_limits(1):
            measure(sys.argv[1])
    else:  # a process for each, so that freed memory does not hide the next peak
        for name in sys.argv[1:] or SHAPES:
            subprocess.run([sys.executable, __file__, name], check=True)
