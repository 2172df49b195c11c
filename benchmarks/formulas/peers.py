"""Gaps in Card's wage data beside mice and scikit-learn, and one curve among 20 beside mgcv.

Usage: python -m benchmarks.formulas.peers [--wages CARD_WAGES.csv.gz] [--curves 10]

The table is `card` of the R package wooldridge, without `wage`. Rscript must be on the path.
"""

import argparse
import logging
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import epgig_pymc as eg

QUIET = {"progressbar": False, "random_seed": 0}
IMPUTERS = {
    "mean": SimpleImputer(),
    "mean and indicators": SimpleImputer(add_indicator=True),
    "neighbours": KNNImputer(),
    "iterative": IterativeImputer(skip_complete=True),
    "iterative and indicators": IterativeImputer(skip_complete=True, add_indicator=True),
}


def in_r(peer, table):
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "table.csv"), index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), peer, path]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def wages(path):
    # The last three are sums of other columns.
    table = pd.read_csv(path).drop(columns=["id", "weight", "age", "reg661", "south66"])
    with eg.SparseRegression.from_formula("lwage ~ .", table, unpenalized="educ", missing="impute"):
        educ = eg.sample_gibbs(chains=2, **QUIET).posterior["coef"].sel(feature="educ").values
    print(f"educ {educ.mean():.4f}, sd {educ.std():.4f}; mice", in_r("mice", table), flush=True)
    X, y, errors = table.drop(columns="lwage"), table["lwage"].to_numpy(), {}
    for train, test in KFold(10, shuffle=True, random_state=0).split(X):
        for name in ["ours", *IMPUTERS]:
            old, new = X.iloc[train], X.iloc[test]
            if name in IMPUTERS:
                steps = make_pipeline(StandardScaler(), IMPUTERS[name])
                old, new = steps.fit_transform(old), steps.transform(new)
            fit = eg.SparseRegression(old, y[train], missing="impute").find_map(**QUIET)
            errors.setdefault(name, []).extend((y[test] - fit.predict(new)) ** 2)
    errors = pd.DataFrame(errors)
    print(pd.DataFrame({"mse": errors.mean(), "se": errors.sub(errors["ours"], axis=0).sem()}))


def curves(runs, n=400):
    names, tables, found = [f"x{j}" for j in range(20)], [], []
    formula = "y ~ " + " + ".join(f"bs({name}, df=6)" for name in names)
    for run in range(runs):
        rng = np.random.default_rng(run)
        table = pd.DataFrame(rng.uniform(-2, 2, (n + 2000, 20)), columns=names)
        table["y"] = np.sin(2 * table["x0"]) + rng.normal(size=len(table))
        tables.append(table.assign(run=run, train=1 * (table.index < n)))
        with eg.SparseRegression.from_formula(formula, table[:n]) as model:
            fit, idata = eg.find_map(**QUIET), eg.sample_gibbs(chains=1, **QUIET)
            listed = eg.select_features(idata, fdr=0.1, by="group", progressbar=False).index
        test, truth = table[n:], ["bs(x0, df=6)"]
        found.append({
            "MAP error": np.mean((test["y"] - fit.predict(test)) ** 2),
            "MAP alone": list(fit.kept_groups) == truth,
            "Gibbs error": np.mean((test["y"] - model.predict(test, idata)) ** 2),
            "Gibbs alone": list(listed) == truth,
        })  # fmt: skip
    print(pd.DataFrame(found).mean(), flush=True)
    lines = [line.split() for line in in_r("mgcv", pd.concat(tables)).splitlines()]
    print("mgcv error and alone", np.mean([(float(e), only == "TRUE") for e, only in lines], 0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wages", type=Path)
    parser.add_argument("--curves", type=int, default=10)
    arguments = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    if arguments.wages:
        wages(arguments.wages)
    if arguments.curves:
        curves(arguments.curves)
