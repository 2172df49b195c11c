"""The cost of Cox with (start, stop, event) as the rows grow, and a tuned fit beside cv.glmnet.

    python -m benchmarks.families.registry [--rows N ...] [--columns 20] [--tuned 2000]

A step is the linear predictor, the loss and its gradient. Tuned fits run up to `--tuned` rows.
"""

import argparse
import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.families.glmnet import glmnet, ours
from benchmarks.families.problems import simulate
from epgig_pymc.likelihoods.cox import Cox

STEPS = 10


def costs(n, p, tuned):
    X, y, _, coef = simulate("start-stop", n, p)
    y[:, :2] += np.random.default_rng(0).random((n, 1))  # ties would make it cheaper
    family, weights, started = Cox(), np.ones(n), time.process_time()
    sets = family.prepare(np.column_stack([y[:, [1, 2, 0]], np.zeros(n)]), weights)
    family.loss(sets, weights, X @ coef)
    prepared = time.process_time()
    for step in range(STEPS):
        linear = X @ (coef * step / STEPS)
        family.loss(sets, weights, linear), family.score(sets, weights, linear) @ X
    cells = [prepared - started, (time.process_time() - prepared) / STEPS]
    if tuned:
        rows = {"X": X, "y": y}
        cells += [ours("cox", rows)[2], glmnet("cox", [{"X": X[:200], "y": y[:200]}, rows])[1][2]]
    return (f"{seconds:.3g}" for seconds in cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[2000, 20_000, 200_000])
    parser.add_argument("--columns", type=int, default=20)
    parser.add_argument("--tuned", type=int, default=2000)
    options = parser.parse_args()
    print("| Rows | Seconds once | A step | A tuned fit | cv.glmnet |")
    with threadpool_limits(1):
        ours("cox", dict(zip("Xy", simulate("start-stop")[:2], strict=True)))  # loads the steps
        for n in options.rows:
            print("", n, *costs(n, options.columns, n <= options.tuned), "", sep=" | ", flush=True)
