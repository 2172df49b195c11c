"""A true column with 30% missing, beside a null column that is correlated 0.8 with it.

Usage: python -m benchmarks.formulas.gaps [--runs 60]

Prints how often the null column is listed at fdr=0.1, and how often the true effect's 90% interval
covers it.
"""

import argparse
import logging
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import epgig_pymc as eg

CASES = {"by chance": (1.0, False), "strong": (3.0, True)}  # the effect; do gaps follow the null?
N, P = 300, 20


def run(effect, depends, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(N, P))
    X[:, 1] = 0.8 * X[:, 0] + 0.6 * X[:, 1]
    y = effect * X[:, 0] + X[:, 2] - X[:, 3] + rng.normal(size=N)
    X[rng.random(N) < (expit(X[:, 1] - 1.02) if depends else 0.3), 0] = np.nan
    with eg.SparseRegression(X, y, missing="impute"):
        idata = eg.sample_gibbs(500, tune=200, chains=1, random_seed=seed, progressbar=False)
        listed = eg.select_features(idata, fdr=0.1, progressbar=False).index
    lower, upper = np.quantile(idata.posterior["coef"].sel(feature="x0"), [0.05, 0.95])
    false = len(set(listed) - {"x0", "x2", "x3"})
    found = {"null listed": "x1" in listed, "false share": false / max(len(listed), 1)}
    return found | {"true listed": "x0" in listed, "covered": lower < effect < upper}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60)
    arguments = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    for name, case in CASES.items():
        runs = pd.DataFrame([run(*case, seed) for seed in range(arguments.runs)])
        print(name, runs.mean().round(2).to_dict(), flush=True)
