"""A default find_map beside R's cv.glmnet, on counts, classes, survival and outliers.

    python -m benchmarks.families.glmnet DATA_FOLDER [CASE ...] [--splits 10]

Real data are split at random, three rows in four to fit. Simulated data are drawn anew, with 2000
rows to test on. Both methods get the same columns, five folds and one thread.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats
from threadpoolctl import threadpool_limits

import epgig_pymc as eg
from benchmarks.families.problems import simulate

# glmnet has no family for these two, and fits the nearest one.
NEAREST = {"negbinomial": "poisson", "student": "gaussian"}
REAL = {
    "nmes1988": ("nmes1988", "poisson", ["visits"]),
    "insurance": ("insurance", "poisson", ["Claims"]),
    "glass": ("glass", "multinomial", ["type"]),
    "veteran": ("veteran", "cox", ["time", "status"]),
    "nki70": ("nki70", "cox", ["time", "event"]),
    "nmes1988, negbinomial": ("nmes1988", "negbinomial", ["visits"]),
    "topgear": ("topgear", "student", ["MPG"]),
}
WIDE = "binomial", "poisson", "multinomial", "cox", "negbinomial", "student"


def real(folder, name, family, columns, seed):
    table = pd.read_csv(folder / f"{name}.csv", dtype={"District": str}).dropna()
    rows = {"y": table[columns].to_numpy().squeeze()}
    if "Holders" in table:
        rows["offset"] = np.log(table.pop("Holders").to_numpy())
    rows["X"] = pd.get_dummies(table.drop(columns=columns), drop_first=True).to_numpy(float)
    order = np.random.default_rng(seed).permutation(len(table))
    if family == "multinomial":
        order = order[np.argsort(rows["y"][order], kind="stable")]
    parts = np.delete(order, np.s_[::4]), order[::4]
    return family, *({key: values[part] for key, values in rows.items()} for part in parts)


def wide(family, seed):
    X, y, options, _ = simulate(family, 2200, 1000, signals=6, size=0.5, seed=seed)
    rows = {"X": X, "y": y} | {key: options[key] for key in options.keys() - {"family"}}
    parts = np.s_[:200], np.s_[200:]
    return family, *({key: values[part] for key, values in rows.items()} for part in parts)


def glmnet(family, problems, alpha=1.0):
    """Return the coefficients, intercept and seconds for each of the `problems`."""
    with tempfile.TemporaryDirectory() as root:
        folders = [Path(root, f"{i:04}") for i in range(len(problems))]
        for folder, rows in zip(folders, map(dict, problems), strict=True):
            folder.mkdir()
            if family == "binomial":
                rows["y"] = np.column_stack([rows.pop("trials") - rows["y"], rows["y"]])
            for name, values in rows.items():
                pd.DataFrame(values).to_csv(folder / name, header=False, index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), root, NEAREST.get(family, family)]
        subprocess.run([*command, str(alpha)], check=True)
        fits = [np.loadtxt(folder / "fit") for folder in folders]
    if family == "cox":
        return [(fit[1:], 0.0, fit[0]) for fit in fits]
    return [(fit[2:], fit[1], fit.flat[0]) for fit in fits]


def ours(family, rows):
    started = time.perf_counter()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "y is overdispersed")
        fit = eg.SparseRegression(**rows, family=family).find_map(progressbar=False)
    return fit.coef.to_numpy(), np.asarray(fit.intercept), time.perf_counter() - started


def loss(family, coef, intercept, X, y, offset=0.0, trials=None):
    """Return the mean deviance; for outliers, the mean absolute error."""
    linear = X @ coef + intercept + offset
    if family == "student":
        return np.abs(y - linear).mean()
    if family == "binomial":
        return 2 * np.sum(trials * np.logaddexp(0, linear) - y * linear) / trials.sum()
    if family == "multinomial":
        return -2 * special.log_softmax(linear, axis=1)[y[:, None] == np.unique(y)].mean()
    if family == "cox":  # Breslow's partial likelihood among the test rows
        at_risk, events = y[y[:, 1] == 1, :1] <= y[:, 0], y[:, 1] == 1
        return 2 * np.mean(special.logsumexp(linear[None], axis=1, b=at_risk) - linear[events])
    return 2 * special.kl_div(y, np.exp(linear)).mean()


def compare(name, splits):
    family, found = splits[0][0], []
    ours(family, splits[0][1])  # loads the compiled steps
    peers = glmnet(family, [train for _, train, _ in splits])
    for (_, train, test), peer in zip(splits, peers, strict=True):
        for coef, intercept, seconds in ours(family, train), peer:
            size = coef.reshape(len(coef), -1).any(axis=1).sum()
            found.append((loss(family, coef, intercept, **test), size, seconds))
    mine, theirs = np.reshape(found, (-1, 2, 3)).mean(axis=0)
    cells = (f"{a:.3g} ({b:.3g})" for a, b in zip(mine, theirs, strict=True))
    print("", name, family, f"{mine[0] / theirs[0]:.3f}", *cells, "", sep=" | ", flush=True)
    return mine / theirs if family not in NEAREST else None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", nargs="*", default=[*REAL, *WIDE])
    parser.add_argument("--splits", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    options, ratios = parser.parse_args(), []
    seeds = range(options.seed, options.seed + options.splits)
    print("| Data | Family | Loss ratio | Loss (glmnet) | Features | Seconds |")
    with threadpool_limits(1):
        for name in options.cases:
            make = (lambda s, n=name: real(options.data, *REAL[n], s)) if name in REAL else None
            splits = [make(seed) if make else wide(name, seed) for seed in seeds]
            ratios.append(compare(name if make else "200 x 1000", splits))
    means = stats.gmean([ratio for ratio in ratios if ratio is not None] or [[np.nan] * 3])
    print("Geometric means over glmnet's own families: loss, features, time", means.round(3))
