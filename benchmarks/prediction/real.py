"""Held-out loss and CPU time on real data, beside ten-fold cv.glmnet.

    python -m benchmarks.prediction.real DATA_FOLDER OUT.csv [--half first] [--folds 5]

The loss is the squared error, or the deviance. Each table's rows are dealt to five folds, of which
the first `--folds` are held out in turn. Rows already in OUT.csv are kept, and not run again.
"""

import argparse
import logging
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logsumexp, xlogy
from sklearn.model_selection import KFold, StratifiedKFold

import epgig_pymc as eg
from epgig_pymc.likelihoods.risk_sets import RiskSets

OLDER = {
    "gaussian": "pyrim triazines diabetes prostate riboflavin eyedata gasoline",
    "bernoulli": "ionosphere sonar australian heart colon spambase",
    "multinomial": "glass srbct",
    "cox": "nki70 veteran",
}
PEERS = {"lasso": "1", "elastic net": "0.5", "ridge": "0"}
OURS = {
    "default MAP": {},
    "MAP": {"background": True},
    "posterior": {"background": True, "method": "posterior"},
}
KINDS = {"gaussian": "regression", "bernoulli": "two classes"}


def tables(folder):
    """Return each table's file, family and half. The halves alternate within a family."""
    index = pd.read_csv(folder / "suite" / "index.csv")
    found = [(folder / "suite" / f"{row.name}.csv.gz", row.family) for row in index.itertuples()]
    found += [
        (folder / f"{name}.csv", kind) for kind, names in OLDER.items() for name in names.split()
    ]
    found.sort(key=lambda each: (each[1], each[0].name))
    return [(*each, ("first", "second")[i % 2]) for i, each in enumerate(found)]


def loss(family, y, predicted):
    """Return that of means, of probabilities, or of log hazards."""
    if family == "gaussian":
        return np.mean((y - predicted) ** 2)
    if family == "poisson":
        return 2 * np.mean(xlogy(y, y / predicted) - y + predicted)
    if family == "cox":
        sets = RiskSets(y.astype(float), np.ones(len(y)))
        return 2 * (sets.mass @ sets.log_denominators(predicted) - y[:, 1] @ predicted) / len(y)
    return -2 * np.mean(np.log(predicted[np.arange(len(y)), y]))


def glmnet(X, y, family, test, names):
    with tempfile.TemporaryDirectory() as folder:
        pd.get_dummies(X, drop_first=True).to_numpy(float).T.tofile(f"{folder}/X")
        np.savetxt(f"{folder}/y.csv", y, delimiter=",")
        np.savetxt(f"{folder}/test.csv", test)
        kind = "binomial" if family == "bernoulli" else family
        script = Path(__file__).with_name("glmnet.R")
        subprocess.run(["Rscript", script, folder, kind, *(PEERS[k] for k in names)], check=True)
        for name in names:
            (seconds, *_), *linear = np.loadtxt(f"{folder}/{PEERS[name]}", ndmin=2)
            linear = np.squeeze(linear)
            if family in ("bernoulli", "multinomial"):
                linear = np.c_[0 * linear, linear] if linear.ndim == 1 else linear
                linear = np.exp(linear - logsumexp(linear, axis=1, keepdims=True))
            yield name, np.exp(linear) if family == "poisson" else linear, seconds


def ours(X, y, family, test, names):
    for name in names:
        options, started = OURS[name] | {"unseen": "average"}, time.process_time()
        if family in ("bernoulli", "multinomial"):
            predict = eg.EPGIGClassifier(**options).fit(X[~test], y[~test]).predict_proba
        else:
            predict = eg.EPGIGRegressor(family=family, **options).fit(X[~test], y[~test]).predict
        seconds = time.process_time() - started
        yield name, predict(X[test]), seconds


