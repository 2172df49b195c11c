"""False features at fdr=0.1 when the rows say less than the model takes them to.

Usage: python -m benchmarks.selection.misfit [RUNS]
"""

import logging
import sys
import warnings

import numpy as np
from scipy.special import expit

import epgig_pymc as eg

# Each design returns X, y and the model's options. Only x0 and x1 have an effect.


def overdispersed_trials(rng):
    X = rng.normal(size=(200, 30))
    odds = X[:, 0] - 0.3 * X[:, 1] + 0.5 * rng.normal(size=200)
    return X, rng.binomial(100, expit(odds)), {"family": "binomial", "trials": 100}


def balancing_weights(rng):
    X = rng.normal(size=(600, 30))
    y = rng.random(600) < expit(1.2 * (X[:, 0] - X[:, 1]) - 4)
    return X, y, {"family": "bernoulli", "weights": 0.5 / np.where(y, y.mean(), 1 - y.mean())}


def repeated_rows(rng):
    X, copies = rng.normal(size=(100, 30)), rng.integers(1, 8, 100)
    y = 0.7 * (X[:, 0] - X[:, 1]) + rng.normal(size=100)
    return X.repeat(copies, axis=0), y.repeat(copies), {}


def skewed_y_rare_dummies(rng):
    X = np.column_stack([rng.normal(size=(300, 2)), rng.random((300, 50)) < 0.03])
    return X, 3 * (X[:, 0] - X[:, 1]) + np.exp(1.5 * rng.normal(size=300)), {}


def clean_rare_dummies(rng):
    X = 1.0 * (rng.random((300, 50)) < 0.03)
    return X, 1.7 * (X[:, 0] - X[:, 1]) + rng.normal(size=300), {}


def clean_rare_events(rng):
    X = rng.normal(size=(600, 30))
    return X, rng.random(600) < expit(1.2 * (X[:, 0] - X[:, 1]) - 4), {"family": "bernoulli"}


DESIGNS = (
    overdispersed_trials,
    balancing_weights,
    repeated_rows,
    skewed_y_rare_dummies,
    clean_rare_dummies,
    clean_rare_events,
)


def run(design, seed):
    X, y, options = design(np.random.default_rng(seed))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with eg.SparseRegression(X, y, **options):
            idata = eg.sample_gibbs(
                400, tune=150, chains=1, sweeps=1, random_seed=seed, progressbar=False
            )
            names = set(eg.select_features(idata, fdr=0.1, progressbar=False).index)
    false = len(names - {"x0", "x1"})
    warned = any("effective draws" not in str(each.message) for each in caught)
    return false, false / max(len(names), 1), (len(names) - false) / 2, warned


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    print("| Design | False features | False share | Power | Warned |\n" + "| --- " * 5 + "|")
    for design in DESIGNS:
        means = np.mean([run(design, seed) for seed in range(runs)], axis=0)
        cells = " | ".join(f"{value:.2f}" for value in means)
        print(f"| {design.__name__.replace('_', ' ')} | {cells} |", flush=True)
