"""What a background costs and gives where the truth is known.

    python -m benchmarks.prediction.simulated sparse
    python -m benchmarks.prediction.simulated {polygenic,mice} DATA_FOLDER

`sparse` gives the held-out squared error with a background over that without, for a sparse truth.
`polygenic` gives credible sets for three large effects, while all other variants have small ones.
`mice` times a posterior of 1814 x 10,346 genotypes.
"""

import logging
import resource
import sys
import time
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd

import epgig_pymc as eg
from benchmarks.map.problems import correlated
from benchmarks.selection.sets import Answer, score, susie

QUIET = {"progressbar": False}
SHAPES = (100, 20, 4), (100, 500, 5), (200, 1000, 10), (500, 100, 10)  # rows, columns, effects
SHORT = {"draws": 300, "tune": 100, "chains": 1}


def sparse(runs=10):
    print("| Shape | MAP | Posterior | Without the noise: MAP | Posterior |")
    for n, p, count in SHAPES:
        errors = np.zeros((2, 2))
        for seed in range(runs):
            rng = np.random.default_rng([n, p, seed])
            X = correlated(rng, n + 2000, p, 0.5)
            mean = X[:, rng.choice(p, count, replace=False)] @ rng.normal(size=count)
            y = mean[:n] + rng.normal(size=n)
            for i, method in enumerate(["map", "posterior"]):
                for background in False, True:
                    own = SHORT if i and not background else {}
                    fit = eg.EPGIGRegressor(method=method, background=background, **own)
                    error = np.mean((fit.fit(X[:n], y).predict(X[n:]) - mean[n:]) ** 2)
                    errors[i, int(background)] += error / runs
        ratios = [*((1 + errors[:, 1]) / (1 + errors[:, 0])), *(errors[:, 1] / errors[:, 0])]
        print("", f"{n} x {p}", *(f"{each:.2f}" for each in ratios), "", sep=" | ", flush=True)


def sets(X, y, seed, background):
    with eg.SparseRegression(X, y, background=background):
        idata = eg.sample_gibbs(**SHORT, sweeps=2, random_seed=seed, **QUIET)
        found = eg.credible_sets(idata, **QUIET)["features"]
    return Answer(np.zeros(X.shape[1]), [[int(name[1:]) for name in each] for each in found], 0)


def polygenic(folder, runs=20):
    """Let the three explain 15% of y, and the others 40%. A false set holds none of the three."""
    X = pd.read_csv(folder / "mice.csv.gz", usecols=range(0, 10_000, 10)).to_numpy(float)
    Z, responses, truths = (X - X.mean(axis=0)) / X.std(axis=0), [], []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        truths.append(true := rng.choice(X.shape[1], 3, replace=False))
        parts = Z[:, true].sum(axis=1), Z @ rng.normal(size=X.shape[1]), rng.normal(size=len(X))
        responses.append(np.sqrt([0.15, 0.4, 0.45]) @ [part / part.std() for part in parts])
    found = {"susieR": susie(X, responses)}
    for name, background in ("without", False), ("with a background", True):
        found[name] = [sets(X, y, seed, background) for seed, y in enumerate(responses)]
    print("| Method | Sets | False sets | Power |")
    for name, answers in found.items():
        total = score(answers, truths)[0].sum()
        cells = total.sets, total.sets - total.covering, round(total.found / total.effects, 2)
        print("", name, *cells, "", sep=" | ")


def mice(folder):
    """Run for about five minutes on two cores, and tell how far that gets."""
    table = pd.read_csv(folder / "mice.csv.gz")
    X, y = table.iloc[:, :10_346].to_numpy(float), table["bmi"].to_numpy()
    del table
    started = time.perf_counter()
    with eg.SparseRegression(X, y, background=True):
        kept = ["coef", "sigma", "background_share", "beta0"]
        options = {"tune": 60, "sweeps": 4, "var_names": kept, "random_seed": 0}
        idata = eg.sample_gibbs(400, **options, **QUIET)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{time.perf_counter() - started:.0f} s, {peak:.2f} GB")
    for name, sizes in az.ess(idata).data_vars.items():
        print(f"{name}: smallest ESS {float(sizes.min()):.0f}")


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    globals()[sys.argv[1]](*map(Path, sys.argv[2:]))
