"""False shares and power at fdr=0.1, where half of the columns are constant within clusters.

    python -m benchmarks.clusters.fdr [RUNS]

There are 1000 rows and 30 columns, of which three vary within clusters and matter, and one is
constant within them and matters. The clusters have an sd of 0.7.
"""

import logging
import sys
import warnings

import numpy as np
import pandas as pd

import epgig_pymc as eg
from benchmarks.families.problems import respond

TRUE = {"x0", "x1", "x2", "x15"}
SHORT = {"draws": 200, "tune": 60, "chains": 1, "sweeps": 1, "progressbar": False}


def run(family, levels, seed):
    rng, g = np.random.default_rng([levels, seed]), np.arange(1000) % levels
    X = np.column_stack([rng.normal(size=(1000, 15)), rng.normal(size=(levels, 15))[g], g])
    linear = X[:, [0, 1, 2, 15]] @ [0.35, -0.35, 0.35, 0.5] + rng.normal(0, 0.7, levels)[g]
    if family == "gaussian":
        y = linear + rng.normal(size=1000)
    else:
        y = (
            linear + rng.logistic(size=1000) > 0
            if family == "bernoulli"
            else respond(family, linear, rng)[0]
        )
    for name, rows, clusters in ("with", X, 30), ("without", X[:, :30], None):
        with eg.SparseRegression(rows, y, family=family, clusters=clusters):
            found = {
                *eg.select_features(
                    eg.sample_gibbs(random_seed=seed, **SHORT), progressbar=False
                ).index
            }
        yield family, levels, name, len(found - TRUE) / max(len(found), 1), len(found & TRUE) / 4


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    rows = [
        row
        for seed in range(int(sys.argv[1]) if sys.argv[1:] else 20)
        for family in ("gaussian", "bernoulli", "poisson", "cox")
        for levels in (20, 500)
        for row in run(family, levels, seed)
    ]
    table = pd.DataFrame(rows, columns=["family", "levels", "clusters=", "false", "power"])
    print(table.groupby(["clusters=", "family", "levels"]).agg(["mean", "sem"]).round(3))
