"""The Student MAP with 8% gross outliers in y, beside the normal MAP on the same data without them.

python -m benchmarks.families.outliers [--sets 20] [--seed 0]
"""

import argparse

import numpy as np

import epgig_pymc as eg

SHAPES = (200, 20), (200, 1000), (1000, 200)


def errors(n, p, seed):
    """Return the squared error and the false features: on clean y, then robust, then not."""
    rng, coef = np.random.default_rng(seed), np.append([2, -1.5, 1, -1, 0.7], np.zeros(p - 5))
    X = rng.normal(size=(n, p))
    clean = X @ coef + rng.normal(size=n)
    y = clean + (np.arange(n) < 0.08 * n) * rng.normal(30, 10, n)
    fits = [
        eg.SparseRegression(X, each, family=family).find_map(progressbar=False).coef.to_numpy()
        for each, family in ((clean, "gaussian"), (y, "student"), (y, "gaussian"))
    ]
    return [(np.sum((b - coef) ** 2), np.count_nonzero(b[5:])) for b in fits]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| Shape | Normal, clean y | Student, outliers | Normal, outliers |")
    for n, p in SHAPES:
        means = np.mean([errors(n, p, options.seed + k) for k in range(options.sets)], axis=0)
        cells = (f"{np.sqrt(error):.3f} ({false:.2f})" for error, false in means)
        print("", f"{n} x {p}", *cells, "", sep=" | ", flush=True)
