"""The false share and the power of select_features, beside Benjamini-Hochberg and the lasso.

    python -m benchmarks.selection.fdr [REGIME ...] [--repeats 40] [--first 0] [--gamma 1.5]

Gibbs runs one chain of 200 + 1000 sweeps. Benjamini-Hochberg takes the p-values of the full
least-squares or logistic fit. The lasso is cross-validated. Each cell is a mean and its error.
"""

import argparse
import logging
import warnings

import numpy as np
from scipy import stats
from sklearn.linear_model import LassoCV, LogisticRegression, LogisticRegressionCV

import epgig_pymc as eg
from benchmarks.selection.problems import REGIMES, regime

FDR = 0.1


def ours(X, y, setting, seed, prior):
    kind = eg.SparseLogisticRegression if setting.classes else eg.SparseRegression
    with kind(X, y, groups=np.arange(setting.p) // setting.group_size, **prior):
        idata = eg.sample_gibbs(tune=200, chains=1, sweeps=1, random_seed=seed, progressbar=False)
        chosen = eg.select_features(idata, FDR, by=setting.by, progressbar=False).index
    return chosen * setting.group_size if setting.by == "group" else [int(x[1:]) for x in chosen]


def benjamini_hochberg(X, y, setting, *_):
    Z = np.column_stack([X, np.ones(len(y))])
    if (spare := len(y) - Z.shape[1]) <= 0 or setting.by == "group":
        return None
    if setting.classes:
        fit = LogisticRegression(C=1e10, fit_intercept=False, solver="newton-cholesky").fit(Z, y)
        b, information, law = fit.coef_[0], fit.predict_proba(Z).prod(axis=1), stats.norm
    else:
        b, (rss,), _, _ = np.linalg.lstsq(Z, y)
        information, law = spare / rss, stats.t(spare)
    z = b / np.sqrt(np.linalg.inv(Z.T * information @ Z).diagonal())
    return np.flatnonzero(stats.false_discovery_control(2 * law.sf(np.abs(z[:-1]))) <= FDR)


def lasso(X, y, setting, *_):
    options = {
        "l1_ratios": [1],
        "solver": "liblinear",
        "scoring": "neg_log_loss",
        "random_state": 0,
    }
    fit = (
        LogisticRegressionCV(Cs=np.logspace(-2, 1, 16), **options) if setting.classes else LassoCV()
    )
    return np.flatnonzero(fit.fit(X, y).coef_)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("regimes", nargs="*", default=list(REGIMES))
    parser.add_argument("--repeats", type=int, default=40)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--gamma", type=float)
    options = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    print("| Regime | False share | Power | BH: false | BH: power | Lasso: false | Lasso: power |")
    for name in options.regimes:
        cells, setting, prior = [name], REGIMES[name], {"gamma": options.gamma}
        for method in ours, benjamini_hochberg, lasso:
            rows = []
            for seed in range(options.first, options.first + options.repeats):
                X, y, true = regime(name, seed)
                if (chosen := method(X, y, setting, seed, prior)) is not None:
                    if setting.by == "group":
                        chosen, true = (np.unique(x // setting.group_size) for x in (chosen, true))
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
