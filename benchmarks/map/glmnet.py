"""Time a default find_map beside R's cv.glmnet with as many folds, on one thread.

    python -m benchmarks.map.glmnet DATA_FOLDER [CASE ...]

Our time includes constructing the model. R times itself; without Rscript it is skipped.
"""

import argparse
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse, stats
from threadpoolctl import threadpool_limits

import epgig_pymc as eg
from benchmarks.map.problems import correlated
from benchmarks.map.speed import timed


def simulate(n, p, signals, classes=False, density=None):
    rng, truth = np.random.default_rng(0), np.zeros(p)
    if density:
        X = sparse.random_array((n, p), density=density, rng=rng, data_sampler=rng.standard_normal)
        X = X.tocsc() / np.sqrt(density)
    else:
        X = correlated(rng, n, p, 0.5)
    sizes = rng.uniform(0.5, 1.5, signals) * rng.choice([-1, 1], signals)
    truth[rng.choice(p, signals, replace=False)] = sizes
    if classes:
        return X, X @ truth + rng.logistic(size=n) > 0, True
    return X, X @ truth + 0.6 * np.sqrt(signals) * rng.normal(size=n), False


def read(path, columns, response, classes=False):
    table = pd.read_csv(path)
    return table.iloc[:, columns].to_numpy(float), table[response].to_numpy(), classes


CASES = {
    "linear_200x1000": lambda _: simulate(200, 1000, 10),
    "linear_1000x10000": lambda _: simulate(1000, 10_000, 30),
    "logistic_200x1000": lambda _: simulate(200, 1000, 5, True),
    "logistic_20000x200": lambda _: simulate(20_000, 200, 10, True),
    "sparse_5000x20000": lambda _: simulate(5000, 20_000, 20, density=0.01),
    "cookie": lambda data: read(data / "cookie.csv", slice(1, -4), "fat"),
    "spambase": lambda data: read(data / "spambase.csv", slice(-1), "spam", True),
    "sonar": lambda data: read(data / "sonar.csv", slice(-1), "mine", True),
    "mice": lambda data: read(data / "mice.csv.gz", slice(-4), "bmi"),
}


def glmnet(X, y, classes, folds, repeats):
    """Return its seconds and features."""
    if not shutil.which("Rscript"):
        return np.nan, np.nan
    arrays = {"y": y, "X": X.T}
    if sparse.issparse(X):
        arrays |= {"X": X.data, "indices": X.indices, "indptr": X.indptr}
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            np.asarray(values, float).tofile(Path(folder, name))
        family = "binomial" if classes else "gaussian"
        command = ["Rscript", Path(__file__).with_suffix(".R"), folder, family, folds, repeats]
        return map(float, subprocess.check_output(list(map(str, command))).split())


def ours(X, y, classes):
    kind = eg.SparseLogisticRegression if classes else eg.SparseRegression
    return kind(X, y).find_map(progressbar=False)


def compare(name, X, y, classes):
    repeats = 5 if X.size < 2.5e5 else 1
    seconds, fit = timed(lambda: ours(X, y, classes), repeats)
    peer, kept = glmnet(X, y, classes, folds := fit.selection.n_folds, repeats)
    cells = folds, f"{seconds:.2f}", f"{peer:.2f}", f"{seconds / peer:.2f}", len(fit.support)
    print(name, *cells, f"{kept:.0f}", sep=" | ", flush=True)
    return seconds / peer


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    options = parser.parse_args()
    if not shutil.which("Rscript"):
        print("Rscript is not installed, so cv.glmnet is skipped.")
    print("Case | Folds | Seconds | cv.glmnet | Ratio | Features | Its features")
    with threadpool_limits(1):
        ours(*simulate(50, 200, 2))  # loads the compiled steps
        ratios = [compare(name, *CASES[name](options.data)) for name in options.cases]
    print(f"Geometric mean {stats.gmean(ratios):.2f}")
