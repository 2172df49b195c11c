"""Show why the paper's errors are lower than cross-validation gives.

    python -m benchmarks.paper.gap simulation
    python -m benchmarks.paper.gap grouped
    python -m benchmarks.paper.gap classification DATA_FOLDER

A diagnosis, not a method: it chooses the penalty against the truth, or on the test rows. No user
can do that.
"""

import argparse
import math
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from rich.console import Console
from rich.progress import track
from sklearn.linear_model import Ridge

from benchmarks.paper.methods import BASELINES, Fit, build
from benchmarks.paper.tables import EXPERIMENTS, draw_case, score
from epgig_pymc.em._engine.continuation import follow_path
from epgig_pymc.em._engine.path import SolutionPath
from epgig_pymc.em._engine.solver import Solver
from epgig_pymc.em._engine.state import Schedule

BETAS = np.logspace(-7, 1, 65)
STRENGTHS = np.logspace(0.5, -2, 41)


def fixed_fits(method, case):
    """Return the coefficients at each of many penalties, which do not depend on the data."""
    if method == "Ridge":
        copies = np.outer(case.y, np.ones_like(STRENGTHS))
        return Ridge(10 * STRENGTHS, fit_intercept=False).fit(case.X, copies).coef_
    if method in BASELINES:
        return BASELINES[method](case.X, case.y, STRENGTHS, case)[0].T
    name, _, along_path = method.partition(", ")
    problem = build(name, case, raw=True)._problem
    # The solver itself, since a find_map per penalty would take an hour.
    constant = np.outer(
        [problem.sparse.mixing.alpha, math.inf, math.inf, 1e-5], np.ones_like(BETAS)
    )
    segments = follow_path(Solver(problem, 1000, afresh=not along_path), Schedule(BETAS, *constant))
    return SolutionPath.join(map(SolutionPath.of, segments)).in_user_units(problem)[0]


def best_fixed(experiment, column, method, options):
    """Return a cell for the one penalty that is best over all data sets."""
    cases = (draw_case(experiment, column, r, None) for r in range(options.replications or 1000))
    scores = np.array(
        [[score(case, Fit(coef, 0.0)) for coef in fixed_fits(method, case)] for case in cases]
    )
    errors, zeros = scores[:, scores[..., 0].mean(axis=0).argmin(), :2].T
    return f"{mean_and_error(errors)} ({zeros.mean():.1f})"


def best_on_test(experiment, column, method, options):
    """Return a cell for the point of each split's path that has the fewest test errors."""
    errors = []
    for r in range(options.replications or 10):
        case = draw_case(experiment, column, r, options.folder)
        # The default prior is the lasso's at a concavity near 0.
        lasso = {"concavity": 1e-8} if method == "Lasso" else {}
        path = build(method, case, raw=False).find_path(n_points=25, progressbar=False, **lasso)
        errors.append(
            min(score(case, Fit(*fit))[0] for fit in zip(path.coefs, path.intercepts, strict=True))
        )
    return mean_and_error(errors)


def mean_and_error(values):
    return f"{np.mean(values):#.3g} ± {np.std(values, ddof=1) / math.sqrt(len(values)):.1g}"


def quietly(cell, *arguments):
    with warnings.catch_warnings(action="ignore"):  # paths run on into saturation
        return cell(*arguments)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("experiment", choices=["simulation", "grouped", "classification"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--replications", type=int)
    options = parser.parse_args()
    columns, _, figures, _ = EXPERIMENTS[options.experiment]
    cell, methods, width = best_fixed, ["Method 1, along a path", *figures], 3
    if options.experiment == "classification":
        cell, methods, width = best_on_test, ["Method 1", "Method 5", "Lasso"], 1
        if options.folder is None:
            parser.error("give the folder of the data; see docs/benchmarks.md")

    keys = [(column, method) for method in methods for column in columns]
    tasks = (delayed(quietly)(cell, options.experiment, *key, options) for key in keys)
    results = Parallel(-1, return_as="generator")(tasks)
    results = track(results, options.experiment, len(keys), console=Console(stderr=True))
    found = dict(zip(keys, results, strict=True))
    print(
        f"| Method | {' | Paper | '.join(columns)} | Paper |\n|{' --- |' * (1 + 2 * len(columns))}"
    )
    for method in methods:
        row, paper = [method], figures.get(method)
        for j, column in enumerate(columns):
            theirs = f"{paper[width * j]:#.3g}" if paper else ""
            if paper and width > 1:
                theirs += f" ({paper[width * j + 1]:.1f})"
            row += [found[column, method], theirs]
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
