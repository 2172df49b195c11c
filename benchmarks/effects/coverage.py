"""Intervals for one effect among many controls: adjusted_effect, doubleml and unpenalized=.

    python -m benchmarks.effects.coverage DATA [DESIGN ...] [--repeats 200] [--peer-repeats 30]

DATA is the folder that holds suite/communities.csv.gz. The bias, the root mean squared error and
the width of the 95% interval are in units of the efficiency bound. The peers get the first runs
only, so adjusted_effect has a second line for those. doubleml cross-fits a cross-validated lasso
in five folds. unpenalized= has one Gibbs chain of 200 + 500 draws.
"""

import argparse
import logging
import time
import warnings

import numpy as np
from sklearn.linear_model import LassoCV

import epgig_pymc as eg
from benchmarks.effects.designs import DESIGNS, EFFECT, simulate


def adjusted(X, y, seed):
    found = eg.adjusted_effect(eg.SparseRegression(X, y), 0, progressbar=False)
    return found.iloc[0][["estimate", "lower", "upper"]].tolist()


def doubleml(X, y, seed):
    from doubleml import DoubleMLData, DoubleMLPLR
    from sklearn.model_selection import KFold

    lasso = LassoCV(cv=3, alphas=15, eps=0.02, tol=1e-3)
    data = DoubleMLData.from_arrays(X[:, 1:], y, X[:, 0])
    model = DoubleMLPLR(data, lasso, lasso, draw_sample_splitting=False)
    model.set_sample_splitting(list(KFold(5, shuffle=True, random_state=seed).split(X))).fit()
    return [model.coef[0], *model.confint().iloc[0]]


def unpenalized(X, y, seed):
    with eg.SparseRegression(X, y, unpenalized=[0]):
        idata = eg.sample_gibbs(
            draws=500, tune=200, chains=1, sweeps=1, random_seed=seed, progressbar=False
        )
    draws = idata.posterior["coef"].to_numpy()[..., 0]
    return [draws.mean(), *np.quantile(draws, [0.025, 0.975])]


METHODS = {each.__name__: each for each in (adjusted, doubleml, unpenalized)}


def run(method, name, seed, folder):
    X, y, bound = simulate(name, seed, folder)
    start = time.process_time()
    return [*method(X, y, seed), bound, time.process_time() - start]


def report(name, method, runs):
    estimate, lower, upper, bound, seconds = np.array(runs).T
    error, bound = estimate - EFFECT, bound.mean()
    print(
        f"{name:16} {method:12} runs {len(runs):3}  "
        f"coverage {np.mean((lower < EFFECT) & (upper > EFFECT)):.3f}  "
        f"width {np.mean(upper - lower) / 3.92 / bound:.2f}  bias {error.mean() / bound:5.2f}  "
        f"rmse {np.sqrt(np.mean(error**2)) / bound:.2f}  cpu {np.median(seconds):.2f} s",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("data")
    parser.add_argument("designs", nargs="*", default=DESIGNS)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--peer-repeats", type=int, default=30)
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for name in args.designs:
        for method in args.methods:
            repeats = args.repeats if method == "adjusted" else args.peer_repeats
            runs = [run(METHODS[method], name, seed, args.data) for seed in range(repeats)]
            report(name, method, runs)
            if repeats > args.peer_repeats:
                report(name, method, runs[: args.peer_repeats])


if __name__ == "__main__":
    main()
