"""Compare the selection rules of find_map with each other and with a cross-validated lasso.

python -m benchmarks.map.selection toy|grouped [--reps 1000]
python -m benchmarks.map.selection simulated [--reps 10]
python -m benchmarks.map.selection real --data FOLDER [--genes FOLDER] [--reps 10]

--genes is the folder ISLP/data of the ISLP package, which ships the Khan and NCI60 expression data.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold
from sklearn.preprocessing import StandardScaler

import epgig_pymc as eg
from benchmarks.map.problems import SIMULATED, real_tables, simulated, split, toy


def evaluate(case, rules):
    """Return each rule's mean squared error, features kept and correct zeros."""
    family = eg.SparseLogisticRegression if case.classes else eg.SparseRegression
    model, rows = family(case.X, case.y, groups=case.groups), []
    for rule in rules:
        if rule != "lasso":
            fit = model.find_map(select=rule, progressbar=False)
            coef = fit.coef.to_numpy()
            guess = (
                fit.predict_proba(case.X_test)[:, 1] if case.classes else fit.predict(case.X_test)
            )
        elif case.classes:
            continue
        else:
            scaler = StandardScaler().fit(case.X)
            lasso = LassoCV(cv=KFold(5, shuffle=True, random_state=0), alphas=50)
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                coef = lasso.fit(scaler.transform(case.X), case.y).coef_
            guess, coef = lasso.predict(scaler.transform(case.X_test)), coef / scaler.scale_
        error = np.mean((guess - case.target) ** 2)
        row = {"rule": rule, "mse": error, "rmse": error**0.5, "kept": np.count_nonzero(coef)}
        if case.truth is not None:
            row["paper's mse"] = np.mean((case.X @ (coef - case.truth)) ** 2)  # no intercept
            row["zeros"] = np.sum((coef == 0) & (case.truth == 0))
            row["false"] = np.sum((coef != 0) & (case.truth == 0))
        rows.append(row)
    return rows


def run(makers, options):
    """Return a row per problem, replication and rule."""
    rows = []
    for index, (name, make) in enumerate(makers.items()):
        cases = (make(np.random.default_rng([options.seed, index, i])) for i in range(options.reps))
        results = Parallel(options.jobs)(delayed(evaluate)(case, options.rules) for case in cases)
        rows += [{"problem": name, **row} for result in results for row in result]
    return pd.DataFrame(rows).groupby(["problem", "rule"], sort=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["toy", "grouped", "simulated", "real"])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--genes", type=Path)
    parser.add_argument("--reps", type=int, default=10)
    parser.add_argument("--seed", type=int, default=2012)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--rules", nargs="+", default=["auto", "lasso"])
    options = parser.parse_args()
    if options.part in ("toy", "grouped"):
        makers = {
            f"n={n}, noise {noise}": partial(toy, n=n, noise=noise, grouped=options.part != "toy")
            for n, noise in ((60, 3), (120, 3), (120, 1))
        }
        means = run(makers, options)[["paper's mse", "mse", "zeros"]].agg(["mean", "sem"])
        print(means.round(4).to_string())
        return
    if options.part == "simulated":
        makers = {str(row): lambda rng, row=row: simulated(rng, *row) for row in SIMULATED}
        columns = ["mse", "false"]
    else:
        if options.data is None:
            parser.error("real needs --data")
        tables = real_tables(options.data, options.genes)
        makers = {name: lambda rng, table=table: split(rng, *table) for name, *table in tables}
        columns = ["rmse", "kept"]
    means = run(makers, options)[columns].mean().unstack(sort=False)
    print(means.to_string(float_format="{:.3g}".format))
    if "lasso" in options.rules:
        error, count = (means.dropna()[column] for column in columns)
        ratios = error.div(error["lasso"], axis=0)
        if options.part == "real":
            print("\nMean ratio of RMSE to the lasso's:", ratios.mean().round(3).to_dict())
            print(
                "Mean ratio of features:",
                count.div(count["lasso"], axis=0).mean().round(3).to_dict(),
            )
        else:
            print(
                "\nGeometric mean ratio of MSE:", np.exp(np.log(ratios).mean()).round(3).to_dict()
            )
            print("Mean false features:", count.mean().round(2).to_dict())


if __name__ == "__main__":
    main()
