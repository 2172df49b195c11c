"""The simulated and real problems on which the selection rules are compared."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit


class Case(NamedTuple):
    """Training data, and test rows with the truth (simulated) or the response (real)."""

    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    target: np.ndarray
    truth: np.ndarray | None = None
    groups: np.ndarray | None = None
    classes: bool = False


def correlate(X, rho):
    """Give independent standard normal columns the correlation rho ** distance, in place."""
    for j in range(1, X.shape[1]):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X


def correlated(rng, n, p, rho):
    """Return standard normal columns with correlation rho ** distance."""
    return np.ascontiguousarray(correlate(rng.normal(size=(p, n)).T, rho))


def toy(rng, n, noise, grouped=False):
    """Return the paper's simulation. Its error is measured on the training rows."""
    truth, groups = np.array([3, 1.5, 0, 0, 2, 0, 0, 0]), None
    if grouped:
        truth = np.kron([1, 0, 2, 0, 2, 0, 0.5, 0], [3, 1.5, 2, 0.5])
        groups = np.arange(32) // 4
    X = correlated(rng, n, len(truth), 0.5)
    return Case(X, X @ truth + noise * rng.normal(size=n), X, X @ truth, truth, groups)


# n, p, signals, signal-to-noise ratio of variances, correlation, kind
SIMULATED = [
    (50, 8, 2, 1, 0.0, ""),
    (50, 12, 4, 4, 0.3, ""),
    (50, 10, 10, 2, 0.5, ""),
    (80, 15, 3, 2, 0.7, ""),
    (100, 10, 4, 10, 0.0, ""),
    (150, 12, 5, 2, 0.4, ""),
    (100, 30, 5, 0.5, 0.5, ""),
    (100, 30, 5, 5, 0.9, ""),
    (100, 40, 40, 3, 0.3, "decaying"),
    (500, 50, 8, 1, 0.6, ""),
    (500, 50, 50, 1, 0.9, "decaying"),
    (5000, 100, 10, 0.1, 0.5, ""),
    (5000, 200, 200, 1, 0.5, "decaying"),
    (50, 500, 3, 5, 0.5, ""),
    (100, 1000, 5, 1, 0.0, ""),
    (100, 1000, 5, 6, 0.9, ""),
    (100, 300, 60, 4, 0.5, "decaying"),
    (200, 1000, 10, 5, 0.5, ""),
    (200, 5000, 8, 3, 0.5, ""),
    (100, 200, 0, 0, 0.5, ""),
    (80, 30, 9, 4, 0.3, "groups of 3"),
    (150, 50, 15, 10, 0.6, "groups of 5"),
    (100, 200, 15, 3, 0.5, "groups of 5"),
    (200, 20, 4, 4, 0.5, "classes"),
    (150, 300, 5, 9, 0.3, "classes"),
]


def simulated(rng, n, p, signals, ratio, rho, kind):
    """Return one draw of a row of `SIMULATED`."""
    X, truth, groups = correlated(rng, n + 500, p, rho), np.zeros(p), None
    where = rng.choice(p, signals, replace=False)
    if kind.startswith("groups"):
        size = int(kind[-1])
        groups = np.arange(p) // size
        where = np.isin(groups, rng.choice(p // size, signals // size, replace=False))
    sizes = 1 / np.arange(1, signals + 1) ** 0.7 if kind == "decaying" else 1 + rng.random(signals)
    truth[where] = sizes * rng.choice([-1, 1], signals)
    if signals:
        truth *= np.sqrt(ratio) / np.std(X @ truth)
    mean = X @ truth
    if kind == "classes":
        y = rng.random(n) < expit(mean[:n])
        return Case(X[:n], y, X[n:], expit(mean[n:]), truth, groups, True)
    return Case(X[:n], mean[:n] + rng.normal(size=n), X[n:], mean[n:], truth, groups)


def real_tables(folder: Path, genes: Path | None):
    """Yield the name, X, y and kind of each real data set."""
    for name in "diabetes", "pyrim", "triazines":
        table = pd.read_csv(folder / f"{name}.csv").to_numpy(float)
        yield name, table[:, :-1], table[:, -1], False
    table = pd.read_csv(folder / "birthwt.csv")
    yield (
        "birthwt",
        table.drop(columns=["bwt", "low"]).to_numpy(float),
        table["bwt"].to_numpy(),
        False,
    )
    table = pd.read_csv(folder / "cookie.csv")
    for name in table.columns[-4:]:
        yield f"cookie {name}", table.iloc[:, 1:-4].to_numpy(float), table[name].to_numpy(), False
    if genes is not None:
        parts = [pd.read_csv(genes / f"Khan_x{part}.csv").to_numpy() for part in ("train", "test")]
        for name, table in ("Khan", np.vstack(parts)), ("NCI60", np.load(genes / "NCI60data.npy")):
            # The response is one gene's expression: that of largest variance, the 10th, the 100th.
            for rank in 1, 10, 100:
                gene = np.argsort(-table.var(axis=0))[rank - 1]
                yield f"{name} gene {rank}", np.delete(table, gene, axis=1), table[:, gene], False
    for name in "heart", "australian", "sonar", "ionosphere":
        table = pd.read_csv(folder / f"{name}.csv").to_numpy(float)
        yield name, table[:, :-1], table[:, -1], True


def split(rng, X, y, classes):
    """Hold out a random 30% of the rows."""
    train, test = np.split(rng.permutation(len(y)), [round(0.7 * len(y))])
    return Case(X[train], y[train], X[test], y[test], classes=classes)
