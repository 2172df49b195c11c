"""Accuracy and calibration of the default prior, beside other priors and the horseshoe.

    python -m benchmarks.posterior.defaults --horseshoe CACHE_FOLDER
    python -m benchmarks.posterior.defaults --priors --first-seed 100

The defaults were chosen on seeds from 100, and are compared with the horseshoe on seeds from 0.
"""

import argparse

import numpy as np
from joblib import Memory

import epgig_pymc as eg
from benchmarks.posterior.common import STRONG, horseshoe, simulate

# name: n, p, non-zero coefficients, neighbour correlation
PROBLEMS = {
    "wide, strong": (200, 1000, STRONG, 0.0),
    "correlated, strong": (100, 200, STRONG, 0.7),
    "weak": (100, 200, (0.5, -0.4, 0.3, -0.5, 0.4), 0.0),
    "15 mixed signals": (100, 200, lambda rng: rng.normal(size=15), 0.3),
    "tall, sparse": (500, 50, (1.0, -0.5, 0.3, -0.2, 0.15), 0.5),
    "wide, dense": (100, 200, lambda rng: rng.normal(0, 0.15, 200), 0.0),
    "tall, dense": (500, 50, lambda rng: rng.normal(0, 0.2, 50), 0.5),
}
PRIORS = {
    "gamma=-1": {"gamma": -1.0},
    "default": {},
    "gamma=-0.25": {"gamma": -0.25},
    "gamma=0.5": {"gamma": 0.5},
    "gamma=1.5": {"gamma": 1.5},
    "q=2": {"q": 2.0},
}


def problem(name, seed):
    n, p, signals, rho = PROBLEMS[name]
    return simulate(n, p, signals, rho, seed)


def score(coef, sigma, truth):
    """Return the mean's squared error, the signals' coverage by 90% intervals, and sigma."""
    low, high = np.quantile(coef, [0.05, 0.95], axis=(0, 1))
    covered = ((low <= truth) & (truth <= high))[truth != 0]
    return np.sum((coef.mean((0, 1)) - truth) ** 2), covered.mean(), sigma.mean()


def score_ours(name, seed, **prior):
    X, y, truth = problem(name, seed)
    with eg.SparseRegression(X, y, **prior):
        idata = eg.sample_gibbs(500, tune=100, chains=1, random_seed=seed, progressbar=False)
    return score(idata.posterior["coef"].values, idata.posterior["sigma"].values, truth)


def score_horseshoe(name, seed):
    X, y, truth = problem(name, seed)
    return score(*horseshoe(X, y, draws=500, tune=300, chains=1, seed=seed + 1)[:2], truth)


def cell(scores):
    return "{:.4f} / {:.0%} / {:.2f}".format(*np.mean(scores, axis=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--horseshoe", metavar="CACHE_FOLDER", help="compare with the horseshoe")
    parser.add_argument("--priors", action="store_true", help="compare values of gamma and q")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--problems", nargs="+", default=PROBLEMS, choices=PROBLEMS)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    priors = PRIORS if args.priors else {"default": {}}
    peer = Memory(args.horseshoe, verbose=0).cache(score_horseshoe)

    print("Cells: squared error of the posterior mean / coverage of the signals / sigma (truth 1)")
    print(
        "| problem |", " | ".join([*priors, *["horseshoe", "error ratio"] * bool(args.horseshoe)])
    )
    for name in args.problems:
        ours = {k: np.array([score_ours(name, s, **v) for s in seeds]) for k, v in priors.items()}
        cells = [cell(scores) for scores in ours.values()]
        if args.horseshoe:
            theirs = np.array([peer(name, seed) for seed in seeds])
            a, b = ours["default"][:, 0], theirs[:, 0]
            ratio = a.mean() / b.mean()
            error = np.std(a - ratio * b, ddof=1) / np.sqrt(len(a)) / b.mean()
            cells += [cell(theirs), f"{ratio:.2f} ± {error:.2f}"]
        print("|", name, "|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
