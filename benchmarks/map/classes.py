"""Time the multinomial MAP, and measure its memory, as the number of classes grows.

python -m benchmarks.map.classes [CLASSES ...] [--rows 1000]
"""

import argparse
import time
import tracemalloc

import numpy as np

import epgig_pymc as eg


def fit(n, k):
    rng = np.random.default_rng(0)
    X, noise = rng.normal(size=(n, 10)), rng.gumbel(size=(n, k))
    noise[:, :2] += 2 * X[:, :2]
    model = eg.SparseRegression(X, noise.argmax(axis=1), family="multinomial")
    return model.find_map(progressbar=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("classes", nargs="*", type=int, default=[5, 10, 25, 50, 100])
    parser.add_argument("--rows", type=int, default=1000)
    options = parser.parse_args()
    fit(100, 3)  # loads the compiled code
    print("| Classes | Seconds | Peak MB | Features |")
    for k in options.classes:
        start = time.perf_counter()
        kept = len(fit(options.rows, k).support)
        seconds = time.perf_counter() - start
        tracemalloc.start()  # it slows the fit, which therefore runs twice
        fit(options.rows, k)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {k} | {seconds:.1f} | {peak / 1e6:.0f} | {kept} |", flush=True)


if __name__ == "__main__":
    main()
