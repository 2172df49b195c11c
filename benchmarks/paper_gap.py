"""Show why the paper's simulated errors are lower than cross-validation gives.

    python benchmarks/paper_gap.py [REPLICATIONS]

A diagnosis, not a method: it holds one penalty fixed over all data sets, and then reports the
penalty with the smallest error against the truth. No user can do that.
"""

import math
import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from paper import EXPERIMENTS, TOYS, draw_case, score
from paper_methods import BASELINES, Fit, build
from rich.console import Console
from rich.progress import track
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge

from epgig_pymc.em._solver import Solver
from epgig_pymc.em._state import Schedule
from epgig_pymc.em._trail import Trail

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
    constant = np.outer([problem.mixing.alpha, math.inf, math.inf, 1e-5], np.ones_like(BETAS))
    walk = Solver(problem, 1000, afresh=not along_path).walk(Schedule(BETAS, *constant))
    return Trail.join(map(Trail.of, walk)).in_user_units(problem)[0]


def best_fixed(experiment, column, method, replications):
    """Return the mean error, its standard error and the correct zeros at the best penalty."""
    cases = (draw_case(experiment, column, r, None) for r in range(replications))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the peers'
        scores = np.array(
            [[score(case, Fit(coef, 0.0)) for coef in fixed_fits(method, case)] for case in cases]
        )
    errors, zeros = scores[:, scores[..., 0].mean(axis=0).argmin(), :2].T
    return errors.mean(), errors.std(ddof=1) / math.sqrt(replications), zeros.mean()


def main(replications=1000):
    for experiment in "simulation", "grouped":
        figures = EXPERIMENTS[experiment][2]
        methods = ["Method 1, along a path", *figures]
        cells = [(method, column) for method in methods for column in TOYS]
        tasks = (delayed(best_fixed)(experiment, c, method, replications) for method, c in cells)
        results = Parallel(-1, return_as="generator")(tasks)
        results = track(results, experiment, len(cells), console=Console(stderr=True))
        found = dict(zip(cells, results, strict=True))
        print(f"\n| {experiment.title()} | {' | Paper | '.join(TOYS)} | Paper |\n|{' --- |' * 7}")
        for method in methods:
            row, paper = [method], figures.get(method)
            for j, column in enumerate(TOYS):
                row.append("{:#.3g} ± {:.1g} ({:.1f})".format(*found[method, column]))
                row.append(f"{paper[3 * j]:#.3g} ({paper[3 * j + 1]:.1f})" if paper else "")
            print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
