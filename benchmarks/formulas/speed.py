"""Time the filling of a wide table beside its fit, and the building of large formulas.

Usage: python -m benchmarks.formulas.speed
"""

import time
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd

import epgig_pymc as eg


@contextmanager
def timed(what):
    start = time.perf_counter()
    yield
    print(f"{time.perf_counter() - start:6.2f} s  {what}", flush=True)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 10_000))
    y = X[:, :10].sum(axis=1) + rng.normal(size=1000)
    eg.SparseRegression(X[:100, :200], y[:100]).find_map(progressbar=False)  # compiles
    holed = np.where(rng.random(X.shape) < 0.05, np.nan, X)
    with timed("construct 1000 x 10,000, filling 5% gaps"):
        model = eg.SparseRegression(holed, y, missing="impute")
    with timed("its tuned fit"):
        model.find_map(progressbar=False)
    with timed("the tuned fit of the table without gaps"):
        eg.SparseRegression(X, y).find_map(progressbar=False)
    table = pd.DataFrame(rng.normal(size=(3000, 61))).add_prefix("x")
    with timed("all pairs of 60 variables on 3000 rows"):
        eg.SparseRegression.from_formula("x0 ~ .**2", table)
    with timed("refuse all their products of six"), suppress(MemoryError):
        eg.SparseRegression.from_formula("x0 ~ .**6", table)
