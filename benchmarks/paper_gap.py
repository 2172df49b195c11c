"""Find out why the paper's simulation errors are lower than cross-validation gives.

    python benchmarks/paper_gap.py [REPLICATIONS]

A diagnosis, not a method: it holds one penalty fixed over all data sets, and then reports the
penalty with the smallest error against the truth. No user can do that.
"""

import sys

import numpy as np
from paper import TOYS, draw_case, score
from paper_methods import PRIORS, TO_THE_LETTER, Fit
from rich.progress import track
from sklearn.linear_model import lasso_path

import epgig_pymc as eg


def fixed_fits(method, case, noise):
    """Return the coefficients at lasso thresholds of 0.5 to 4 standard errors."""
    n = len(case.y)
    thresholds = np.geomspace(4, 0.5, 10) * noise / np.sqrt(n)
    if method == "Lasso":
        return lasso_path(case.X, case.y, alphas=thresholds)[1].T
    if method == "Oracle least squares":
        return np.linalg.lstsq(case.X * (case.truth != 0), case.y)[0][None]
    # For small beta the weight at zero is 1 / beta, and the threshold is the weight over 2n.
    models = (
        eg.SparseRegression(case.X, case.y, beta=beta, **PRIORS["Method 1"], **TO_THE_LETTER)
        for beta in 1 / (2 * n * thresholds)
    )
    init = "ridge" if method.endswith("least squares") else "auto"
    return [model.find_map(init=init, progressbar=False).coef.to_numpy() for model in models]


def main(replications=300):
    for column, (_, noise) in TOYS.items():
        cases = [draw_case("simulation", column, r, None) for r in range(replications)]
        for method in "Method 1", "Method 1 from least squares", "Lasso", "Oracle least squares":
            scores = np.array(
                [
                    [score(case, Fit(coef, 0.0)) for coef in fixed_fits(method, case, noise)]
                    for case in track(cases, method, transient=True)
                ]
            )
            best = scores[:, scores[..., 0].mean(axis=0).argmin()]
            error, zeros = best[:, 0], best[:, 1].mean()
            spread = error.std(ddof=1) / np.sqrt(replications)
            print(f"{column}, {method}: MSE {error.mean():.4g} ± {spread:.2g}, zeros {zeros:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