def run(path, family, folds, methods, done):
    table = pd.read_csv(path)
    X, y = (
        table.iloc[:, part] for part in np.split(range(table.shape[1]), [-1 - (family == "cox")])
    )
    y, splitter = np.squeeze(y.to_numpy()), KFold
    if family in ("bernoulli", "multinomial"):
        y, splitter = np.unique(y, return_inverse=True)[1], StratifiedKFold
    for fold, (_, rows) in enumerate(
        list(splitter(5, shuffle=True, random_state=0).split(X, y))[:folds]
    ):
        test = np.isin(np.arange(len(y)), rows)
        for fit, names in (glmnet, PEERS), (ours, OURS):
            if names := [k for k in names if k in methods and (path.name, fold, k) not in done]:
                for name, predicted, seconds in fit(X, y, family, test, names):
                    yield fold, name, loss(family, y[test], predicted), seconds


def plot(ratios, path):
    """Draw the posterior estimator's loss over the lasso's, a dot for each table."""
    import matplotlib.pyplot as plt

    ratios = ratios["posterior"].dropna()
    _, axes = plt.subplots(1, 3, figsize=(10, 4), layout="constrained")
    titles = {"regression": "Numbers", "two classes": "Two classes"}
    for ax, kind in zip(axes, [*titles, "other"], strict=True):
        own = ratios[kind].droplevel(0).sort_values(ascending=False)
        names = [name.split(".")[0] for name in own.index]
        ax.hlines(names, 1, own, color="0.8")
        ax.scatter(own, names, c=np.where(own < 1, "C0", "C3"), zorder=2)
        ax.axvline(1, color="k", linewidth=0.8)
        ticks = [0.5, 0.7, 1, 1.4] if kind in titles else [0.5, 1, 2, 4]
        title = titles.get(kind, "Other families")
        ax.set(xscale="log", title=f"{title}: {np.exp(np.log(own).mean()):.2f}")
        ax.set_xticks(ticks, map(str, ticks))
        ax.minorticks_off()
    axes[1].set_xlabel("Held-out loss over that of cv.glmnet's lasso (lower is better)")
    plt.savefig(path, dpi=100)


def report(results, figure=None):
    """Print each table's losses over the lasso's, and their geometric means."""
    results["kind"] = results["family"].map(KINDS).fillna("other")
    for column in "loss", "seconds":
        table = results.pivot(
            index=["kind", "half", "table", "fold"], columns="method", values=column
        )
        lasso = table.notna().mul(table["lasso"], axis=0)  # on the folds that each method has
        sums = [each.groupby(level=[0, 1, 2]).sum(min_count=1) for each in (table, lasso)]
        ratios = (sums[0] / sums[1]).drop(columns="lasso")
        if figure and column == "loss":
            plot(ratios, figure)
        print(f"{column}, over the lasso's", ratios.round(2).to_string(), sep="\n")
        for levels in [0, 1], [0]:
            print(np.exp(np.log(ratios).groupby(level=levels).mean()).round(3).to_string())
        print(
            "ahead on",
            (ratios < 1).groupby(level=0).sum(),
            "of",
            ratios.groupby(level=0).count(),
            sep="\n",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--half", choices=["first", "second"])
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--methods", nargs="*", default=[*PEERS, *OURS])
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--only", nargs="*")
    parser.add_argument("--skip", nargs="*", default=[])
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    if not given.out.exists():
        given.out.write_text("table,family,half,fold,method,loss,seconds\n")
    done = set(pd.read_csv(given.out)[["table", "fold", "method"]].itertuples(index=False))
    X = np.random.default_rng(0).normal(size=(40, 300))
    for estimator, y in (
        (eg.EPGIGRegressor, X[:, 0] + X[::-1, 1]),
        (eg.EPGIGClassifier, X[:, 0] > 0),
    ):
        estimator(**OURS["posterior"]).fit(X, y)  # loads the compiled code
    for path, family, half in tables(given.folder):
        name = path.name.split(".")[0]
        if given.half in (None, half) and name not in given.skip and name in (given.only or [name]):
            for row in run(path, family, given.folds, given.methods, done):
                with given.out.open("a") as file:
                    print(path.name, family, half, *row, sep=",", file=file)
    report(pd.read_csv(given.out), given.plot)


if __name__ == "__main__":
    main()
