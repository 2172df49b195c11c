"""The false share and the power of select_features, beside Benjamini-Hochberg and the lasso.

    python benchmarks/selection_fdr.py [REGIME ...] [--repeats 60] [--first 0]

Gibbs runs one chain of 200 + 1000 draws. Benjamini-Hochberg takes the p-values of the full
least-squares or logistic fit. The lasso is cross-validated. Each cell is a mean and its error.
"""

import argparse
import logging
import warnings

import numpy as np
from scipy import stats
from selection_problems import REGIMES, regime
from sklearn.linear_model import LassoCV, LogisticRegression, LogisticRegressionCV

import epgig_pymc as eg

FDR = 0.1


def ours(X, y, classes, seed):
    with (eg.SparseLogisticRegression if classes else eg.SparseRegression)(X, y):
        idata = eg.sample_gibbs(tune=200, chains=1, random_seed=seed, progressbar=False)
        return [int(name[1:]) for name in eg.select_features(idata, FDR, progressbar=False).index]


def benjamini_hochberg(X, y, classes, seed):
    Z = np.column_stack([X, np.ones(len(y))])
    if (spare := len(y) - Z.shape[1]) <= 0:
        return None
    if classes:
        fit = LogisticRegression(C=1e10, fit_intercept=False, solver="newton-cholesky").fit(Z, y)
        b, information, law = fit.coef_[0], fit.predict_proba(Z).prod(axis=1), stats.norm
    else:
        b, (rss,), _, _ = np.linalg.lstsq(Z, y)
        information, law = spare / rss, stats.t(spare)
    z = b / np.sqrt(np.linalg.inv(Z.T * information @ Z).diagonal())
    return np.flatnonzero(stats.false_discovery_control(2 * law.sf(np.abs(z[:-1]))) <= FDR)


def lasso(X, y, classes, seed):
    options = {
        "l1_ratios": [1],
        "solver": "liblinear",
        "scoring": "neg_log_loss",
        "random_state": 0,
    }
    fit = LogisticRegressionCV(Cs=np.logspace(-2, 1, 16), **options) if classes else LassoCV()
    return np.flatnonzero(fit.fit(X, y).coef_)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("regimes", nargs="*", default=list(REGIMES))
    parser.add_argument("--repeats", type=int, default=60)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    print("| Regime | False share | Power | BH: false | BH: power | Lasso: false | Lasso: power |")
    for name in options.regimes:
        cells = [name]
        for method in ours, benjamini_hochberg, lasso:
            rows = []
            for seed in range(options.first, options.first + options.repeats):
                X, y, true = regime(name, seed)
                if (chosen := method(X, y, REGIMES[name].classes, seed)) is not None:
                    hits = np.isin(chosen, true).sum()
                    rows.append(
                        [(len(chosen) - hits) / max(len(chosen), 1), hits / max(len(true), 1)]
                    )
            cells += [
                f"{np.mean(x):.3f} +- {stats.sem(x):.3f}" for x in zip(*rows, strict=True)
            ] or [""] * 2
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
